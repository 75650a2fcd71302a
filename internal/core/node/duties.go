package node

import (
	"errors"
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// envelopeRoom is more than any envelope and signature take, without parents.
const envelopeRoom = 256

// act sends whatever is due. Nothing is, until we have caught up.
func (n *Node) act() error {
	if !n.live || n.cloned || n.view.Ended() {
		return nil
	}
	var err error
	if n.Paused() && !n.view.Halted() {
		err = n.serve() // first, since a new era waits for our answers
	}
	err = errors.Join(err, n.recovery())
	switch {
	case n.view.Halted():
	case n.Paused():
		if n.view.Self == 0 && n.outbox.control == 0 {
			err = errors.Join(err, n.govern()) // nobody answers a joiner that has not asked to join
		}
		err = errors.Join(err, n.ask(), n.sendPreviews())
		n.timers.unrepaired = n.alone()
	default:
		if err == nil && n.outbox.control == 0 && !n.outbox.holds(wire.Restart) {
			err = n.govern()
		}
		if n.added() {
			err = errors.Join(err, n.release(), n.serve(), n.acknowledge())
			n.resend()
		}
	}
	n.timers.hurried = false
	n.retryOutbox()
	// A packet that this server cannot carry is reported, and need not stop the rest.
	if errors.Is(err, transport.ErrTooLarge) {
		n.out.Trouble, err = err, nil
	}
	return err
}

// rank is our place, from 0, among the live members other than except.
func (n *Node) rank(except wire.UID) (rank int) {
	members := n.view.Roster.Members()
	for i := 0; i < len(members) && members[i].UID < n.view.Self; i++ {
		if members[i].Live() && members[i].UID != except {
			rank++
		}
	}
	return rank
}

// govern sends the next membership packet that falls to us, if any. They go
// one at a time, each after the echo of the last.
func (n *Node) govern() error {
	draft, ok := n.notice()
	if !ok && n.takesPart() {
		var err error
		if draft, ok, err = n.actor.NextHolding(n.view.Roster, n.situation(), membership.Hold{Adds: n.holdAdd(), From: n.heldLeaver()}); err != nil {
			return err
		}
		if ok {
			n.dirty |= keysSection
		}
	}
	if !ok {
		return nil
	}
	_, err := n.emitDraft(draft)
	return err
}

// takesPart reports whether we are in the roster, or still want and are able to be.
func (n *Node) takesPart() bool {
	if n.self() != nil {
		return true
	}
	return !n.leaving && n.obstacle() == nil
}

func (n *Node) situation() membership.Situation {
	return membership.Situation{Now: n.now, Transient: n.cfg.Transient, MaxBody: n.maxPacket - envelopeRoom - 64*len(n.ackParents())}
}

// notice returns the presence or removal notice that is due from us, if any.
func (n *Node) notice() (membership.Draft, bool) {
	self, roster := n.self(), n.view.Roster
	switch {
	case self == nil || self.Going != 0:
		return membership.Draft{}, false
	case !self.Added():
		return membership.Left.Draft(0), n.leaving
	}
	if draft, ok := n.mending(); ok { // before we leave, since nobody else may know of it
		return draft, true
	}
	switch {
	case n.leaving && !n.partSent:
		n.partSent = true
		return membership.Part.Draft(0), true
	case n.leaving && n.readyToLeave():
		return membership.Left.Draft(0), true
	}
	if joiner := n.unwelcome(); joiner != 0 {
		return roster.Refuse(joiner, membership.Refusal{Reason: membership.LookAlikeName, Clock: n.now}), true
	}
	stall, timeout := roster.Stall(), n.policy().Timeout
	since := n.timers.stall.watch(stall, n.now)
	if stall.Member != 0 && stall.Member != self.UID && n.due(since.Add(timeout+acks.Stagger(n.rank(stall.Member), timeout/2))) {
		return membership.Away.Draft(stall.Member), true
	}
	silent := n.silentMember()
	return membership.Evict.Draft(silent), silent != 0
}

// readyToLeave reports whether everyone has acked our parting and our messages,
// or we have waited twice as long as usual.
func (n *Node) readyToLeave() bool {
	if n.due(n.timers.parting.watch(true, n.now).Add(2 * n.policy().Timeout)) {
		return true
	}
	return len(n.view.SilentAtParting()) == 0 && n.view.Delivered(n.view.Self).Counter == n.sent[wire.MessageLane]
}

// silentMember returns a member to evict, or 0. If our own heartbeats are not
// coming back, the silence is ours and says nothing about anyone else.
func (n *Node) silentMember() wire.UID {
	after := n.policy().EvictAfter
	if after == 0 || n.now.Sub(n.timers.heard[n.view.Self]) > after*3/4 {
		return 0
	}
	rank := n.rank(0)
	for _, m := range n.view.Roster.Members() {
		since := n.liveSince
		if heard := n.timers.heard[m.UID]; heard.After(since) {
			since = heard
		}
		if m.Added() && m.Going == 0 && m.UID != n.view.Self && n.due(since.Add(after+acks.Stagger(rank, after/4))) {
			return m.UID
		}
	}
	return 0
}

// Quiet reports whether we have caught up, and all that we have sent has come
// back. Call it after Flush.
func (n *Node) Quiet() bool {
	switch {
	case !n.live:
		return false
	case n.cloned || n.view.Ended():
		return true
	case n.view.Halted():
		return !slices.ContainsFunc(n.outbox.packets(), func(p *wire.Packet) bool { return p.Kind.Lane() == wire.LooseLane })
	case n.serving() || n.outbox.holds(wire.Restart):
		return false
	case n.Paused():
		return n.timers.unrepaired
	case n.added():
		if _, unechoed := n.owed(); unechoed {
			return false
		}
	}
	return len(n.outbox.order) == 0
}
