package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

// widestName is as far as one long name may push everyone's text.
const widestName = 16

// shownBytes is how much of a binary message plain output shows.
const shownBytes = 32

type logCommand struct {
	JSON   bool `help:"Print one JSON object for each message."`
	Last   *int `short:"n" placeholder:"N" help:"Show only the last N messages."`
	Follow bool `short:"f" help:"Stay online, and show each new message as it comes."`
}

func (c *logCommand) Validate() error {
	if c.Last != nil && *c.Last < 0 {
		return errors.New("-n must be 0 or more")
	}
	return nil
}

// logLine is a line of `log --json`.
type logLine struct {
	samepage.Message
	UnackedFor string `json:"unacked_for,omitempty"`
}

func (c *logCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(s samepage.Status) (err error) {
		if s.Verdict == samepage.Forked {
			con.warnf("the room has forked, so other members may have seen other messages; see `samepage status`")
		}
		var after samepage.Seq
		if c.Last != nil {
			if after, err = m.room.Recent(ctx, *c.Last); err != nil {
				return err
			}
		}
		printer := logPrinter{con: con, json: c.JSON}
		printer.fit(s)
		for message, err := range m.room.Messages(ctx, after) {
			if err == nil {
				err = printer.print(message)
			}
			if err != nil || con.broken() {
				return err
			}
		}
		for _, w := range s.Waiting {
			printer.printWaiting(s, w)
		}
		return nil
	})
}

// followCommand is `log --follow`.
type followCommand logCommand

func (c *followCommand) runLocal(ctx context.Context, con *console, g globals) error {
	printer, troubles := logPrinter{con: con, json: c.JSON}, troubles{con: con}
	f := follower{globals: g, command: "log --follow", warnings: con, feed: feedCommand{Last: *cmp.Or(c.Last, new(-1))}}
	f.show = func(u update) error {
		switch {
		case u.State != nil:
			printer.fit(u.State.Status)
			troubles.notice(u.State)
		case u.Event != nil && u.Event.Message != nil:
			return cmp.Or(printer.print(*u.Event.Message), con.out.Flush())
		case u.Event != nil && u.Event.Type == samepage.EventPruned:
			con.warnf("%s", describeEvent(*u.Event, false))
		}
		return nil
	}
	return unlessInterrupted(f.follow(ctx))
}

type logPrinter struct {
	con                      *console
	json                     bool
	positionWidth, nameWidth int
}

// fit makes the columns wide enough for a room.
func (p *logPrinter) fit(s samepage.Status) {
	p.positionWidth = len(fmt.Sprint(s.Length))
	for _, member := range s.Members {
		p.nameWidth = max(p.nameWidth, min(columns(textio.Escape(member.Name)), widestName))
	}
}

func (p *logPrinter) print(m samepage.Message) error {
	missingFor := unless(len(m.UnackedBy) == 0, age(m.Time).String())
	if p.json {
		return writeJSON(p.con.out, logLine{m, missingFor})
	}
	position := cmp.Or(unless(m.Position == 0, fmt.Sprint(m.Position)), "-")
	p.con.printf("%*s  %s  %s  %s\n", p.positionWidth, position, clock(m.Time), pad(textio.Escape(m.Sender), p.nameWidth), messageText(m))
	// Receipts have a line of their own, where no text can pass for them.
	p.con.printf("%*s  %s\n", p.positionWidth, "", describeReceipts(m, missingFor, names))
	return nil
}

// printWaiting shows a text that is no message yet. It is not among the lines of JSON.
func (p *logPrinter) printWaiting(s samepage.Status, w samepage.Waiting) {
	if p.json {
		p.con.warnf("a message from %s waits for its place in the room's order; `samepage status --json` has it", textio.Escape(w.Sender))
		return
	}
	p.con.printf("%*s  %s  %s  %s\n", p.positionWidth, "-", clock(w.Time), pad(textio.Escape(w.Sender), p.nameWidth), waitingText(w))
	p.con.printf("%*s  %s\n", p.positionWidth, "", describeWaiting(s, w))
}

func messageText(m samepage.Message) string {
	switch {
	case m.Unreadable:
		return "(unreadable)"
	case m.Binary != nil:
		shown := m.Binary[:min(len(m.Binary), shownBytes)]
		return fmt.Sprintf("(binary, %s) %x%s", textio.Count(len(m.Binary), "byte"), shown, unless(len(shown) == len(m.Binary), "..."))
	}
	return textio.Escape(m.Text)
}

func except(list []string, others ...string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(name string) bool { return slices.Contains(others, name) })
}

// describeLoss is for a message that is Abandoned.
func describeLoss(m samepage.Message) string {
	if m.Failed != "" {
		return "FAILED: " + m.Failed
	}
	return "ABANDONED: others may not have it"
}

// describeReceipts says how long some have been missing, unless that is empty.
func describeReceipts(m samepage.Message, missingFor string, names func([]string) string) string {
	var parts []string
	add := func(when bool, text string) {
		if when {
			parts = append(parts, text)
		}
	}
	received, read, missing := except(m.AckedBy, m.Sender), except(m.ReadBy, m.Sender), except(m.UnackedBy, m.UnconfirmedBy...)
	never := except(m.UnconfirmedBy, m.Sender)
	add(m.Abandoned, describeLoss(m))
	add(m.Unreadable, "UNREADABLE: it could not be decrypted")
	add(m.FullyAcked, "fully acked")
	add(len(received) > 0, "received by "+names(received))
	add(len(read) > 0, "read by "+names(read))
	add(len(missing) > 0, "missing "+names(missing)+unless(missingFor == "", " for "+missingFor))
	add(len(never) > 0, "never confirmed by "+names(never))
	return strings.Join(parts, "; ")
}
