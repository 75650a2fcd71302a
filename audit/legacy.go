package audit

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// doubts is all that the audit tolerates of protocol 1, in which a member chained on
// past a hole in the server's history. A difference there accuses nobody. A branch
// that began in protocol 2 has none.
type doubts struct {
	first wire.Position // the first position chained in doubt, even if pruned, or 0
	runs  []doubtedRun
	open  wire.Position // the doubt that the branch ends in, or 0
	// joining says that it ends before its exporter was added. Members settled their
	// doubts without joiners.
	joining bool
}

type doubtedRun struct{ from, to wire.Position }

// note follows a packet that the view has chained at n.
func (d *doubts) note(v *view.View, p *wire.Packet, n wire.Position) {
	// A Restart may hide another that was missed, though it has ended the doubt.
	hides := p.Kind == wire.Restart && p.Protocol == wire.Protocol1 && (p.Doubt != 0 || v.Overruled != 0)
	if v.Doubt == 0 && !hides {
		return
	}
	d.first = cmp.Or(d.first, n)
	if last := len(d.runs) - 1; last >= 0 && d.runs[last].to == n-1 {
		d.runs[last].to = n
	} else {
		d.runs = append(d.runs, doubtedRun{n, n})
	}
}

// close follows the end of the view.
func (d *doubts) close(v *view.View) {
	d.open, d.joining = v.Doubt, !v.Judges() && v.Roster.Protocol() == wire.Protocol1
}

// firm reports whether the exporter stands behind its chain at position n. It does
// not if it chained n in doubt: it may have ended that by removing those who knew better.
func (b *branch) firm(n wire.Position) bool {
	doubted := slices.ContainsFunc(b.runs, func(r doubtedRun) bool { return r.from <= n && n <= r.to })
	return !b.joining && !doubted && (b.open == 0 || n < b.open)
}

// firmUpTo is like firm, for a difference that may have begun anywhere up to n.
func (b *branch) firmUpTo(n wire.Position) bool {
	return b.firm(n) && (b.first == 0 || max(n, b.anchor.N+1) < b.first)
}
