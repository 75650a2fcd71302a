package node

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
)

// staleEpochs is how many epochs a message may wait in the outbox before it is
// sealed again. Members keep the secrets of twice as many.
const staleEpochs = seal.EpochsKept / 2

// withdraw takes a packet out of the outbox. Its counter is spent, and later packets
// wait for it, so a Withdraw notice has to fill its place.
func (n *Node) withdraw(p *wire.Packet) {
	n.dequeue(p)
	if p.Kind.Lane() == wire.LooseLane || p.Sender == 0 {
		return
	}
	w := membership.Withdrawal{Lane: p.Kind.Lane(), Packet: wire.Parent{Sender: p.Sender, Counter: p.Counter, Epoch: p.Epoch, ID: p.ID}}
	if i := slices.IndexFunc(p.Parents, func(m wire.Parent) bool { return m.Sender == p.Sender }); i >= 0 && p.Kind == wire.Message {
		w.After = p.Parents[i : i+1]
	}
	n.withdrawals, n.dirty = append(n.withdrawals, w), n.dirty|unsentSection
}

// dropOversized fails the packets that the server will not take, each alone.
func (n *Node) dropOversized() {
	for _, p := range n.outbox.packets() {
		if len(p.Raw) <= n.maxPacket {
			continue
		}
		n.withdraw(p)
		if p.Kind == wire.Message {
			n.giveUpPacket(p, true)
		}
	}
}

// giveUpPacket keeps the text of a message of ours that the room will never take.
func (n *Node) giveUpPacket(p *wire.Packet, tooLarge bool) {
	if slices.ContainsFunc(n.waiting, func(w Waiting) bool { return w.ticket == p.ID }) {
		return // its text has been saved
	}
	salt, text, err := n.ring.Open(p)
	n.giveUpText(p.ID, &journal.Message{Epoch: p.Epoch, Salt: salt, Text: text, Unreadable: err != nil, TooLarge: tooLarge})
}

// rescueStale saves the texts of our messages whose epoch is slipping out of reach,
// to be sealed again unless they still arrive in time.
func (n *Node) rescueStale() {
	for _, p := range n.outbox.packets() {
		if p.Kind != wire.Message || p.Epoch+staleEpochs != n.view.Roster.Epoch() {
			continue
		}
		salt, text, err := n.ring.Open(p)
		if err != nil {
			continue
		}
		n.waiting = append(n.waiting, Waiting{Sender: n.view.Owner, Text: text, Time: n.now, salt: salt, ticket: p.ID, after: p.Counter})
		n.dirty |= unsentSection
		if n.view.Roster.Protocol() != wire.Protocol1 { // there, it must fill its place itself
			n.withdraw(p)
		}
	}
}

// settled notes that a message of ours has taken its place, and reports whether its
// text is to be sent again.
func (n *Node) settled(d *view.Delivery, readable bool) (again bool) {
	n.unwithdraw(wire.MessageLane, d.Counter)
	i := slices.IndexFunc(n.waiting, func(w Waiting) bool { return w.after == d.Counter })
	if i < 0 || readable {
		return false
	}
	n.waiting[i].after, n.dirty = 0, n.dirty|unsentSection
	return true
}

func (n *Node) unwithdraw(lane wire.Lane, counter wire.Counter) {
	done := func(w membership.Withdrawal) bool { return w.Lane == lane && w.Packet.Counter == counter }
	if slices.ContainsFunc(n.withdrawals, done) {
		n.withdrawals, n.dirty = slices.DeleteFunc(n.withdrawals, done), n.dirty|unsentSection
	}
}

// abandonOutbox gives up on our packets that the room will never take. The
// texts among them stay in the log, marked as unsent.
func (n *Node) abandonOutbox() {
	if n.GivenUp {
		return // that has done it
	}
	self := n.view.Self
	for counter := n.view.Delivered(self).Counter + 1; counter <= n.sent[wire.MessageLane]; counter++ {
		slot := wire.Slot{Sender: self, Lane: wire.MessageLane, Counter: counter}
		p := n.outbox.bySlot[slot]
		if p == nil { // it was echoed, and waits for an earlier one
			held, _ := n.j.InSlot(slot)
			p, _ = wire.Parse(held.Packet)
		}
		if p != nil {
			n.giveUpPacket(p, false)
		}
	}
	// A text that was sealed before may have reached the branch that is kept.
	n.giveUpWaiting(func(w Waiting) bool { return w.after != 0 })
	for _, p := range n.outbox.packets() {
		n.dequeue(p)
	}
	n.out.Publish, n.withdrawals, n.dirty = nil, nil, n.dirty|unsentSection
	n.ring.DropBefore(n.view.Roster.Epoch() + 1)
}

// depart gives up all that we have yet to send, when our part in the room ends.
func (n *Node) depart() {
	n.abandonOutbox()
	n.giveUpWaiting(func(Waiting) bool { return true })
	n.stopWaiting(func(Waiting) bool { return true })
}
