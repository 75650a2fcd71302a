package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// checkInvite notes an invite whose anchor misstates the roster. Members cannot
// see that, since they keep no past rosters.
func (r *replay) checkInvite(p *wire.Packet) {
	var body membership.Invitation
	_ = wire.Decode(p.Body, body.Code) // the view has done so already
	if len(body.Snapshot) == 0 {
		return // its token takes the anchor of an earlier invite
	}
	b, told := r.branch, markSnapshot(body.Snapshot)
	hash, known := b.hash(told.at.N)
	if known && hash == told.at.Hash && told.at.N >= b.rosters[0].at.N && b.roster(told.at.N) != told.digest {
		b.falseInvite = b.head.N
	}
}

// describe lists what a membership packet did, unless another transcript has.
func (r *replay) describe(c *membership.Change) {
	v, report := r.view, r.report
	head := v.Chain.Head()
	operation := c.Kind == wire.Initial || c.Kind == wire.Final
	worthListing := operation || len(c.Added)+len(c.Removed) > 0
	if !worthListing || r.listed[head.Hash] {
		return
	}
	before := len(report.Roster) + len(report.Operations)
	changed := func(m membership.Member, change string) {
		list(report, &report.Roster, RosterChange{head.N, r.branch.era, r.branch.file, m.Name, change})
	}
	for _, m := range c.Added {
		if c.Kind == wire.Genesis {
			changed(m, "founded")
		} else {
			changed(m, "added")
		}
	}
	for _, m := range c.Removed {
		if m.Added() {
			changed(m, cmp.Or(map[membership.Notice]string{membership.Left: "left", membership.Evict: "evicted"}[m.Going], "removed"))
		}
	}
	if operation {
		o := Operation{Position: head.N, Era: r.branch.era, File: r.branch.file, Packet: c.Kind.String(), Op: c.Op.String(),
			By: v.Name(c.By), Target: cmp.Or(strings.Join(v.Names(c.Targets), ", "), v.Name(c.Target)), Outcome: c.Outcome.String(), Accepted: c.Rejected == "", Overtaken: c.Overtaken,
			Reason: cmp.Or(c.Rejected, "it is the first pI on the last accepted pF")}
		if c.Kind == wire.Final {
			o.Reason = cmp.Or(c.Rejected, "it is the first pF on the open pI")
		} else if c.Op != membership.OpAdd {
			o.Packet = "pI+pF"
		}
		list(report, &report.Operations, o)
	}
	if len(report.Roster)+len(report.Operations) > before {
		r.listed[head.Hash] = true
	}
}

// track notes who a membership packet added, and who departed with it.
func (b *branch) track(c *membership.Change) {
	depart := func(uid wire.UID) {
		t := b.tenures[uid]
		b.tenures[uid] = tenure{t.added, cmp.Or(t.departed, b.head.N)}
	}
	for _, m := range c.Added {
		b.tenures[m.UID] = tenure{added: b.head.N}
	}
	for _, m := range c.Removed {
		depart(m.UID)
	}
	if c.Notice == membership.Left && c.Rejected == "" {
		depart(c.By)
	}
}

func chronological(eraA, eraB wire.Era, a, b wire.Position) int {
	return cmp.Or(cmp.Compare(eraA, eraB), cmp.Compare(a, b))
}

// listMembers puts the branches and the history in order, and lists each key as
// the latest branch that knows it has it.
func (a *auditor) listMembers() {
	r := a.report
	slices.SortStableFunc(a.branches, func(x, y *branch) int { return chronological(y.era, x.era, y.head.N, x.head.N) })
	slices.SortStableFunc(r.Roster, func(x, y RosterChange) int { return chronological(x.Era, y.Era, x.Position, y.Position) })
	slices.SortStableFunc(r.Operations, func(x, y Operation) int { return chronological(x.Era, y.Era, x.Position, y.Position) })
	slices.SortStableFunc(r.Recoveries, func(x, y Recovery) int { return chronological(x.Era, y.Era, x.Position, y.Position) })
	type listing struct {
		index int
		era   wire.Era
	}
	listed := map[wire.Key]listing{}
	for _, b := range a.branches {
		for _, s := range b.seats {
			at, seen := listed[s.key]
			if !seen && s.since != 0 && len(r.Members) < maxListed {
				at, seen = listing{len(r.Members), b.era}, true
				listed[s.key] = at
				r.Members = append(r.Members, Member{s.name, s.uid, s.key.Fingerprint(), 0, s.present && b == a.branches[0]})
			}
			if seen && at.era == b.era {
				m := &r.Members[at.index]
				m.LastAcked = max(m.LastAcked, wire.Position(b.acks.Acked(s.uid, 0)))
			}
			r.Truncated = r.Truncated || !seen && s.since != 0
		}
	}
	slices.SortStableFunc(r.Members, func(x, y Member) int { return cmp.Compare(x.UID, y.UID) })
}
