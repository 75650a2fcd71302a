package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/probe"
)

type probeCommand struct {
	URL      string `arg:"" optional:"" help:"The server to try (default: an embedded one)."`
	Members  *int   `placeholder:"N" help:"How many members take part (default: ${members})."`
	Messages *int   `placeholder:"N" help:"How many messages they send (default: ${messages})." xor:"text"`
	Input    string `placeholder:"FILE" help:"Send this file's lines, or stdin's with -." xor:"text"`
	Fault    string `placeholder:"KIND" help:"Put misbehaviour between a member and the server: ${faults}."`
	Order    string `enum:"all,membership" default:"all" help:"What the chain covers: all packets, or only membership."`
	Out      string `placeholder:"DIR" help:"Write each member's transcript there, as NAME.jsonl."`
	JSON     bool   `help:"Print one JSON object."`
}

// probeHelp holds the values that probe's help names.
var probeHelp = map[string]string{
	"faults": strings.Join(probe.Faults, ", "), "members": fmt.Sprint(probe.DefaultMembers), "messages": fmt.Sprint(probe.DefaultMessages),
}

// Validate refuses a zero, which would silently mean the default.
func (c *probeCommand) Validate() error {
	switch {
	case c.Members != nil && *c.Members < 2:
		return errors.New("--members must be 2 or more")
	case c.Messages != nil && *c.Messages < 1:
		return errors.New("--messages must be 1 or more")
	}
	return nil
}

func (c *probeCommand) runLocal(ctx context.Context, con *console, _ globals) error {
	cfg := probe.Config{URL: c.URL, Members: *cmp.Or(c.Members, new(0)), Messages: *cmp.Or(c.Messages, new(0)),
		Fault: c.Fault, Order: samepage.Order(c.Order), OutDir: c.Out, Progress: con.Err}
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
		_ = result.WriteText(con.out) // the error sticks
	}
	if err != nil {
		return err
	}
	return byVerdict(result.Verdict)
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
