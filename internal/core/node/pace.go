package node

import (
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// The committer gathers a crowd until no Join has come for crowdLull, and for
// crowdWait at most. A room with a short grace or timeout waits less.
const (
	crowdLull = 250 * time.Millisecond
	crowdWait = 4 * time.Second
)

// pace holds the timers by which a member saves a large room work.
type pace struct {
	crowd   crowd
	leavers map[wire.UID]time.Time // since when each has been next to be removed
	// prompt says that our next ack asks for the others', and prompted is the last
	// message for which one has.
	prompt   bool
	prompted journal.Seq
	// held times our ack while joiners wait, from our last packet. slowAt is when they
	// last did, or an ack last came late.
	held     stopwatch[time.Time]
	slowAt   time.Time
	admitted bool // joiners were waiting at the last Flush
	// anchor is an Invite of ours, and when the server last showed that it has it.
	anchor     wire.PacketID
	anchorSeen time.Time
}

// crowd is when the first and the last Join came that found another joiner
// pending, since the last Welcome. A lone joiner makes no crowd, and never waits.
type crowd struct{ first, last time.Time }

// paced adjusts the timers to a packet that the view has just taken in.
func (n *Node) paced(p *wire.Packet, r *view.Result) {
	t := &n.timers
	c := r.Change
	parting := c != nil && c.Rejected == "" && c.Notice == membership.Part
	if parting || p.Prompt && r.Fresh && p.Sender != n.view.Self {
		at := n.now.Add(acks.AckDelay(n.view.Self, min(n.crowdSpan(), n.ackSpan())))
		if t.ackAt.IsZero() || at.Before(t.ackAt) {
			t.ackAt = at
		}
	}
	if c == nil || c.Rejected != "" || !n.live {
		return
	}
	switch members := n.view.Roster.Members(); {
	case c.Kind == wire.Join && len(members) > 1 && !members[len(members)-2].Added():
		if t.pace.crowd.first.IsZero() {
			t.pace.crowd.first = n.now
		}
		t.pace.crowd.last = n.now
	case c.Kind == wire.Initial && c.Op == membership.OpAdd:
		t.pace.crowd = crowd{}
	case c.Kind == wire.Invite && c.By == n.view.Self:
		if _, ok := sharable(p); ok {
			n.FoundAnchor(n.now, p.ID)
		}
	}
}

// crowdSpan is the time over which a room of this size spreads its acks, even when
// someone waits for them.
func (n *Node) crowdSpan() time.Duration {
	if n.view.Roster.Protocol() < wire.Protocol2 {
		return 0 // older members would take the delay for a loss, and resend
	}
	return acks.Pace(len(n.view.Roster.Members()), n.policy().Timeout)
}

// ackSpan is the longest that a member of this room puts off an ack.
func (n *Node) ackSpan() time.Duration { return max(n.policy().Grace, n.crowdSpan()) }

// admitting reports whether a large room has joiners waiting, so that more packets
// are about to come.
func (n *Node) admitting() bool {
	op, _ := n.view.Roster.Work()
	return op == membership.OpAdd && n.crowdSpan() > 0
}

// holdAck reports whether an ack of membership packets alone should wait until the
// joiners are in, when one will do for them all.
func (n *Node) holdAck() bool {
	t := &n.timers
	if !n.admitting() || n.view.Acks.OwesMessages(n.view.Self) {
		t.pace.held = stopwatch[time.Time]{}
		return false
	}
	return !n.due(t.pace.held.watch(t.lastSent, n.now).Add(n.policy().Timeout / 4))
}

// noteSlowness looks for signs that acks are slow, given the resend plans that are
// to replace the present ones.
func (n *Node) noteSlowness(plans map[wire.UID]*resendPlan) {
	pace := &n.timers.pace
	slow := pace.admitted
	pace.admitted = n.admitting()
	for uid, old := range n.timers.resends {
		slow = slow || plans[uid] != old && n.now.Sub(old.since) > n.ackSpan()
	}
	if slow || pace.admitted {
		pace.slowAt = n.now
	}
}

// merelySlow reports whether an ack that has been missing since then is probably on
// its way: members are holding theirs, or some have come late within the last lull.
// Resends would slow a large room further, so they wait, for its timeout at most.
func (n *Node) merelySlow(since time.Time, lull time.Duration) bool {
	return n.crowdSpan() > 0 && !n.dueByEither(n.timers.pace.slowAt.Add(lull), since.Add(n.policy().Timeout))
}

// dueByEither is like due, for the earlier of two times.
func (n *Node) dueByEither(a, b time.Time) bool {
	if b.Before(a) {
		return n.due(b)
	}
	return n.due(a)
}

// AskAcks is for a member that waits for the acks of its messages. It sends its own
// at once, and with it asks the others not to sit out their grace.
func (n *Node) AskAcks() {
	n.AckNow()
	if t := &n.timers.pace; n.view.Roster.Protocol() >= wire.Protocol2 && t.prompted != n.LastMessage {
		t.prompt, t.prompted = true, n.LastMessage
	}
}

// prompting reports whether an ack should go now, to ask for the others'.
func (n *Node) prompting() bool {
	if !n.timers.pace.prompt {
		return false
	}
	n.timers.pace.prompt = false
	for debt := range n.view.Acks.Unacked() {
		if debt.Member != n.view.Self && !debt.Departed {
			return true
		}
	}
	return false
}

// holdAdd reports whether the next add should wait for more of a crowd. Every
// Welcome holds the whole group, and goes to everyone.
func (n *Node) holdAdd() bool {
	c, policy := n.timers.pace.crowd, n.policy()
	if c.first.IsZero() || n.cfg.Transient || n.view.Roster.Committer() != n.view.Self {
		return false
	}
	return !n.dueByEither(c.last.Add(min(crowdLull, policy.Grace/4)), c.first.Add(min(crowdWait, policy.Timeout/4)))
}

// heldLeaver returns the first pending removal that should wait, or 0. What a
// removed member has not acked stays unconfirmed for good, so one that is online
// gets a moment to ack.
func (n *Node) heldLeaver() (held wire.UID) {
	before, policy := n.timers.pace.leavers, n.policy()
	n.timers.pace.leavers = nil
	if op, _ := n.view.Roster.Work(); op != membership.OpRemove {
		return 0
	}
	n.timers.pace.leavers = map[wire.UID]time.Time{}
	for _, uid := range n.view.Roster.Pending(membership.OpRemove) {
		since, known := before[uid]
		if !known {
			since = n.now
		}
		n.timers.pace.leavers[uid] = since
		if held == 0 && n.view.Acks.OwesMessages(uid) && !n.due(since.Add(min(2*policy.Grace, policy.Timeout/2))) {
			held = uid
		}
	}
	return held
}
