package audit

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
)

type index = acks.Index

// debtor is one member on one stream: the chain, or a sender's messages.
type debtor struct{ member, stream wire.UID }

// acked returns how far a member has acked, by any transcript that agrees.
func (b *branch) acked(d debtor) index { return max(b.acks.Acked(d.member, d.stream), b.borrowed[d]) }

// debts returns what the branch alone shows as unacked. That includes the anchor,
// for a member that has not vouched for it, or pruning could hide anything.
func (b *branch) debts() []acks.Debt {
	debts := slices.Collect(b.acks.Unacked())
	if b.head.N == b.anchor.N {
		for _, s := range b.seats {
			if s.present && s.since != 0 && s.uid != b.self {
				debts = append(debts, acks.Debt{Member: s.uid, First: acks.ChainMark(b.anchor.N), Last: index(b.anchor.N)})
			}
		}
	}
	return debts
}

// borrow counts, for a debt, the acks in the branches that agree, and reports
// whether any was news.
func (b *branch) borrow(d debtor) (news bool) {
	for _, other := range b.agrees {
		shared := index(min(b.head.N, other.head.N))
		if d.stream != 0 {
			n, differ := common(b, other, d.stream)
			if differ {
				continue
			}
			shared = index(n)
		}
		if n := min(other.acked(d), shared); n > b.acked(d) {
			b.borrowed[d], news = n, true
		}
	}
	return news
}

// markGone finds the debtors that a longer branch shows to have departed.
func (b *branch) markGone(debts []acks.Debt) {
	b.gone = map[wire.UID]bool{}
	for _, d := range debts {
		b.gone[d.Member] = slices.ContainsFunc(b.agrees, func(longer *branch) bool {
			return longer.head.N > b.head.N && (!longer.seat(d.Member).present || longer.gone[d.Member])
		})
	}
}

// dismisses reports whether a longer branch that agrees has dismissed a former member.
func (b *branch) dismisses(name string, uid wire.UID) bool {
	return slices.ContainsFunc(b.agrees, func(longer *branch) bool {
		owes := slices.ContainsFunc(longer.debts(), func(d acks.Debt) bool { return d.Member == uid })
		return longer.head.N > b.head.N && slices.Contains(longer.dismissed, name) && !owes
	})
}

// owed returns what is left of a debt. Nobody waits for acks of mere membership
// packets from a member that has gone, nor once the exporter itself has.
func (a *auditor) owed(b *branch, d acks.Debt) (acks.Debt, bool) {
	d.First.Index = max(d.First.Index, b.acked(debtor{d.Member, d.First.Stream})+1)
	d.Departed = d.Departed || b.gone[d.Member]
	if d.Departed && b.dismisses(b.seat(d.Member).name, d.Member) {
		return d, false
	}
	if d.First.Stream == 0 {
		f := a.report.Fork
		forkedHere := f != nil && f.Era == b.era && (!f.Recovered || b.era < a.latest)
		if forkedHere && f.divides(b.exporter, b.seat(d.Member).name) {
			d.Last = min(d.Last, index(f.Position)-1) // the fork says the rest
		}
		messages := index(b.lastMessage)
		if !b.acks.OwesMessages(d.Member) {
			messages = 0
		}
		switch {
		case d.Departed || !a.current(b):
			d.Last = min(d.Last, messages)
		case b.parted != 0:
			d.Last = min(d.Last, max(messages, index(b.parted)))
		}
	}
	return d, d.First.Index <= d.Last
}

// settleDebts lists who has not acked what.
func (a *auditor) settleDebts() {
	debts := make([][]acks.Debt, len(a.branches))
	for i, b := range a.branches {
		debts[i] = b.debts()
	}
	// Acks pass from branch to branch, so one that overlaps two others joins them.
	for news := true; news; {
		news = false
		for i, b := range a.branches {
			for _, d := range debts[i] {
				news = b.borrow(debtor{d.Member, d.First.Stream}) || news
			}
		}
	}
	ledgers := map[wire.Era]*ledger{}
	for i, b := range a.branches { // the longest first, as markGone needs
		b.markGone(debts[i])
		leftBehind := b.era == a.latest && !b.final && (b.fork != nil || b.hole != 0 || !b.added)
		if ledgers[b.era] == nil {
			ledgers[b.era] = &ledger{runs: []Unacked{}, last: map[ledgerKey]int{}}
		}
		for _, d := range debts[i] {
			if d, some := a.owed(b, d); some && !leftBehind {
				ledgers[b.era].add(a.report, b, d)
			}
		}
	}
	r := a.report
	for i := range r.Recoveries {
		if l := ledgers[r.Recoveries[i].Era-1]; l != nil {
			r.Recoveries[i].Unacked = l.sorted()
		}
	}
	if l := ledgers[a.latest]; l != nil {
		r.Unacked = l.sorted()
	}
	departed := map[string]bool{}
	for _, u := range r.Unacked {
		departed[u.Member] = departed[u.Member] || u.Departed
	}
	for _, b := range a.branches {
		for _, name := range b.unconfirmed {
			if b.era == a.latest && !departed[name] && !b.dismisses(name, 0) {
				departed[name] = !r.Truncated
				list(r, &r.Unacked, Unacked{Member: name, To: uint64(b.anchor.N), Departed: true})
			}
		}
	}
}

// ledger gathers the debts of one era, and joins those that overlap.
type ledger struct {
	runs []Unacked
	last map[ledgerKey]int
}

type ledgerKey struct {
	member wire.Key
	stream wire.UID
}

func (l *ledger) add(r *Report, b *branch, d acks.Debt) {
	member := b.seat(d.Member)
	run := Unacked{Member: member.name, From: uint64(d.First.Index), To: uint64(d.Last), Departed: d.Departed}
	if stream := d.First.Stream; stream != 0 {
		run.Sender = cmp.Or(b.seat(stream).name, fmt.Sprintf("member %d", stream))
	}
	key := ledgerKey{member.key, d.First.Stream}
	if i, seen := l.last[key]; seen && i < len(l.runs) && run.From <= l.runs[i].To+1 && l.runs[i].From <= run.To+1 {
		old := &l.runs[i]
		old.From, old.To, old.Departed = min(old.From, run.From), max(old.To, run.To), old.Departed || run.Departed
		return
	}
	if len(l.runs) < maxListed {
		l.last[key] = len(l.runs)
	}
	list(r, &l.runs, run)
}

func (l *ledger) sorted() []Unacked {
	slices.SortFunc(l.runs, func(x, y Unacked) int {
		return cmp.Or(cmp.Compare(x.Member, y.Member), cmp.Compare(x.Sender, y.Sender), cmp.Compare(x.From, y.From))
	})
	return l.runs
}

func (u Unacked) sentence() string {
	what := fmt.Sprintf("positions %d to %d", u.From, u.To)
	switch {
	case u.From == 0:
		what = fmt.Sprintf("some message up to position %d, since pruned", u.To)
	case u.Sender != "" && u.From == u.To:
		what = fmt.Sprintf("message %d from %s", u.From, u.Sender)
	case u.Sender != "":
		what = fmt.Sprintf("messages %d to %d from %s", u.From, u.To, u.Sender)
	case u.From == u.To:
		what = fmt.Sprintf("position %d", u.From)
	}
	if u.Departed {
		return fmt.Sprintf("%s has gone without acking %s", u.Member, what)
	}
	return fmt.Sprintf("%s has not acked %s", u.Member, what)
}
