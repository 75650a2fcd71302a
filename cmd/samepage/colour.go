package main

import (
	"io"
	"os"
	"strings"

	"github.com/clipperhouse/displaywidth"
	"golang.org/x/term"

	"github.com/samepage-go/samepage/chain"
)

// The colours of a terminal.
const (
	red    = "\x1b[1;31m"
	green  = "\x1b[1;32m"
	yellow = "\x1b[1;33m"
	plain  = "\x1b[0m"
)

var verdictColours = map[chain.Verdict]string{chain.Consistent: green, chain.Unconfirmed: yellow, chain.Forked: red, chain.Invalid: red}

// isTerminal reports whether f is a terminal that obeys escape sequences.
func isTerminal(f *os.File) bool { return os.Getenv("TERM") != "dumb" && term.IsTerminal(int(f.Fd())) }

// wantsColour is asked in the user's own process, and the answer goes with the
// command if `run` does the work.
func wantsColour(f *os.File) bool {
	return os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "" && isTerminal(f)
}

// verdict returns v for stdout, in its colour if the user wants that.
func (c *console) verdict(v chain.Verdict) string {
	if !c.Colour {
		return string(v)
	}
	return verdictColours[v] + string(v) + plain
}

// printReport prints what write gives, and colours the verdict where a line
// begins with it and a colon.
func (c *console) printReport(v chain.Verdict, write func(io.Writer) error) error {
	var report strings.Builder
	err := write(&report)
	for line := range strings.Lines(report.String()) {
		if rest, found := strings.CutPrefix(line, string(v)+":"); found {
			line = c.verdict(v) + ":" + rest
		}
		c.printf("%s", line)
	}
	return err
}

// columns is how much of a terminal's line the text takes.
func columns(text string) int { return displaywidth.Options{ControlSequences: true}.String(text) }

func pad(text string, width int) string {
	return text + strings.Repeat(" ", max(width-columns(text), 0))
}

// printTable lines cells up, whatever their colours and scripts.
func (c *console) printTable(rows [][]string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(pad(cell, widths[i]+2))
		}
		c.printf("%s\n", strings.TrimRight(line.String(), " "))
	}
}
