package chat

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clipperhouse/displaywidth"
	"github.com/gdamore/tcell/v3"
	"github.com/gdamore/tcell/v3/color"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

const (
	timeWidth  = len("15:04 ")
	widestName = 16 // a longer one gets a row of its own
	prompt     = "> "
)

var (
	normal  = tcell.StyleDefault
	faint   = normal.Dim(true)
	strong  = normal.Bold(true)
	own     = strong.Foreground(color.Teal)
	warning = strong.Foreground(color.Olive)
	alarm   = strong.Foreground(color.Maroon)

	verdictStyles = map[samepage.Verdict]tcell.Style{
		samepage.Consistent: strong.Foreground(color.Green), samepage.Unconfirmed: warning, samepage.Forked: alarm,
	}
)

// span is escaped text that begins at column x.
type span struct {
	x     int
	text  string
	style tcell.Style
}

type row []span

// indented makes a row of each line. The first also gets the spans of lead.
func indented(x int, lines []string, style tcell.Style, lead ...span) []row {
	rows := make([]row, len(lines))
	for i, line := range lines {
		rows[i] = row{{x, line, style}}
	}
	rows[0] = append(rows[0], lead...)
	return rows
}

// draw shows the board, and notes the last message that is in view.
func (s *session) draw() {
	width, height := s.screen.Size()
	header, entries, added := s.board.snapshot()
	top := headerRows(header, width, height)
	input, cursorX, cursorY := s.inputRows(width, height)
	s.page = max(height-len(top)-len(input)-1, 0)

	if s.scrolled == 0 {
		s.pinned = added
	}
	newer := min(added-s.pinned, len(entries))
	entries = append(entries[:len(entries)-newer], header.Waiting...)
	for i, text := range s.outbox {
		e := Entry{Time: time.Now(), Sender: header.Name, Text: shorten(text), Receipts: "sending…"}
		if stored := i == 0 && slices.ContainsFunc(header.Waiting, e.sameText); !stored {
			entries = append(entries, e)
		}
	}
	middle := historyRows(header, entries, width, s.page+s.scrolled)
	if s.scrolled > 0 && len(middle) <= s.page { // there is nothing to scroll to
		s.scrolled = 0
		s.draw()
		return
	}
	s.scrolled = min(s.scrolled, max(len(middle)-s.page, 0))
	middle = middle[max(len(middle)-s.scrolled-s.page, 0) : len(middle)-s.scrolled]
	if s.scrolled == 0 && s.page > 0 {
		for _, e := range entries {
			s.shown = max(s.shown, e.Seq)
		}
	}

	hint := "Enter sends · PgUp scrolls · Ctrl-C quits"
	switch {
	case s.quitting:
		hint = "sending the rest · Ctrl-C quits at once"
	case s.scrolled > 0 && newer > 0:
		hint = fmt.Sprintf("%d new below · PgDn or Esc goes back", newer)
	case s.scrolled > 0:
		hint = "PgDn or Esc goes back"
	}
	s.screen.Clear()
	for y, r := range slices.Concat(top, make([]row, s.page-len(middle)), middle, []row{rule(hint, width)}, input) {
		for _, piece := range r {
			s.screen.PutStrStyled(piece.x, y, piece.text, piece.style)
		}
	}
	s.screen.ShowCursor(cursorX, height-len(input)+cursorY)
	s.screen.Show()
}

func rule(label string, width int) row {
	label = "── " + label + " "
	return row{{0, label + strings.Repeat("─", max(width-displaywidth.String(label), 0)), faint}}
}

