package view

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// A prune forgets the members that were removed before its checkpoint, so that a
// room's state does not grow with its visitors.
//
// Where messages are not chained, that takes everyone's word. Until a member has
// seen all our acks of a removed member's messages, it may resend them, and we need
// their author's key to ack them again. So each Ack's Sealing stays before the
// removal until its sender has seen those messages fully acked.

// Sealing returns the oldest epoch in which a message that the owner has sent, or
// may have to resend for a removed member, is under way. sent counts its own.
func (v *View) Sealing(sent wire.Counter) wire.Epoch {
	oldest := v.Roster.Epoch()
	if last := v.Delivered(v.Self); last.Counter < sent {
		oldest = last.Epoch
	}
	if v.Chained() || v.Roster.Protocol() < wire.Protocol2 {
		return oldest
	}
	for debt := range v.Acks.Unacked() {
		if author := debt.First.Stream; author != 0 && !debt.Departed && v.Roster.Member(author) == nil {
			oldest = min(oldest, v.Delivered(author).Epoch)
		}
	}
	return oldest
}

// Forgettable returns the former members that nothing ties to the present: no
// missing ack, no evidence, and no message that may yet come.
func (v *View) Forgettable() map[wire.UID]bool {
	if !v.Chained() && (v.Roster.Protocol() < wire.Protocol2 || !v.Whole()) {
		return nil
	}
	settled := v.Roster.Epoch()
	for _, m := range v.Roster.Members() {
		if m.Added() && m.UID != v.Self && !v.Chained() {
			settled = min(settled, max(m.Since, v.peer(m.UID).sealing))
		}
	}
	free := map[wire.UID]bool{}
	for _, m := range v.Former {
		removed := cmp.Or(v.peer(m.UID).sealing, v.Roster.Epoch())
		free[m.UID] = m.UID != v.Self && (removed <= settled || !m.Added())
	}
	for debt := range v.Acks.Unacked() {
		delete(free, debt.Member)
		delete(free, debt.First.Stream)
	}
	for _, e := range v.Caught {
		delete(free, e.A.Statement.Sender)
	}
	return free
}

// Forget drops the Forgettable members that kept, the view at a checkpoint, has
// no trace of, and that came before it.
func (v *View) Forget(kept *View) {
	free := v.Forgettable()
	gone := func(uid wire.UID) bool { return free[uid] && kept.forgotten(uid) }
	v.Former = slices.DeleteFunc(v.Former, func(m membership.Member) bool { return gone(m.UID) })
	v.peers = slices.DeleteFunc(v.peers, func(p *peer) bool { return gone(p.uid) })
	v.Acks.Forget(gone)
}

// forgotten reports whether a UID is that of a member that was removed before the
// anchor, and of which nothing is kept.
func (v *View) forgotten(uid wire.UID) bool {
	_, known := v.findPeer(uid)
	return !known && uid <= v.Roster.LastUID() && v.Roster.Member(uid) == nil
}

// concerns reports whether a parent is a message that the owner must have. Those
// from before it was added are not, nor are those of a forgotten member.
func (v *View) concerns(parent wire.Parent) bool {
	return parent.Epoch >= v.Since && !v.unmet(parent.Sender) && (v.Roster.Protocol() < wire.Protocol2 || !v.forgotten(parent.Sender))
}
