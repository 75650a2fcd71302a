package node

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// causalHeads names the last message delivered from each sender, in a room
// whose claims do not already cover messages.
func (n *Node) causalHeads() []wire.Parent {
	if n.view.Chained() {
		return nil
	}
	return n.view.Heads()
}

// ackParents names what we have delivered and have yet to see ourselves ack.
// It always names our own last message, which shows up its loss to others.
func (n *Node) ackParents() []wire.Parent {
	self := n.view.Self
	parents := slices.DeleteFunc(n.causalHeads(), func(head wire.Parent) bool {
		return head.Sender != self && !n.timers.again[head.Sender] && n.view.Acks.Acked(self, head.Sender) >= acks.Index(head.Counter)
	})
	return parents[:min(len(parents), wire.MaxParents)]
}

// messageParents names our previous message, and what we have delivered since
// then. Explicit acks may be lost, so what they named does not count.
func (n *Node) messageParents() []wire.Parent {
	parents := slices.DeleteFunc(n.causalHeads(), func(head wire.Parent) bool {
		return head.Sender == n.view.Self || n.listedUpTo(head.Sender) >= head.Counter
	})
	parents = parents[:min(len(parents), wire.MaxParents-1)]
	if !n.view.Chained() && n.lastSealed.Counter > 0 {
		parents = append(parents, n.lastSealed)
		slices.SortFunc(parents, bySender)
	}
	return parents
}

func (n *Node) listedUpTo(sender wire.UID) wire.Counter {
	if i, found := slices.BinarySearchFunc(n.listed, wire.Parent{Sender: sender}, bySender); found {
		return n.listed[i].Counter
	}
	return 0
}

// noteAcked records what a new packet of ours acknowledges.
func (n *Node) noteAcked(p *wire.Packet) {
	t := &n.timers
	t.lastSent, t.ackAt, t.named[0] = n.now, time.Time{}, acks.Index(p.Claim.N)
	delete(t.again, 0)
	if p.Kind.Lane() == wire.ControlLane || p.Kind == wire.Message && n.view.Chained() {
		n.implied = p.Claim.N
	}
	for _, parent := range p.Parents {
		if delete(t.again, parent.Sender); parent.Sender == p.Sender {
			continue
		}
		t.named[parent.Sender] = acks.Index(parent.Counter)
		if p.Kind != wire.Message {
			continue
		}
		if i, found := slices.BinarySearchFunc(n.listed, parent, bySender); found {
			n.listed[i] = parent
		} else {
			n.listed = slices.Insert(n.listed, i, parent)
		}
	}
}

// owed reports whether there is something that no packet of ours acknowledges
// yet, and whether there is an ack of ours that has not come back.
func (n *Node) owed() (unsent, unechoed bool) {
	check := func(stream wire.UID, head acks.Index) {
		if echoed := n.view.Acks.Acked(n.view.Self, stream); echoed < head {
			unsent = unsent || n.timers.named[stream] < head
			unechoed = unechoed || n.timers.named[stream] > echoed
		}
	}
	check(0, acks.Index(n.view.Chain.Head().N))
	for _, head := range n.causalHeads() {
		check(head.Sender, acks.Index(head.Counter))
	}
	return unsent || len(n.timers.again)+len(n.timers.answers) > 0, unechoed || n.awaited != 0
}

// AckNow sends any ack that is owed without waiting out the grace period, and
// stops gathering a crowd. Questions are answered without waiting for our turn.
func (n *Node) AckNow() {
	n.timers.ackAt, n.timers.pace.crowd, n.timers.hurried = time.Unix(0, 1), crowd{}, true
}

// acknowledge sends an explicit ack when one is due.
func (n *Node) acknowledge() error {
	t, policy := &n.timers, n.policy()
	unsent, unechoed := n.owed()
	switch {
	case !unsent:
		t.ackAt = time.Time{}
	case t.ackAt.IsZero() && !n.holdAck():
		t.ackAt = n.now.Add(acks.AckDelay(n.view.Self, n.ackSpan()))
	}
	if !unechoed {
		t.ackRetry = acks.Backoff{}
	}
	retry := unechoed && n.retry(&t.ackRetry, n.retryWaits())
	legacy, asks := n.legacyAckDue()
	beat := policy.Heartbeat > 0 && n.due(t.lastSent.Add(policy.Heartbeat))
	prompt := n.prompting()
	if !prompt && !retry && !legacy && !beat && (t.ackAt.IsZero() || !n.due(t.ackAt)) {
		return nil
	}
	body := view.Body{Sealing: n.view.Sealing(n.sent[wire.MessageLane])}
	n.legacyAck(&body, asks)
	h := n.header(wire.Ack)
	h.Prompt = prompt
	if _, err := n.emit(n.signer, wire.Envelope(h, n.ackParents()), wire.Encode(body.Layout(wire.Ack))); err != nil {
		return err
	}
	return n.acknowledge() // to set the timers for what comes next
}
