package logcheck

import (
	"cmp"
	_ "embed" // the page's parts
	"fmt"
	"html/template"
	"io"
	"slices"
	"sync"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/pagestyle"
	"github.com/samepage-go/samepage/internal/textio"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS string

	pageTemplate = sync.OnceValue(func() *template.Template {
		return template.Must(template.New("page").Funcs(template.FuncMap{"printable": textio.Escape}).Parse(pageHTML))
	})
)

// drawing is a report, laid out.
type drawing struct {
	*Report
	Log, Advice string
	Tone        pagestyle.Tone
	From, To    wire.Position
	ForkAt      string // as a share of the width
	Lanes       []lane
	Before      []cell
	Branches    []branch
	Policy      string
	Style       template.CSS
}

// lane draws a view as a bar: agreed up to any fork, and then its side's.
type lane struct {
	View
	Side                 int // from 1, or 0 for none
	Start, Agreed, Apart string
}

type branch struct {
	Number int
	Views  string
	Cells  []cell
}

const forkAdvice = "Keep every copy, and stop what writes to or reads from the odd one. Then rebuild it from a copy that you trust."

// draw lays the report out. The records' texts are drawn only if texts is set.
func (r *Report) draw(texts bool) drawing {
	d := drawing{Report: r, Log: r.log, Tone: pagestyle.ToneOf(r.Verdict)}
	for _, v := range r.Views {
		if d.To = max(d.To, v.Last); v.First != 0 && (d.From == 0 || v.First < d.From) {
			d.From = v.First
		}
	}
	fork := d.To + 1
	if f := r.Fork; f != nil {
		fork, d.Advice = f.Position, forkAdvice
		d.From, d.To = min(max(d.From, 1), fork), max(d.To, fork)
		if texts {
			d.Before = f.before
			for i, s := range f.Sides {
				d.Branches = append(d.Branches, branch{i + 1, list(s.Views), s.cells})
			}
		}
	}
	share := func(from, to wire.Position) string {
		if to <= from {
			return ""
		}
		return fmt.Sprintf("%.2f%%", max(100*float64(to-from)/float64(d.To+1-d.From), 0.3))
	}
	d.ForkAt = cmp.Or(share(d.From, fork), "0")
	for _, v := range r.Views {
		l := lane{View: v, Start: cmp.Or(share(d.From, v.First), "0")}
		if v.First != 0 {
			l.Agreed, l.Apart = share(v.First, min(v.Last+1, fork)), share(fork, v.Last+1)
		}
		if r.Fork != nil {
			l.Side = 1 + slices.IndexFunc(r.Fork.Sides, func(s Side) bool { return slices.Contains(s.Views, v.Name) })
		}
		d.Lanes = append(d.Lanes, l)
	}
	return d
}

// WriteHTML writes the report as one page that loads nothing else. It shows the
// start of the records around a fork.
func (r *Report) WriteHTML(w io.Writer) error {
	d := r.draw(true)
	d.Style = template.CSS(pagestyle.CSS + pageCSS)
	d.Policy = pagestyle.Policy(string(d.Style), "")
	return pageTemplate().Execute(w, d)
}
