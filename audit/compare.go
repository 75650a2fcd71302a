package audit

import (
	"context"
	"fmt"
	"slices"
	"sort"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// current reports whether a branch is where its exporter stands in the latest era.
func (a *auditor) current(b *branch) bool { return b.final && b.era == a.latest }

// sameEra reports whether two branches began with one Restart, or with none.
func (b *branch) sameEra(other *branch) bool { return b.era == other.era && b.origin == other.origin }

// standing reports whether no person has put an end to a branch, by a recovery or a rejoin.
func (a *auditor) standing(b *branch) bool { return b.final || b.recovered && b.era >= a.mended }

// overlap returns the positions at which both branches have a chain hash.
func overlap(x, y *branch) (from, to wire.Position, some bool) {
	from, to = max(x.anchor.N, y.anchor.N, 1), min(x.head.N, y.head.N)
	return from, to, x.sameEra(y) && from <= to
}

// differs returns the first position at which two branches are known to differ,
// or 0.
func differs(x, y *branch) wire.Position {
	from, to, some := overlap(x, y)
	at := func(n wire.Position) bool {
		ours, _ := x.hash(n)
		theirs, _ := y.hash(n)
		return ours != theirs
	}
	if !some || !at(to) {
		return 0
	}
	return from + wire.Position(sort.Search(int(to-from), func(i int) bool { return at(from + wire.Position(i)) }))
}

// compare finds which branches agree, and where the others part.
func (a *auditor) compare(ctx context.Context) error {
	for i, x := range a.branches {
		for _, y := range a.branches[:i] {
			if from, to, some := overlap(x, y); some && differs(x, y) == 0 {
				if err := sameRoster(x, y, from, to); err != nil {
					return err
				}
				x.agrees, y.agrees = append(x.agrees, y), append(y.agrees, x)
			}
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	a.checkRestarts()
	for i, x := range a.branches {
		if f := x.fork; f != nil {
			a.weigh(split{era: x.era, position: f.Position, open: a.standing(x), ours: x, claim: &f.Theirs.Statement, witnesses: []string{f.Theirs.Name}})
		}
		for _, y := range a.branches[:i] {
			a.parted(y, x)
		}
		a.checkAnchor(x)
		a.checkWaiting(x)
	}
	return context.Cause(ctx)
}

// sameRoster checks that branches with one chain have one roster. They can differ
// only if an anchor misstated it.
func sameRoster(x, y *branch, from, to wire.Position) error {
	for _, b := range []*branch{x, y} {
		if b.restarted != nil {
			from = max(from, b.anchor.N+1) // it has no roster before its Restart
		}
	}
	if from > to || x.roster(from) == y.roster(from) && x.roster(to) == y.roster(to) {
		return nil
	}
	if x.anchor.N < y.anchor.N {
		x, y = y, x
	}
	return &invalid{x.file, x.line, fmt.Sprintf("this anchor gives other members or keys than %s has for the same chain: the exporter or its inviter made it up", y.file)}
}

// unrecovered reports whether a difference between two branches still stands.
func (a *auditor) unrecovered(x, y *branch) bool {
	if x.era >= a.mended {
		return a.standing(x) && a.standing(y)
	}
	return x.astray || y.astray
}

// unrelated reports whether two branches cannot be parts of one chain, although
// the first ends before the second begins.
func unrelated(first, second *branch) bool {
	if second.restarted != nil {
		return true // nothing of an era comes before its Restart
	}
	return slices.ContainsFunc(second.seats, func(now seat) bool {
		before := first.seat(now.uid)
		if before.uid == 0 {
			return now.since != 0 && now.since <= first.epoch // it would have been there
		}
		cameBack := before.removed && !now.removed
		appeared := now.present && !before.present
		return before.key != now.key || cameBack || appeared
	})
}

// parted looks for a conflict between two branches, the longer first.
func (a *auditor) parted(x, y *branch) {
	from, _, overlapping := overlap(x, y)
	switch n := differs(x, y); {
	case x.era != y.era || overlapping && n == 0:
	case !x.sameEra(y):
		if a.current(x) && a.current(y) {
			a.warn("%s and %s have gone on from different recoveries, so the room has gone two ways", x.exporter, y.exporter)
			a.advise(stepRecover)
		}
	case !overlapping:
		if a.unrecovered(x, y) && unrelated(y, x) {
			a.warn("%s ends before %s begins, and cannot lead up to it: their members or recoveries differ; transcripts that overlap would show where", y.file, x.file)
		}
	case n > from && x.firm(n) && y.firm(n), x.firmUpTo(n) && y.firmUpTo(n):
		a.weigh(split{era: x.era, position: n, open: a.unrecovered(x, y), ours: x, theirs: y})
	case a.unrecovered(x, y):
		a.warn("%s and %s differ at position %d, after a hole in the server's history or before a join was complete, which accuses nobody", x.file, y.file, n)
	}
}

// checkAnchor notes an anchor that no transcript leads up to.
func (a *auditor) checkAnchor(b *branch) {
	covers := func(other *branch) bool { return other.holds(b.anchor.N) && other.sameEra(b) }
	if b.anchor.N > 0 && b.restarted == nil && !slices.ContainsFunc(a.branches, covers) {
		a.note("%s starts from an anchor at position %d that no transcript given leads up to, so the members and keys there are its exporter's word", b.file, b.anchor.N)
	}
}

// checkWaiting tests the claims that were ahead of a branch against the longer
// ones, and keeps those that none of them settles.
func (a *auditor) checkWaiting(b *branch) {
	b.waiting = slices.DeleteFunc(b.waiting, func(s wire.Statement) (settled bool) {
		for _, longer := range b.agrees {
			for _, claim := range s.Claims {
				switch hash, known := longer.hash(claim.N); {
				case !known:
				case hash == claim.Hash:
					settled = settled || claim.N == s.Claim.N
				case s.Firm(claim.N) && longer.firm(claim.N):
					a.weigh(split{era: b.era, position: claim.N, open: a.standing(longer) && longer.era >= a.mended, ours: longer, claim: &s, witnesses: []string{b.seat(s.Sender).name}})
				}
			}
		}
		return settled
	})
}
