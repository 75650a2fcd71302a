package audit

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// restart is a Restart's word for the branch that it keeps.
type restart struct {
	rosterMark
	era    wire.Era
	origin wire.Origin
	after  *branch // the one that it ended, in the same transcript
	// dropped and added are how its members differ from those that after ends with.
	dropped, added []membership.Member
}

// onlyIn lists the added members of a roster that another does not have as such.
func onlyIn(a, b *membership.Roster) (members []membership.Member) {
	for _, m := range a.Members() {
		if same := b.ByKey(m.Key); m.Added() && (same == nil || !same.Added() || same.Name != m.Name) {
			members = append(members, m)
		}
	}
	return members
}

// restart moves on to the era that a Restart packet begins.
func (r *replay) restart(rec *transcript.Record, recovery *view.Recovery) error {
	p, old, before := &rec.Parsed, r.branch, r.view.Roster
	old.kept, old.recovered = recovery.Common == old.head.N, true
	if err := cmp.Or(r.end(), r.begin(recovery.View, rec.Line)); err != nil {
		return err
	}
	r.Record(p, r.view.Chain.Head())
	// The view has decoded both already.
	body, _ := view.ParseBody(p)
	kept, _ := view.FromAnchor(p.Room, wire.Key{}, view.Anchor{Snapshot: body.Snapshot}, nil)
	r.branch.restarted = &restart{markRoster(kept), p.Era, p.Origin, old, onlyIn(before, kept.Roster), onlyIn(kept.Roster, before)}
	if !recovery.Unasked {
		r.mended = max(r.mended, r.branch.era)
	}
	i, seen := r.restarts[p.ID]
	if !seen {
		i, r.restarts[p.ID] = len(r.report.Recoveries), len(r.report.Recoveries)
		r.report.Recoveries = append(r.report.Recoveries, Recovery{Position: r.branch.head.N, Era: r.branch.era, By: r.view.Name(p.Sender),
			Automatic: recovery.Unasked, Abandoned: map[string]uint64{}, Unacked: []Unacked{}})
		if recovery.Evidence != nil {
			r.exhibit(*recovery.Evidence, rec.Line)
		}
	}
	if common := max(recovery.Common, old.anchor.N); common < old.head.N {
		r.report.Recoveries[i].Abandoned[old.exporter] = uint64(old.head.N - common)
	}
	return nil
}

// checkRestarts finds the branches that each recovery kept, and checks its word for
// who was in the room.
func (a *auditor) checkRestarts() {
	for _, next := range a.branches {
		if next.restarted != nil {
			a.checkRestart(next)
		}
	}
	r := a.report
	slices.SortStableFunc(r.Roster, func(x, y RosterChange) int { return chronological(x.Era, y.Era, x.Position, y.Position) })
	for _, b := range a.branches { // the longest first
		b.kept = b.kept || slices.ContainsFunc(b.agrees, func(longer *branch) bool { return longer.kept && longer.head.N >= b.head.N })
		movedOn := func(later *branch) bool { return later.era > b.era && later.owner == b.owner }
		last := b.era < a.latest && b.final && !slices.ContainsFunc(a.branches, movedOn)
		b.astray = last && !b.kept
		if last && b.overran && b.seat(b.self).present {
			a.warn("%s goes on past the point where the room was recovered, and %s has not been shown that recovery", b.file, b.exporter)
		}
	}
}

func (a *auditor) checkRestart(next *branch) {
	base, at := next.restarted, next.anchor.N+1
	shown, truthful := false, true
	for _, b := range a.branches {
		if b.era != base.era || b.origin != base.origin {
			continue
		}
		b.overran = b.overran || b.head.N > base.at.N
		if hash, known := b.hash(base.at.N); !known || hash != base.at.Hash {
			continue
		}
		b.kept, shown = true, true
		if b.roster(base.at.N) != base.digest {
			truthful = false
			a.warn("the recovery at position %d gives other members or keys than %s has for the same chain", at, b.file)
		}
	}
	merelyBehind := base.after.kept && base.after.head.N <= base.at.N
	if shown && truthful && merelyBehind {
		return // the transcript that leads up to it lists the changes
	}
	changed := func(m membership.Member, change string) {
		entry := RosterChange{at, next.era, next.file, m.Name, change}
		if !slices.ContainsFunc(a.report.Roster, func(c RosterChange) bool { c.File = entry.File; return c == entry }) {
			list(a.report, &a.report.Roster, entry)
		}
	}
	present := func(m membership.Member) bool {
		return slices.ContainsFunc(a.branches[0].seats, func(s seat) bool { return s.key == m.Key && s.present })
	}
	const unshown = "the recovery at position %d %s %s, and no transcript given leads up to it; add that of the member whose branch it kept"
	for _, m := range base.dropped {
		changed(m, "removed")
		if !shown && m.Going == 0 && !present(m) {
			a.warn(unshown, at, "drops", m.Name)
		}
	}
	for _, m := range base.added {
		changed(m, "added")
		if !shown && present(m) {
			a.warn(unshown, at, "brings in", m.Name)
		}
	}
}
