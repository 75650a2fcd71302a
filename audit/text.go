package audit

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

// section is a part of a report as people read it, in text or on the page. Its
// strings are not yet escaped.
type section struct {
	Title   string
	Lines   []string
	Columns []string
	Rows    [][]string
}

// findings returns the sections that explain the verdict.
func (r *Report) findings() []section {
	var sections []section
	if r.Fork != nil {
		sections = append(sections, r.Fork.section())
	}
	for _, f := range r.OtherForks {
		sections = append(sections, f.section())
	}
	for _, recovery := range r.Recoveries {
		sections = append(sections, recovery.section())
	}
	for _, e := range r.Evidence {
		sections = append(sections, e.section())
	}
	unacked := section{Title: "Not acked"}
	for _, u := range r.Unacked {
		unacked.Lines = append(unacked.Lines, u.sentence())
	}
	return filled(append(sections, section{Title: "Warnings", Lines: r.Warnings}, unacked))
}

// details returns the sections that describe the room.
func (r *Report) details() []section {
	room := section{Title: "Room"}
	if r.Invalid == nil {
		room.Rows = append(room.Rows, []string{"id", r.Room.String()})
	}
	if len(r.Transcripts) > 0 {
		room.Rows = append(room.Rows, []string{"fingerprint", r.Fingerprint.String()})
	}
	files := section{Title: "Transcripts", Columns: []string{"file", "exported by", "starts after", "length", "texts"}}
	for _, t := range r.Transcripts {
		files.Rows = append(files.Rows, []string{t.File, t.Member, fmt.Sprint(t.Anchor), fmt.Sprint(t.Length), t.texts()})
	}
	members := section{Title: "Members", Columns: []string{"uid", "name", "fingerprint", "last acked", "in the room"}}
	for _, m := range r.Members {
		present := map[bool]string{true: "yes", false: "no"}[m.Present]
		members.Rows = append(members.Rows, []string{fmt.Sprint(m.UID), m.Name, m.Fingerprint, fmt.Sprint(m.LastAcked), present})
	}
	roster := section{Title: "Roster over time", Columns: []string{"position", "member", "change"}}
	for _, c := range r.Roster {
		roster.Rows = append(roster.Rows, []string{r.locate(c.Era, c.Position, c.File), c.Member, c.Change})
	}
	operations := section{Title: "Operations", Columns: []string{"position", "packet", "by", "operation", "result"}}
	for _, o := range r.Operations {
		operations.Rows = append(operations.Rows, []string{r.locate(o.Era, o.Position, o.File), o.Packet, o.By, strings.TrimSpace(o.Op + " " + o.Target), o.result()})
	}
	notes := section{Title: "Not checked", Lines: r.Notes}
	if r.Truncated {
		notes.Lines = append(slices.Clip(r.Notes), fmt.Sprintf("some lists stop at %d entries; the verdict covers everything", maxListed))
	}
	return filled([]section{room, files, members, roster, operations, notes})
}

func filled(sections []section) []section {
	return slices.DeleteFunc(sections, func(s section) bool { return len(s.Lines)+len(s.Rows) == 0 })
}

// locate gives a position, and what it takes to tell which chain it is on.
func (r *Report) locate(era wire.Era, n wire.Position, file string) string {
	where := fmt.Sprint(n)
	if era > 0 {
		where += fmt.Sprintf(" (era %d)", era)
	}
	past := func(f Fork) bool { return f.Era == era && f.Position <= n }
	pastFirst := r.Fork != nil && past(*r.Fork)
	if len(r.Transcripts) > 1 && (pastFirst || slices.ContainsFunc(r.OtherForks, past)) {
		where += " in " + file
	}
	return where
}

func (t Transcript) texts() string {
	switch {
	case t.Unchecked > 0:
		return fmt.Sprintf("%d verified, %d unsent or unreadable", t.Revealed, t.Unchecked)
	case t.Revealed > 0:
		return fmt.Sprintf("%d verified", t.Revealed)
	}
	return "none"
}

func (o Operation) result() string {
	switch {
	case o.Overtaken:
		return "rejected: " + o.Reason + "; its turn is queued"
	case !o.Accepted:
		return "rejected: " + o.Reason
	case o.Outcome != "":
		return "accepted: " + o.Outcome
	}
	return "accepted"
}

func (f *Fork) section() section {
	s := section{Title: fmt.Sprintf("Fork at position %d", f.Position), Lines: []string{f.Explanation}, Columns: []string{"side", "members", "packet there"}}
	if f.Kind != "unknown" {
		s.Lines[0] = strings.ReplaceAll(f.Kind, "_", " ") + ": " + f.Explanation
	}
	if f.Recovered {
		s.Title += ", since recovered"
	}
	if f.Basis == "transcripts" {
		s.Lines = append(s.Lines, "no claim has crossed it, so it rests on the exporters' signatures")
	}
	for i, side := range f.Sides {
		if side.Packet == "" {
			side.Packet = "not shown"
		}
		s.Rows = append(s.Rows, []string{fmt.Sprint(i + 1), strings.Join(side.Members, ", "), side.Packet})
	}
	return s
}

func (r Recovery) section() section {
	s := section{Title: fmt.Sprintf("Recovery at position %d", r.Position), Lines: []string{fmt.Sprintf("era %d began on the branch of %s", r.Era, r.By)}}
	if r.Automatic {
		s.Lines = append(s.Lines, "nobody asked for it: most members were paused at a hole in the server's history")
	}
	for _, name := range slices.Sorted(maps.Keys(r.Abandoned)) {
		s.Lines = append(s.Lines, fmt.Sprintf("%s abandoned %s", name, textio.Count(r.Abandoned[name], "packet")))
	}
	for _, u := range r.Unacked {
		s.Lines = append(s.Lines, "before it, "+u.sentence())
	}
	return s
}

func (e Evidence) section() section {
	s := section{Title: "Evidence in " + e.File, Lines: []string{"Proved: " + e.Proves, "Not proved: " + e.NotProved}, Columns: []string{"signed by key", "name"}}
	for _, signer := range e.Signers {
		name := signer.Name
		if !signer.Known {
			name += " (only a label)"
		}
		s.Rows = append(s.Rows, []string{signer.Fingerprint, name})
	}
	return s
}

// WriteText writes the report for a terminal. Its first line is the verdict, a
// colon and the summary.
func (r *Report) WriteText(w io.Writer) error {
	r = r.inPlainWords()
	sections := r.findings()
	if r.Verdict != chain.Consistent {
		sections = append(sections, section{Title: "What to do", Lines: r.nextSteps()})
	}
	out := bufio.NewWriter(w) // it keeps the first error for Flush
	fmt.Fprintf(out, "%s: %s\n", r.Verdict, textio.Escape(r.Summary))
	for _, s := range slices.Concat(sections, r.details()) {
		fmt.Fprintf(out, "\n%s\n", textio.Escape(s.Title))
		for _, line := range s.Lines {
			fmt.Fprintf(out, "  %s\n", textio.Escape(line))
		}
		table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		for _, row := range slices.Concat([][]string{s.Columns}, s.Rows) {
			if len(row) > 0 {
				fmt.Fprintf(table, "  %s\n", strings.Join(escapeAll(row), "\t"))
			}
		}
		_ = table.Flush()
	}
	return out.Flush()
}

func escapeAll(texts []string) []string {
	escaped := make([]string, len(texts))
	for i, text := range texts {
		escaped[i] = textio.Escape(text)
	}
	return escaped
}
