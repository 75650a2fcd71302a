package view

import (
	"errors"
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

const snapshotVersion = 1

// Snapshot encodes all that decides which later packets are interesting: the
// head, the roster and the counters already chained. Members whose heads agree
// produce the same bytes.
func (v *View) Snapshot() []byte {
	head := v.Chain.Head()
	return wire.Encode(v.snapshot(&head))
}

func (v *View) snapshot(head *wire.Claim) func(*wire.Codec) {
	return func(c *wire.Codec) {
		version := uint8(snapshotVersion)
		wire.Uint(c, &version)
		c.Require(version == snapshotVersion)
		head.Code(c)
		v.Roster.Code(c)
		for _, m := range v.Roster.Members() {
			v.peer(m.UID).control.Code(c)
			v.peer(m.UID).messages.Code(c)
		}
	}
}

// Anchor is where a view starts.
type Anchor struct {
	Snapshot []byte // empty for the start of the room
	// A pruned history also says which unchained messages it had delivered,
	// which removed members never acknowledged some message, and its View.Overruled.
	Delivered   []wire.Parent
	Unconfirmed []string
	Overruled   wire.Position
}

// Code encodes or decodes the anchor.
func (a *Anchor) Code(c *wire.Codec) {
	c.Bytes(&a.Snapshot, wire.MaxPacket)
	wire.Slice(c, &a.Delivered, wire.Unbounded, (*wire.Parent).Code)
	codeNames(c, &a.Unconfirmed)
	wire.Uint(c, &a.Overruled)
}

// FromAnchor returns the view that starts at an anchor.
func FromAnchor(room wire.RoomID, owner wire.Key, a Anchor, log Log) (*View, error) {
	v := New(room, owner, log)
	if len(a.Snapshot) == 0 {
		return v, nil
	}
	var head wire.Claim
	if wire.Decode(a.Snapshot, v.snapshot(&head)) != nil || head.N == 0 || head.N > 1<<62 || len(v.Roster.Members()) == 0 {
		return nil, errors.New("the snapshot of the room is malformed")
	}
	v.Chain, v.Acks = chain.New(head, log), acks.NewTracker(head.N)
	v.Unconfirmed, v.Overruled = a.Unconfirmed, a.Overruled
	for _, m := range v.Roster.Members() {
		if m.Added() {
			v.Acks.Enter(m.UID, m.Since)
		}
		if m.Going == membership.Left {
			v.Acks.Depart(m.UID)
		}
	}
	for _, last := range a.Delivered {
		v.peer(last.Sender).queue = acks.NewQueue(last)
	}
	v.findSelf()
	return v, nil
}

// Recovery is what a Restart packet did.
type Recovery struct {
	// View is the next era. It has chained the packet, and recorded nothing:
	// its Log needs Record(packet, View.Chain.Head()), in place of the old era's.
	View *View
	// Common is the last position at which the branch that is kept is known to
	// agree with ours. What we chained after it is abandoned.
	Common wire.Position
	// Evidence is the valid proof of a fork that the packet carried, if any.
	Evidence *chain.Evidence
}

// restart follows the first Restart from a member, whether or not we have seen
// a fork ourselves: any member could cause one at will, so asking for proof
// would protect nobody, and a rollback or an expired archive leaves none.
func (v *View) restart(p *wire.Packet, r *Result) {
	leader := v.Roster.Member(p.Sender)
	var body Body
	if leader == nil || !leader.Added() || leader.Going != 0 || !p.Verify(leader.Key) || wire.Decode(p.Body, body.Layout(p.Kind)) != nil {
		return
	}
	next, err := FromAnchor(v.Room, v.Owner, Anchor{Snapshot: body.Snapshot}, v.log)
	if err != nil || next.Chain.Head() != p.Claim || next.Roster.Era() != p.Era || p.Era == 1<<32-1 ||
		next.Roster.Genesis() != v.Roster.Genesis() || next.Roster.Policy() != v.Roster.Policy() {
		return
	}
	if there := next.Roster.Member(p.Sender); there == nil || there.Key != leader.Key {
		return
	}
	change, err := next.Roster.Restart(p, body.Keys)
	if err != nil {
		return
	}
	next.Lazy, next.peers = v.Lazy, nil // every counter starts again
	if next.Self == 0 && v.Self != 0 {
		next.Self = 1<<32 - 1 // we joined on a branch that is abandoned
	}
	if v.Doubt != 0 && v.Lost != 1 && v.Fork == nil {
		// This may be a late resend, and the hole may hold more of the new era. Only
		// a fork or a lost room rules that out: expiry can pass for a smaller loss.
		next.Doubt = p.Claim.N
	}
	next.Chain.Append(p.ID)
	next.changed(change)
	next.Acks.Chained(next.Chain.Head().N)

	recovery := &Recovery{View: next}
	recovery.Common, _ = v.Chain.Compare(body.Trail)
	recovery.Common = max(recovery.Common, min(wire.Position(v.Acks.Acked(p.Sender, 0)), p.Claim.N))
	if e := body.Evidence; e != nil && e.A.Statement.Room == v.Room {
		known := func(t chain.Testimony) bool {
			return slices.ContainsFunc(next.Former, func(m membership.Member) bool { return m.Key == t.Key }) || next.Roster.ByKey(t.Key) != nil
		}
		if _, _, err := e.Check(); err == nil && known(e.A) && known(e.B) {
			recovery.Evidence = e
		}
	}
	*r = Result{Fate: Chained, Fresh: true, Change: change, Recovery: recovery}
}
