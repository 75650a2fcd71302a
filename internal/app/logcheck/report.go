package logcheck

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

// Report is the result of a round. Its strings come from other people: escape
// them for wherever they are shown.
type Report struct {
	Verdict chain.Verdict `json:"verdict"`
	Summary string        `json:"summary"`
	Records uint64        `json:"records"` // in the view that has the most
	Views   []View        `json:"views"`
	Fork    *Fork         `json:"fork,omitempty"`
	// Warnings keep the verdict from being consistent. Notes say what retention and
	// deletions left uncompared.
	Warnings []string `json:"warnings"`
	Notes    []string `json:"notes"`

	log string // the sources' names
}

// View is one copy of the log. First and Last are 0 if no record was read.
type View struct {
	Name    string        `json:"name"`
	First   wire.Position `json:"first"`
	Last    wire.Position `json:"last"`
	Records uint64        `json:"records"`
	Behind  uint64        `json:"behind,omitempty"` // positions that it has yet to reach
	Error   string        `json:"error,omitempty"`  // why it cannot be read
}

// Fork is the first place where views differ.
type Fork struct {
	Position    wire.Position `json:"position"`
	ID          string        `json:"id,omitempty"` // in Redis
	Kind        ForkKind      `json:"kind"`
	Explanation string        `json:"explanation"`
	Sides       []Side        `json:"sides"`

	before []cell
}

// Side is the views that hold the same at a fork.
type Side struct {
	Views []string `json:"views"`
	// Record is the start of what they hold there, and empty if that is nothing.
	Record string `json:"record,omitempty"`
	ID     string `json:"id,omitempty"`
	Hash   string `json:"hash,omitempty"`

	cells []cell
}

// cell is a record as it is drawn.
type cell struct {
	Position       wire.Position
	ID, Hash, Text string
}

// report gives the verdict. apart says that no view overlaps the memory.
func (c *checker) report(apart bool) *Report {
	r := &Report{Verdict: chain.Consistent, Fork: c.fork, Warnings: []string{}, Notes: []string{}, log: c.title}
	for _, v := range c.views {
		r.Records = max(r.Records, v.count)
	}
	behind := c.behind()
	for _, v := range c.views {
		shown := View{Name: v.name, First: v.first, Last: v.last, Records: v.count}
		switch {
		case v.err != nil:
			shown.Error = v.err.Error()
			r.warn("%s cannot be read: %s", v.name, shown.Error)
		case c.fork != nil:
		case v.adrift() && v.ambiguous:
			r.warn("%s repeats its lines too much to tell an edit from a trimmed front; dump each record with its offset or key", v.name)
		case v.adrift():
			shown.Behind = behind[v]
			r.warn("%s does not overlap the other views: it shares no line with them", v.name)
		case c.kind == ofLines && v.count == 0 && c.remembered.len() > 0:
			shown.Behind = behind[v]
			r.warn("%s is empty: it was rotated or lost, or its dump failed", v.name)
		case behind[v] > 0:
			shown.Behind = behind[v]
			r.warn("%s stays behind: it ends at position %d, and another view at %d", v.name, v.passed, c.target)
		case v.count == 0 && r.Records > 0:
			r.warn("%s does not overlap the other views: it has no records left", v.name)
		}
		r.Views = append(r.Views, shown)
		r.noteLosses(v)
	}
	if c.fork == nil {
		c.warnOfGaps(r, apart)
	}
	if c.gone > 0 && !apart {
		r.note("%s that %s saw: trimmed or deleted from every view since", textio.Count(c.gone, "record"), c.memoryName())
	}

	records := textio.Count(r.Records, "record")
	switch {
	case c.fork != nil:
		r.Verdict, r.Summary = chain.Forked, fmt.Sprintf("at position %s, %s", c.fork.where(), c.fork.Explanation)
	case len(r.Warnings) > 0:
		r.Verdict, r.Summary = chain.Unconfirmed, "nothing conflicts, but "+r.Warnings[0]
	case len(c.views) > 1:
		r.Summary = fmt.Sprintf("%d views agree on %s, and reach the same end", len(c.views), records)
	case c.overlapped:
		r.Summary = fmt.Sprintf("%s holds %s, and agrees with what %s saw", c.views[0].name, records, c.memoryName())
	default:
		r.Summary = fmt.Sprintf("%s holds %s, remembered to compare with later", c.views[0].name, records)
	}
	return r
}

