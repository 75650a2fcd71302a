package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/app/logcheck"
	"github.com/samepage-go/samepage/internal/app/sidecar"
)

// checkGC is the GOGC of `check`, which keeps only a few pages of records, and by
// default would spend a quarter of its time on collecting them.
const checkGC = 250

// logCheckCommands are the commands for logs and apps that are not samepage rooms.
type logCheckCommands struct {
	Check   checkCommand   `cmd:"" group:"Other logs and apps" help:"Compare copies of a NATS stream, a Redis stream or any log, and say where they differ."`
	Sidecar sidecarCommand `cmd:"" group:"Other logs and apps" help:"Check the order of your own app's packets, by JSON Lines on stdin and stdout."`
}

type checkCommand struct {
	Sources []string     `arg:"" name:"source" sep:"none" help:"nats://HOST:PORT/STREAM (every replica), redis://HOST:PORT/KEY, a file or pipe of lines, or - for stdin."`
	State   string       `placeholder:"FILE" help:"Remember the log here, and hold later runs to it."`
	Follow  bool         `help:"Go on comparing as the log grows."`
	JSON    bool         `help:"Print one JSON object; with --follow, one for each change."`
	HTML    string       `placeholder:"FILE" help:"Also draw the views on one self-contained page."`
	Monitor monitorFlags `embed:""`
}

func (c *checkCommand) Validate() error {
	same := func(a, b string) bool {
		return a != "" && b != "" && (filepath.Clean(a) == filepath.Clean(b) || sameFile(a, b))
	}
	for _, source := range c.Sources {
		if same(source, c.HTML) || same(source, c.State) {
			return fmt.Errorf("%s is a source, so --html and --state may not overwrite it", source)
		}
	}
	switch {
	case same(c.HTML, c.State):
		return errors.New("--html and --state need a file each")
	case c.Monitor.wanted() && !c.Follow:
		return errors.New("--listen and --alertmanager need --follow")
	}
	return nil
}

func (c *checkCommand) runLocal(ctx context.Context, con *console, _ globals) error {
	if err := c.mayOverwritePage(); err != nil {
		return err
	}
	m, err := c.Monitor.startMonitor(con)
	if err != nil {
		return err
	}
	defer func() { _ = m.Close() }()
	publish, err := logcheck.Publish(m, c.Sources)
	if err != nil {
		return err
	}

	tuneGC(checkGC)
	var shown *logcheck.Report
	report, err := logcheck.Run(ctx, logcheck.Config{Sources: c.Sources, Stdin: con.In, State: c.State, Follow: c.Follow,
		Note: func(line string) { con.warnf("%s", line) },
		OnRound: func(r *logcheck.Report) error {
			publish(r)
			if shown != nil && checkStanding(shown) == checkStanding(r) {
				return nil
			}
			shown = r
			return c.show(con, r)
		}})
	if report != nil && report != shown {
		err = cmp.Or(c.show(con, report), err)
	}
	if report == nil || err != nil && !errors.Is(err, syscall.EPIPE) { // a closed pipe must not hide the verdict
		return err
	}
	if c.Monitor.wanted() && report.Verdict == chain.Forked {
		<-ctx.Done() // the alert must stand until someone has seen it
	}
	return byVerdict(report.Verdict)
}

// mayOverwritePage refuses an --html file that is not a page, as the first log is
// in `check --html *.log`.
func (c *checkCommand) mayOverwritePage() error {
	info, err := os.Stat(c.HTML)
	if err != nil || info.Size() == 0 || slices.Contains([]string{".html", ".htm"}, filepath.Ext(c.HTML)) {
		return nil
	}
	return fmt.Errorf("--html would overwrite %s; give the page a name of its own, such as report.html", c.HTML)
}

// checkStanding sums up a report without the numbers that grow with the log.
func checkStanding(r *logcheck.Report) string {
	text := string(r.Verdict)
	for _, v := range r.Views {
		text += fmt.Sprintf(" %q %t %t", v.Name, v.Behind > 0, v.Error != "")
	}
	return text
}

func (c *checkCommand) show(con *console, r *logcheck.Report) (err error) {
	if c.JSON {
		err = writeJSON(con.out, r)
	} else {
		err = con.printReport(r.Verdict, r.WriteText)
	}
	if c.HTML != "" {
		var page bytes.Buffer
		if err := cmp.Or(r.WriteHTML(&page), os.WriteFile(c.HTML, page.Bytes(), 0o666)); err != nil {
			return fmt.Errorf("cannot write the page (%w); give --html another path", err)
		}
	}
	return cmp.Or(err, con.out.Flush())
}

type sidecarCommand struct{}

func (*sidecarCommand) runLocal(_ context.Context, con *console, _ globals) error {
	return sidecar.Serve(con.In, func(reply sidecar.Reply) error {
		return cmp.Or(writeJSON(con.out, reply), con.out.Flush())
	})
}
