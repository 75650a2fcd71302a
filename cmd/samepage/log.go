package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

// widestName is as far as one long name may push everyone's text.
const widestName = 16

type logCommand struct {
	JSON bool `help:"Print one JSON object for each message."`
}

// logLine is a line of `log --json`.
type logLine struct {
	samepage.Message
	UnackedFor string `json:"unacked_for,omitempty"`
}

func (c *logCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(s samepage.Status) error {
		if s.Verdict == samepage.Forked {
			con.warnf("the room has forked, so other members may have seen other messages; see `samepage status`")
		}
		positionWidth, nameWidth := len(fmt.Sprint(s.Length)), 0
		for _, member := range s.Members {
			nameWidth = max(nameWidth, min(utf8.RuneCountInString(textio.Escape(member.Name)), widestName))
		}
		for message, err := range m.room.Messages(ctx, 0) {
			if err == nil && c.JSON {
				err = writeJSON(con.out, logLine{message, unless(len(message.UnackedBy) == 0, age(message.Time).String())})
			} else if err == nil {
				// Receipts have a line of their own, where no text can pass for them.
				position := cmp.Or(unless(message.Position == 0, fmt.Sprint(message.Position)), "-")
				con.printf("%*s  %s  %-*s  %s\n", positionWidth, position, clock(message.Time), nameWidth, textio.Escape(message.Sender), messageText(message))
				con.printf("%*s  %s\n", positionWidth, "", describeReceipts(message))
			}
			if err != nil || con.broken() {
				return err
			}
		}
		return nil
	})
}

func messageText(m samepage.Message) string {
	if m.Unreadable {
		return "(unreadable)"
	}
	return textio.Escape(m.Text)
}

func describeReceipts(m samepage.Message) string {
	except := func(list []string, others ...string) []string {
		return slices.DeleteFunc(slices.Clone(list), func(name string) bool { return slices.Contains(others, name) })
	}
	var parts []string
	add := func(when bool, text string) {
		if when {
			parts = append(parts, text)
		}
	}
	received, read, missing := except(m.AckedBy, m.Sender), except(m.ReadBy, m.Sender), except(m.UnackedBy, m.UnconfirmedBy...)
	add(m.Abandoned, "ABANDONED: others may not have it")
	add(m.Unreadable, "UNREADABLE: it could not be decrypted")
	add(m.FullyAcked, "fully acked")
	add(len(received) > 0, "received by "+names(received))
	add(len(read) > 0, "read by "+names(read))
	add(len(missing) > 0, fmt.Sprintf("missing %s for %s", names(missing), age(m.Time)))
	add(len(m.UnconfirmedBy) > 0, "never confirmed by "+names(m.UnconfirmedBy))
	return strings.Join(parts, "; ")
}