// headerRows gives alerts up to a third of the screen.
func headerRows(h Header, width, height int) []row {
	state := string(h.Verdict)
	if h.Paused {
		state += ", paused"
	}
	if !h.Online {
		state = strings.TrimPrefix(state+", connecting…", ", ")
	}
	stateX := max(width-displaywidth.String(state)-1, 0)
	title := clip(cmp.Or(h.Title, "samepage"), stateX/2)
	membersX := displaywidth.String(title) + 3
	rows := []row{{
		{0, strings.Repeat(" ", width), normal.Underline(true)},
		{1, title, strong.Underline(true)},
		{membersX, clip(strings.Join(h.Members, ", "), stateX-membersX-1), normal.Underline(true)},
		{stateX, state, verdictStyles[h.Verdict].Underline(true)},
	}}
	style := warning
	if h.Verdict == samepage.Forked {
		style = alarm
	}
	var alerts []row
	for _, alert := range h.Alerts {
		alerts = append(alerts, indented(2, wrap(alert, width-2), style, span{0, "!", style})...)
	}
	if limit := max(height/3, 2); len(alerts) > limit {
		more := textio.Count(len(h.Alerts), "alert") + " in all; see `samepage status`"
		alerts = append(alerts[:limit-1], row{{0, "! " + more, style}})
	}
	return append(rows, alerts...)
}

// historyRows lays out the last entries, until they fill more than so many rows.
func historyRows(h Header, entries []Entry, width, wanted int) []row {
	nameWidth := 0
	for _, name := range h.Members {
		if w := displaywidth.String(textio.Escape(name)); w <= min(widestName, width/4) {
			nameWidth = max(nameWidth, w)
		}
	}
	var rows []row // the last comes first
	for i := len(entries) - 1; i >= 0 && len(rows) <= wanted; i-- {
		block := entryRows(entries[i], h.Name, nameWidth, width)
		slices.Reverse(block)
		rows = append(rows, block...)
		if i == 0 || day(entries[i-1].Time) != day(entries[i].Time) {
			rows = append(rows, rule(day(entries[i].Time), width))
		}
	}
	slices.Reverse(rows)
	return rows
}

func day(t time.Time) string { return t.Local().Format("Monday 2 January 2006") }

// entryRows keeps a message's text to the right of the names, and begins receipts
// and notes further left, so that no text can pass for a name, a receipt or a note.
func entryRows(e Entry, self string, nameWidth, width int) []row {
	clock := span{0, e.Time.Local().Format("15:04"), faint}
	remark, name := faint, span{timeWidth, textio.Escape(e.Sender), strong}
	if e.Trouble {
		remark = warning
	}
	if e.Sender == self {
		name.style = own
	}
	if e.Sender == "" {
		clock.text += "*" // where no name can put one
		return indented(timeWidth+1, wrap(e.Text, width-timeWidth-1), remark, clock)
	}
	textX := timeWidth + nameWidth + 2
	lines := fold(e.Text, width-textX, true)
	rows := indented(textX, lines, normal, clock, name)
	if displaywidth.String(name.text) > nameWidth {
		rows = append(indented(timeWidth, wrap(e.Sender, width-timeWidth), name.style, clock), indented(textX, lines, normal)...)
	}
	if e.Receipts != "" {
		rows = append(rows, indented(textX, wrap(e.Receipts, width-textX), remark, span{textX - 2, "└", remark})...)
	}
	return rows
}

// inputRows shows the part of the draft around the cursor, on up to a quarter of
// the screen.
func (s *session) inputRows(width, height int) (rows []row, cursorX, cursorY int) {
	width -= len(prompt) + 1 // the cursor may stand after a full row
	before := tail(s.editor.before)
	upToCursor := fold(before, width, false)
	lines := fold(before+head(s.editor.after), width, false)
	cursorY = min(len(upToCursor), len(lines)) - 1
	limit := max(height/4, 1)
	first := max(cursorY+1-limit, 0)
	lines = lines[first:min(first+limit, len(lines))]
	cursorX = len(prompt) + displaywidth.String(upToCursor[len(upToCursor)-1])
	return indented(len(prompt), lines, normal, span{0, prompt, strong}), cursorX, cursorY - first
}
