package main

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

type exportCommand struct {
	Reveal bool `help:"Include the messages' text, for the auditor to check."`
}

func (c *exportCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(samepage.Status) error {
		return m.room.Export(ctx, con.out, samepage.ExportOptions{Reveal: c.Reveal})
	})
}

type evidenceCommand struct{}

func (*evidenceCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(samepage.Status) error { return m.room.WriteEvidence(ctx, con.out) })
}

type claimCommand struct{}

func (*claimCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(samepage.Status) error {
		note, err := m.room.Claim(ctx)
		if err == nil {
			con.printf("%s\n", strings.TrimSuffix(note, "\n"))
		}
		return err
	})
}

type compareCommand struct {
	File string `arg:"" help:"Another member's claim, or - for stdin."`
	JSON bool   `help:"Print one JSON object."`
}

func (c *compareCommand) prepare(stdin io.Reader) (io.Reader, error) {
	input, err := openInput(c.File, stdin)
	if err != nil {
		return nil, err
	}
	defer func() { _ = input.Close() }()
	note, err := readSmall(input, "a claim")
	return bytes.NewReader(note), err
}

func (c *compareCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(samepage.Status) error {
		result, err := m.room.Compare(ctx, con.In)
		if err != nil {
			return err
		}
		result.Detail = advise(result.Detail)
		if c.JSON {
			return cmp.Or(writeJSON(con.out, result), byVerdict(result.Verdict))
		}
		con.printf("%s: %s\n", con.verdict(result.Verdict), textio.Escape(result.Detail))
		return byVerdict(result.Verdict)
	})
}

type pruneCommand struct {
	JSON bool `help:"Print one JSON object."`
}

func (c *pruneCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(s samepage.Status) error {
		if err := staleness(s); err != nil {
			return err
		}
		p, err := m.room.Prune(ctx)
		switch {
		case err != nil:
			return err
		case c.JSON:
			return writeJSON(con.out, p)
		case p.Position == 0:
			con.printf("there is nothing to prune: no new checkpoint is acked by every member\n")
		default:
			con.printf("pruned up to position %d; the store went from %d to %d bytes\narchive: %s\n", p.Position, p.BytesBefore, p.BytesAfter, p.Archive)
		}
		return nil
	})
}
