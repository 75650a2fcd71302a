// Package membership decides who is in a room, and who may change that.
//
// A Roster is public, and a pure function of the chain: every member and any
// auditor computes the same one. An Actor is one member's private side: it
// holds the keys, and says what that member should send next. What an
// operation does to the keys lies behind the Keys interface.
//
// The package does no I/O and reads no clock.
package membership

import (
	"cmp"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// No room gets this far, but a lying snapshot can, and the counts must not wrap.
const (
	maxUID   wire.UID   = 1<<31 - 1
	maxEpoch wire.Epoch = 1 << 62
)

// noUID is the first number that no member can have.
const noUID = maxUID + 1

// Member is a member of a room, or a joiner that waits to be added.
type Member struct {
	UID  wire.UID
	Name string
	Key  wire.Key
	// Since is the first epoch whose keys it holds; 0 while it is pending.
	Since wire.Epoch
	Away  bool
	// Going is Left, Expel or Evict while its removal is pending, else 0. In
	// Change.Removed it is Refuse for a joiner that protocol 2 turned down.
	Going Notice
	// AccusedBy is a member that could not process this one's commit, or 0.
	// It stands until another member expels the accuser.
	AccusedBy wire.UID
	// Overtaken counts its operations in a row that lost their first race.
	Overtaken uint32

	offer   []byte    // while pending: the key package to add
	expires time.Time // while pending: when its invite ends
	standby []byte    // the key package by which a new group takes it in
}

// Added reports whether it has been added, rather than waiting to be.
func (m *Member) Added() bool { return m.Since > 0 }

// Live reports whether it is added, and neither away nor on its way out.
func (m *Member) Live() bool { return m.Added() && !m.Away && m.Going == 0 }

// Roster is a room's public membership state. The zero value waits for a
// Genesis packet.
type Roster struct {
	protocol    wire.Protocol
	eraProtocol wire.Protocol // what the room spoke when the era began
	origin      wire.Origin
	genesis     wire.PacketID
	policy      Policy
	era         wire.Era
	epoch       wire.Epoch
	groupEpoch  wire.Epoch // the epoch in which the present key group began
	lastUID     wire.UID
	members     []Member   // by rising UID, so pending adds are in arrival order
	removes     []wire.UID // pending, in arrival order
	invites     []invite
	arbiter     arbiter
	adding      batch // the open operation's joiners
	turns       []turn
}

// Genesis returns the pId of the packet that founded the room.
func (r *Roster) Genesis() wire.PacketID { return r.genesis }

// Protocol returns the version that the room speaks.
func (r *Roster) Protocol() wire.Protocol { return cmp.Or(r.protocol, wire.Protocol2) }

// Policy returns the room's settings.
func (r *Roster) Policy() Policy { return r.policy }

// Era returns the number of recoveries so far.
func (r *Roster) Era() wire.Era { return r.era }

// Epoch returns the present epoch. The first is 1.
func (r *Roster) Epoch() wire.Epoch { return r.epoch }

// LastUID returns the UID that was given out last.
func (r *Roster) LastUID() wire.UID { return r.lastUID }

// Members returns members and pending joiners, by UID. Do not change them.
func (r *Roster) Members() []Member { return r.members }

// Member returns the member or pending joiner with this UID, or nil. The
// result is good until the next change.
func (r *Roster) Member(uid wire.UID) *Member {
	if i := int(uid) - 1; i >= 0 && i < len(r.members) && r.members[i].UID == uid {
		return &r.members[i]
	}
	if i, found := slices.BinarySearchFunc(r.members, uid, func(m Member, uid wire.UID) int { return cmp.Compare(m.UID, uid) }); found {
		return &r.members[i]
	}
	return nil
}

func (r *Roster) first(match func(*Member) bool) *Member {
	for i := range r.members {
		if match(&r.members[i]) {
			return &r.members[i]
		}
	}
	return nil
}

// ByKey is like Member, for a signing key.
func (r *Roster) ByKey(key wire.Key) *Member {
	return r.first(func(m *Member) bool { return m.Key == key })
}

// ByName is like Member, for a name.
func (r *Roster) ByName(name string) *Member {
	return r.first(func(m *Member) bool { return m.Name == name })
}

// Committer returns the Designated Committer: the live member with the lowest
// UID, passing over accused ones if it can. It returns 0 if nobody is live.
func (r *Roster) Committer() wire.UID {
	if m := r.first(func(m *Member) bool { return m.Live() && m.AccusedBy == 0 }); m != nil {
		return m.UID
	}
	if m := r.first((*Member).Live); m != nil {
		return m.UID
	}
	return 0
}

// Work returns the committer's next operation and its first target, or zeros:
// adds in arrival order, then removes.
func (r *Roster) Work() (Op, wire.UID) {
	if m := r.first(func(m *Member) bool { return !m.Added() }); m != nil {
		return OpAdd, m.UID
	}
	if len(r.removes) > 0 {
		return OpRemove, r.removes[0]
	}
	return 0, 0
}

// Signer returns the key that must have signed p, if anyone is entitled to
// send p at this position. body is p's, and may be nil outside the control lane.
func (r *Roster) Signer(p *wire.Packet, body *Body) (wire.Key, bool) {
	if body != nil && body.needsProtocol2() && (p.Protocol == wire.Protocol1 || r.Protocol() == wire.Protocol1) {
		return wire.Key{}, false
	}
	switch p.Kind {
	case wire.Genesis:
		return body.genesis.key, r.lastUID == 0 && p.Sender == 1 && body.genesis.key.Usable()
	case wire.Join:
		return body.join.invite, r.mayJoin(p.ID, body.join.invite)
	}
	m := r.Member(p.Sender)
	if m == nil {
		return wire.Key{}, false
	}
	return m.Key, m.Added() || p.Kind == wire.Notice && body.notice.notice == Left
}
