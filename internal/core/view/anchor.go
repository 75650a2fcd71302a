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
	// Former holds the removed members that it has not forgotten.
	Former []membership.Member
}

// Code encodes or decodes the anchor.
func (a *Anchor) Code(c *wire.Codec) {
	c.Bytes(&a.Snapshot, wire.MaxPacket)
	wire.Slice(c, &a.Delivered, wire.Unbounded, (*wire.Parent).Code)
	codeNames(c, &a.Unconfirmed)
	wire.Uint(c, &a.Overruled)
	if c.Tail(len(a.Former) > 0) {
		codeFormer(c, &a.Former)
		c.Require(len(a.Former) > 0)
	}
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
	v.Unconfirmed, v.Overruled, v.Former = a.Unconfirmed, a.Overruled, slices.Clone(a.Former)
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
