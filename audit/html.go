package audit

import (
	_ "embed" // the page's parts
	"fmt"
	"html/template"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/pagestyle"
	"github.com/samepage-go/samepage/internal/textio"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS string
	//go:embed page/page.js
	pageJS string

	pageTemplate = sync.OnceValue(func() *template.Template {
		return template.Must(template.New("page").Funcs(template.FuncMap{
			"printable": textio.Escape, "prose": pagestyle.Prose, "sentence": sentence,
			"size": func(s section) int { return max(len(s.Rows), len(s.Lines)) },
		}).Parse(pageHTML))
	})
)

// leadLines caps each list in the page's lead. The folded sections have the rest.
const leadLines = 4

type pageData struct {
	*Report
	Tone              pagestyle.Tone
	Happened, Earlier []string
	Sides             []Side
	Steps             []string
	Charts            []chart
	Sections          []section
	Policy            string
	Style             template.CSS
	Script            template.JS
}

// WriteHTML writes the report as one page that loads nothing else and holds no
// message's text. It has the lanes and the ack matrix if Options.HTML was set.
func (r *Report) WriteHTML(w io.Writer) error {
	r = r.inPlainWords()
	style := pagestyle.CSS + pageCSS
	data := pageData{Report: r, Tone: pagestyle.ToneOf(r.Verdict), Happened: shorten(r.happened()), Earlier: shorten(r.earlierForks()),
		Steps: r.nextSteps(), Charts: r.charts, Sections: slices.Concat(r.findings(), r.details()),
		Policy: pagestyle.Policy(style, pageJS), Style: template.CSS(style), Script: template.JS(pageJS)}
	if r.Fork != nil && !r.Fork.Recovered && len(r.Transcripts) > 0 {
		data.Sides = r.Fork.Sides
	}
	return pageTemplate().Execute(w, data)
}

// plainKinds gives a reader's words for the protocol's two kinds of operation packet.
var plainKinds = strings.NewReplacer("pI+pF", "proposal and commit", "pI", "proposal", "pF", "commit")

// describedPacket finds those kinds in a sentence that also holds names.
var describedPacket = regexp.MustCompile(`\bp[IF](\+pF)? [0-9a-f]{6}\b`)

// inPlainWords returns a copy of the report that says neither pI nor pF.
func (r *Report) inPlainWords() *Report {
	plain := *r
	plain.Operations = slices.Clone(r.Operations)
	for i, o := range plain.Operations {
		plain.Operations[i].Packet, plain.Operations[i].Reason = plainKinds.Replace(o.Packet), plainKinds.Replace(o.Reason)
	}
	plain.OtherForks = nil
	for _, f := range r.OtherForks {
		plain.OtherForks = append(plain.OtherForks, f.inPlainWords())
	}
	if r.Fork != nil {
		plain.Fork = new(r.Fork.inPlainWords())
	}
	return &plain
}

func (f Fork) inPlainWords() Fork {
	f.Explanation, f.Sides = describedPacket.ReplaceAllStringFunc(f.Explanation, plainKinds.Replace), slices.Clone(f.Sides)
	for i, side := range f.Sides {
		f.Sides[i].Packet = describedPacket.ReplaceAllStringFunc(side.Packet, plainKinds.Replace)
	}
	return f
}

// happened tells what is behind the verdict, beyond the summary.
func (r *Report) happened() (lines []string) {
	if r.Fork != nil && !r.Fork.Recovered {
		lines = append(lines, r.Fork.Explanation)
	}
	for _, e := range r.Evidence {
		if len(r.Transcripts) == 0 || r.Fork == nil { // otherwise the fork's own story says more
			lines = append(lines, "The evidence proves this: "+e.Proves, "It does not prove this: "+e.NotProved)
		}
	}
	lines = append(lines, r.Warnings...)
	if r.Verdict == chain.Unconfirmed {
		for _, u := range r.Unacked {
			lines = append(lines, u.sentence())
		}
	}
	return slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(r.Summary, line) })
}

// earlierForks tells of each fork that is over, which no verdict may hide.
func (r *Report) earlierForks() (lines []string) {
	forks := slices.Clone(r.OtherForks)
	if r.Fork != nil {
		forks = append(forks, *r.Fork)
	}
	for _, f := range forks {
		if f.Recovered {
			lines = append(lines, fmt.Sprintf("At position %d: %s", f.Position, f.Explanation))
		}
	}
	return lines
}

func shorten(lines []string) []string {
	if more := len(lines) - leadLines; more > 1 {
		return append(lines[:leadLines], fmt.Sprintf("The details below have %d more", more))
	}
	return lines
}

// sentence ends a line as a sentence. Its first word may be a name, so it keeps its case.
func sentence(line string) string { return textio.Escape(strings.TrimSuffix(line, ".")) + "." }
