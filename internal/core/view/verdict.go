package view

import (
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Trouble is something that a member has told us, and that does not fit yet.
type Trouble uint8

// The troubles.
const (
	// ClaimAhead: it has signed for a longer chain than ours.
	ClaimAhead Trouble = iota + 1
	// MessagesMissing: it has delivered a message that we have not.
	MessagesMissing
	// MessagesHeld: messages of its own wait for a parent, or for their epoch.
	MessagesHeld
	// Dispute: it has delivered another message than we did under one counter.
	Dispute
	// LaterEra: it has gone on from a recovery that we were not shown.
	LaterEra
	// RivalEra: it has gone on from another recovery than we have.
	RivalEra
)

// LooseEnd is one trouble with one member. At changes whenever there is progress.
type LooseEnd struct {
	Trouble Trouble
	Member  wire.UID
	At      uint64 // the position claimed, or the counter waited for
}

// LooseEnds lists the troubles, at most one of a kind for each member.
func (v *View) LooseEnds() []LooseEnd {
	var ends []LooseEnd
	nearest := map[wire.UID]wire.Position{}
	for _, s := range v.Chain.Waiting() {
		if n, ok := nearest[s.Sender]; !ok || s.Claim.N < n {
			nearest[s.Sender] = s.Claim.N
		}
	}
	for _, p := range v.peers {
		if n, ok := nearest[p.uid]; ok {
			ends = append(ends, LooseEnd{ClaimAhead, p.uid, uint64(n)})
		}
		if len(p.ahead) > 0 {
			ends = append(ends, LooseEnd{MessagesMissing, p.uid, uint64(v.Delivered(p.ahead[0].Sender).Counter) + 1})
		}
		if len(p.queue.Held()) > 0 {
			ends = append(ends, LooseEnd{MessagesHeld, p.uid, uint64(p.queue.Last().Counter) + 1})
		}
		if p.disputes {
			ends = append(ends, LooseEnd{Dispute, p.uid, 0})
		}
		if p.laterEra {
			ends = append(ends, LooseEnd{LaterEra, p.uid, 0})
		}
		if p.rival {
			ends = append(ends, LooseEnd{RivalEra, p.uid, 0})
		}
	}
	return ends
}

// Whole reports whether nothing but missing acks stands between the view and
// the verdict consistent.
func (v *View) Whole() bool {
	return v.Fork == nil && v.Hole == 0 && v.Doubt == 0 && v.Lost == 0 && v.Chain.Head().N > 0 && len(v.LooseEnds()) == 0
}

// Recoverable reports whether a recovery could mend anything. In protocol 1, a
// member that a hole has left on another branch raises no fork, so nothing else would.
func (v *View) Recoverable() bool {
	return !v.Whole() || slices.ContainsFunc(v.peers, func(p *peer) bool { return p.behind != 0 })
}

// Verdict judges the room.
func (v *View) Verdict() chain.Verdict {
	if v.Fork != nil {
		return chain.Forked
	}
	if !v.Whole() || len(v.Unconfirmed) > 0 {
		return chain.Unconfirmed
	}
	// One who has left cannot see the acks of its own leaving.
	self := v.Roster.Member(v.Self)
	left := v.Parted != 0 && (self == nil || self.Going != 0)
	for debt := range v.Acks.Unacked() {
		if !left || v.beforeParting(debt) {
			return chain.Unconfirmed
		}
	}
	return chain.Consistent
}

func (v *View) beforeParting(debt acks.Debt) bool {
	return v.Acks.OwesMessages(debt.Member) || debt.First.Index <= acks.Index(v.Parted)
}

// SilentAtParting lists the other present members that have yet to acknowledge
// the owner's intend-to-part, or some message.
func (v *View) SilentAtParting() []wire.UID {
	var silent []wire.UID
	for debt := range v.Acks.Unacked() {
		if v.Parted != 0 && !debt.Departed && debt.Member != v.Self && v.beforeParting(debt) {
			silent = append(silent, debt.Member)
		}
	}
	return slices.Compact(silent)
}

// Defaulters lists the departed members that never acknowledged some message.
func (v *View) Defaulters() []wire.UID {
	var uids []wire.UID
	for debt := range v.Acks.Unacked() {
		if debt.Departed {
			uids = append(uids, debt.Member)
		}
	}
	return slices.Compact(uids)
}

// Owing names the former members whose missing acks keep the verdict unconfirmed.
func (v *View) Owing() []string {
	names := slices.Clone(v.Unconfirmed)
	for _, uid := range v.Defaulters() {
		names = append(names, v.Member(uid).Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// dismiss stops counting the missing acks of the former members of a name.
func (v *View) dismiss(name string) {
	if !slices.Contains(v.Owing(), name) {
		return
	}
	v.Unconfirmed = slices.DeleteFunc(slices.Clone(v.Unconfirmed), func(owing string) bool { return owing == name })
	for _, uid := range v.Defaulters() {
		if v.Member(uid).Name == name {
			v.Acks.Dismiss(uid)
		}
	}
	if !slices.Contains(v.Dismissed, name) {
		v.Dismissed = append(v.Dismissed, name)
	}
}