// warnOfGaps adds what is wrong with no single view, and still leaves a doubt.
func (c *checker) warnOfGaps(r *Report, apart bool) {
	if apart {
		r.warn("no view overlaps what %s saw: all of that is trimmed, deleted or replaced", c.memoryName())
	}
	if len(r.Warnings) == 0 && !c.reachesFurthest() {
		r.warn("every view stays behind what %s saw; name the primary too, to tell a lag from a loss", c.memoryName())
	}
	if len(c.suspects) > 0 {
		s := c.suspects[0]
		r.warn("%s stays behind: it holds position %d, which %s has deleted", s.holders[0].name, s.position, s.lacker.name)
	}
	var older []string
	for _, v := range c.views {
		if v.offset < 0 {
			older = append(older, v.name)
		}
	}
	if len(older) > 1 {
		r.warn("%s begin before all that %s saw; to compare those lines too, start afresh", list(older), c.memoryName())
	}
}

func (r *Report) noteLosses(v *view) {
	if v.trimmed > 0 {
		r.note("%s of other views: trimmed from the front of %s", textio.Count(v.trimmed, "record"), v.name)
	}
	switch {
	case v.deleted == 0 || r.Fork != nil:
	case v.unaccountable:
		r.warn("%s lacks %s of other views, and a server before Redis 7 does not say what XDEL removed", v.name, textio.Count(v.deleted, "record"))
	default:
		r.note("%s of other views: deleted from %s, by its server's word", textio.Count(v.deleted, "record"), v.name)
	}
	if v.offset < 0 {
		r.note("the first %s of %s: older than all that is remembered", textio.Count(int(-v.offset), "line"), v.name)
	}
}

func (r *Report) warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

func (r *Report) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (f *Fork) where() string {
	if f.ID != "" {
		return fmt.Sprintf("%d (id %s)", f.Position, f.ID)
	}
	return fmt.Sprint(f.Position)
}

// WriteText writes the report for a terminal. Its first line is the verdict, a
// colon and the summary.
func (r *Report) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w) // it keeps the first error for Flush
	section := func(title string, rows ...[]string) {
		fmt.Fprintf(out, "\n%s\n", title)
		table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		for _, row := range rows {
			for i, text := range row {
				row[i] = textio.Escape(text)
			}
			fmt.Fprintf(table, "  %s\n", strings.Join(row, "\t"))
		}
		_ = table.Flush()
	}
	sentences := func(title string, lines []string) {
		var rows [][]string
		for _, line := range lines {
			rows = append(rows, []string{line})
		}
		if len(rows) > 0 {
			section(title, rows...)
		}
	}

	fmt.Fprintf(out, "%s: %s\n", r.Verdict, textio.Escape(r.Summary))
	if f := r.Fork; f != nil {
		rows := [][]string{{"side", "views", "hash", "record there"}}
		for i, s := range f.Sides {
			there := strings.TrimSpace(s.ID + " " + s.Record)
			if s.Hash == "" {
				there = "(nothing)"
			}
			rows = append(rows, []string{fmt.Sprint(i + 1), strings.Join(s.Views, ", "), s.Hash, there})
		}
		section(fmt.Sprintf("Fork at position %s: %s", f.where(), strings.ReplaceAll(string(f.Kind), "_", " ")), rows...)
	}
	rows := [][]string{{"view", "first", "last", "records"}}
	for _, v := range r.Views {
		rows = append(rows, []string{v.Name, fmt.Sprint(v.First), fmt.Sprint(v.Last), fmt.Sprint(v.Records)})
	}
	section("Views", rows...)
	sentences("Warnings", r.Warnings)
	sentences("Not compared", r.Notes)
	return out.Flush()
}
