package view

import (
	"math"
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Stranger is the Self of a member that a recovery has lost, because it joined on a
// branch that was abandoned. It follows the room until it is readmitted.
const Stranger wire.UID = math.MaxUint32

// Recovery is what a Restart packet did.
type Recovery struct {
	// View is the next era. It has chained the packet, and recorded nothing:
	// its Log needs Record(packet, View.Chain.Head()), in place of the old era's.
	View *View
	// Common is the last position at which the branch that is kept is known to
	// agree with ours. What we chained after it is abandoned.
	Common wire.Position
	// Differs is our claim at the first position that the leader's trail contradicts, if any.
	Differs wire.Claim
	// Evidence is the valid proof of a fork that the packet carried, if any.
	Evidence *chain.Evidence
	// Unasked says that no person called for it.
	Unasked bool
	// Former lists who has gone from the branch that is kept, as its leader knows.
	Former []wire.Key
	// Lost lists our members that the branch which is kept never had.
	Lost []membership.Member
}

// restart follows the first Restart from a member, whether or not we have seen
// a fork ourselves: any member could cause one at will, so asking for proof
// would protect nobody, and a rollback or an expired archive leaves none.
func (v *View) restart(p *wire.Packet, r *Result) {
	body, err := ParseBody(p)
	if err != nil || !v.mayLead(p, &body) {
		return
	}
	next, change := v.nextEra(p, &body)
	if next == nil {
		return
	}
	if v.SameEra(&p.Header) && p.Protocol != wire.Protocol1 && v.Chain.Check(p.Claim) == chain.Differs {
		s := p.Statement()
		v.conflict(&s, p.Claim, r)
	}
	// The packet may be a late resend, and the hole may hold more of the new era.
	// Only a fork or a lost room rules that out: expiry can pass for a smaller loss.
	if !v.Halted() && v.Lost != 1 {
		skippedAnEra := !v.SameEra(&p.Header) && !next.Roster.Legacy()
		if v.Hole != 0 || skippedAnEra {
			next.Hole = p.Claim.N + 2
		}
		v.carryDoubt(next)
	}
	if body.Unasked {
		next.Lost = v.Lost // only a person accepts a loss
	}
	next.Chain.Append(p.ID)
	next.changed(change)
	next.Acks.Chained(next.Chain.Head().N)
	for _, m := range next.Former {
		next.peer(m.UID).leftOut = true
	}
	*r = Result{Fate: Chained, Fresh: true, Change: change, Recovery: v.recovery(p, &body, next)}
}

// mayLead reports whether a Restart is a member's, and begins a later era than ours.
func (v *View) mayLead(p *wire.Packet, body *Body) bool {
	leader := v.Roster.Member(p.Sender)
	from := max(p.Era, body.Latest)
	if leader == nil || !leader.Added() || leader.Going != 0 || from < v.Roster.Era() || from == math.MaxUint32 {
		return false
	}
	// One whose leader has gone on without it was lost or held back, and is void.
	overtaken := p.Protocol != wire.Protocol1 && v.SameEra(&p.Header) && wire.Position(v.Acks.Acked(p.Sender, 0)) > p.Claim.N
	return !overtaken && p.Verify(leader.Key)
}

// nextEra returns the view at a Restart's snapshot, with the roster after it, or nil.
func (v *View) nextEra(p *wire.Packet, body *Body) (*View, *membership.Change) {
	next, err := FromAnchor(v.Room, v.Owner, Anchor{Snapshot: body.Snapshot}, v.log)
	if err != nil || next.Chain.Head() != p.Claim || !next.SameEra(&p.Header) || next.Roster.Protocol() != p.Protocol {
		return nil, nil
	}
	leader := next.Roster.Member(p.Sender)
	sameRoom := next.Roster.Genesis() == v.Roster.Genesis() && next.Roster.Policy() == v.Roster.Policy()
	if !sameRoom || leader == nil || leader.Key != v.Roster.Member(p.Sender).Key {
		return nil, nil
	}
	// A room that has left protocol 1 for good must not be led back to its excuses.
	if p.Protocol == wire.Protocol1 && !v.Roster.Legacy() {
		return nil, nil
	}
	change, err := next.Roster.Restart(p, body.Keys)
	if err != nil {
		return nil, nil
	}
	next.Roster.Renumber(body.Latest + 1)
	next.Lazy, next.peers = v.Lazy, nil // every counter starts again
	if next.Self == 0 && v.Self != 0 {
		next.Self = Stranger
		if removed := slices.Contains(body.Former, v.Owner); removed && next.Roster.Member(v.Self) == nil {
			next.Self = v.Self // so the view has ended
		}
	}
	return next, change
}

func (v *View) recovery(p *wire.Packet, body *Body, next *View) *Recovery {
	r := &Recovery{View: next, Unasked: body.Unasked, Former: body.Former}
	agrees, differs := v.Chain.Compare(body.Trail)
	r.Common = max(agrees, min(wire.Position(v.Acks.Acked(p.Sender, 0)), p.Claim.N))
	if hash, ok := v.Chain.Hash(differs); ok && differs != 0 && v.SameEra(&p.Header) && !v.Roster.Legacy() {
		r.Differs = wire.Claim{N: differs, Hash: hash}
	}
	known := func(key wire.Key) bool {
		return next.Roster.ByKey(key) != nil || slices.ContainsFunc(next.Former, func(m membership.Member) bool { return m.Key == key })
	}
	if e := body.Evidence; e != nil && e.A.Statement.Room == v.Room {
		ours := func(key wire.Key) bool { return known(key) || slices.Contains(body.Former, key) }
		if _, _, err := e.Check(); err == nil && ours(e.A.Key) && ours(e.B.Key) {
			r.Evidence = e
		}
	}
	// If we are merely behind, whoever is missing there has left or was removed.
	noConflict := differs == 0 && v.Fork == nil
	behind := r.Common == v.Chain.Head().N || noConflict && p.Claim.N > v.Chain.Head().N
	for _, m := range v.Roster.Members() {
		if !behind && m.Added() && m.Going == 0 && !known(m.Key) && !slices.Contains(body.Former, m.Key) {
			r.Lost = append(r.Lost, m)
		}
	}
	return r
}
