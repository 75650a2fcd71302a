package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/probe"
	"github.com/samepage-go/samepage/internal/textio"
)

type probeCommand struct {
	URL      string `arg:"" optional:"" help:"The server to try (default: an embedded one)."`
	Server   string `placeholder:"URL" help:"The same as giving the URL."`
	Members  *int   `placeholder:"N" help:"How many members take part (default: ${members})."`
	Messages *int   `placeholder:"N" help:"How many messages they send (default: ${messages})." xor:"text"`
	Input    string `placeholder:"FILE" help:"Send this file's lines, or stdin's with -." xor:"text"`
	Fault    string `placeholder:"KIND" help:"Put misbehaviour between a member and the server: ${faults}."`
	Order    string `enum:"all,membership" default:"all" help:"What the chain covers: all packets, or only membership."`
	Out      string `placeholder:"DIR" help:"Write each member's transcript there, as NAME.jsonl."`
	JSON     bool   `help:"Print one JSON object, or with --follow one for each event."`

	Follow   bool           `help:"Keep probing until stopped, as a canary, and keep the evidence of incidents in the home."`
	Interval *time.Duration `placeholder:"D" help:"With --follow, the pause between rounds (default: ${interval})."`
	Monitor  monitorFlags   `embed:""`
}

// probeHelp holds the values that probe's help names.
var probeHelp = map[string]string{
	"faults": strings.Join(probe.Faults, ", "), "members": fmt.Sprint(probe.DefaultMembers), "messages": fmt.Sprint(probe.DefaultMessages),
	"interval": probe.DefaultInterval.String(),
}

// Validate refuses flags that would be ignored, and a zero, which would mean the default.
func (c *probeCommand) Validate() error {
	switch {
	case c.Members != nil && *c.Members < 2:
		return errors.New("--members must be 2 or more")
	case c.Messages != nil && *c.Messages < 1:
		return errors.New("--messages must be 1 or more")
	case c.Interval != nil && *c.Interval <= 0:
		return errors.New("--interval must be more than 0, such as 5s")
	case c.URL != "" && c.Server != "":
		return errors.New("give the server once: as the argument, or with --server")
	case c.Follow && (c.Messages != nil || c.Input != "" || c.Out != ""):
		return errors.New("--follow sends messages of its own and keeps its evidence in the home, so leave out --messages, --input and --out")
	case !c.Follow && (c.Interval != nil || c.Monitor.wanted()):
		return errors.New("--interval, --listen and --alertmanager are for a probe that keeps running; add --follow")
	}
	return nil
}

func (c *probeCommand) runLocal(ctx context.Context, con *console, g globals) error {
	if c.URL = cmp.Or(c.URL, c.Server); c.URL != "" {
		c.URL = dial.Complete(c.URL)
	}
	if c.Follow {
		return c.follow(ctx, con, g)
	}
	cfg := probe.Config{URL: c.URL, Members: *cmp.Or(c.Members, new(0)), Messages: *cmp.Or(c.Messages, new(0)),
		Fault: c.Fault, Order: samepage.Order(c.Order), OutDir: c.Out, Progress: con.Err, Warn: func(line string) { con.warnf("%s", line) }}
	if c.Input != "" {
		input, err := openInput(c.Input, con.In)
		if err != nil {
			return err
		}
		defer func() { _ = input.Close() }()
		cfg.Input = input
	}
	result, err := probe.Run(ctx, cfg)
	switch {
	case err != nil:
	case c.JSON:
		err = writeJSON(con.out, result)
	default:
		err = con.printReport(result.Verdict, result.WriteText)
	}
	if err != nil {
		return err
	}
	return byVerdict(result.Verdict)
}

// follow runs the canary until ctx ends.
func (c *probeCommand) follow(ctx context.Context, con *console, g globals) error {
	home, err := findHome(g.Home)
	if err != nil {
		return err
	}
	canary, err := probe.NewCanary(probe.CanaryConfig{URL: c.URL, Dir: filepath.Join(string(home), "probe"), Members: *cmp.Or(c.Members, new(0)),
		Order: samepage.Order(c.Order), Interval: *cmp.Or(c.Interval, new(time.Duration)), Fault: c.Fault,
		Tell: func(n probe.News) { c.print(con, n) }, Warn: func(line string) { con.warnf("%s", line) }})
	if err != nil {
		return err
	}
	defer canary.Close()
	m, err := c.Monitor.startMonitor(con)
	if err != nil {
		return err
	}
	defer func() { _ = m.Close() }()
	return canary.Run(ctx, m)
}

// print writes a line at once. If that fails, the canary's alerts must still go out.
func (c *probeCommand) print(con *console, n probe.News) {
	if c.JSON {
		_ = writeJSON(con.out, n)
	} else {
		con.printf("%s  %s\n", clock(n.Time), textio.Escape(n.Text))
	}
	_ = con.out.Flush()
}

// openInput opens a file that the user named, or stdin for "-".
func openInput(path string, stdin io.Reader) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(stdin), nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a directory; name a file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot %w; check the path, or give - for stdin", err)
	}
	return f, nil
}
