package view

import (
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Delivery is a message whose turn has come. It is for the owner only if its
// Epoch is not before the view's Since.
type Delivery struct {
	wire.Parent
	Mark acks.Mark // what a member must acknowledge to have acked it
	Void bool      // its sender has withdrawn it, so there is nothing to show
}

// Slot returns the message's slot.
func (d *Delivery) Slot() wire.Slot { return messageSlot(d.Parent) }

func messageSlot(m wire.Parent) wire.Slot {
	return wire.Slot{Sender: m.Sender, Lane: wire.MessageLane, Counter: m.Counter}
}

func streamMark(m wire.Parent) acks.Mark {
	return acks.Mark{Stream: m.Sender, Index: acks.Index(m.Counter)}
}

func asMessage(p *wire.Packet) acks.Message {
	return acks.Message{Parent: wire.Parent{Sender: p.Sender, Counter: p.Counter, Epoch: p.Epoch, ID: p.ID}, Parents: p.Parents}
}

func (v *View) hold(queue *acks.Queue, m acks.Message) {
	queue.Push(m)
	v.holding++
}

func (v *View) deliver(queue *acks.Queue, mark acks.Mark) wire.Parent {
	void := queue.Withdrawn(queue.Held()[0].Counter)
	m := queue.Pop()
	v.holding--
	if !void || mark.Stream != 0 {
		v.Acks.Delivered(mark, m.Epoch)
	}
	v.delivered = append(v.delivered, Delivery{m.Parent, mark, void})
	return m.Parent
}

// causalMessage takes in a message in a room that does not chain them.
func (v *View) causalMessage(p *wire.Packet, r *Result) {
	author := v.Member(p.Sender)
	if author == nil || !v.Judges() || p.Epoch < v.Since {
		return
	}
	queue := &v.peer(p.Sender).queue
	if queue.Has(p.Counter) {
		r.Fate = Duplicate
		return
	}
	follows := func(parent wire.Parent) bool { return parent.Sender == p.Sender && parent.Counter == p.Counter-1 }
	orphan := p.Counter > 1 && !slices.ContainsFunc(p.Parents, follows)
	if orphan || !queue.Fits(asMessage(p)) {
		return
	}
	if v.Roster.Member(p.Sender) == nil {
		// A removed member has no voice, except for what a present one has
		// already delivered: without that, we could never deliver its replies.
		if !v.wanted(p) || !p.Verify(author.Key) {
			return
		}
	} else {
		if !v.signed(p) {
			return
		}
		r.Fresh = true
		if v.weigh(p, r); !v.Halted() {
			v.ackParents(p)
		}
	}
	v.log.Record(p, wire.Claim{})
	if v.Halted() {
		r.Fate = Unheeded
		return
	}
	r.Fate = Loose
	v.hold(queue, asMessage(p))
	v.deliverReady()
}

func (v *View) wanted(p *wire.Packet) bool {
	return slices.ContainsFunc(v.peers, func(acker *peer) bool {
		return slices.ContainsFunc(acker.ahead, func(m wire.Parent) bool { return m.Sender == p.Sender && m.Counter >= p.Counter })
	})
}

// has reports whether we have delivered a message under parent's counter, and
// whether it is the same message.
func (v *View) has(parent wire.Parent) (delivered, same bool) {
	last := v.Delivered(parent.Sender)
	if parent.Counter >= last.Counter {
		return parent.Counter == last.Counter, parent.ID == last.ID
	}
	id, kept := v.log.ID(messageSlot(parent))
	return true, !kept || id == parent.ID
}

func (v *View) ready(queue *acks.Queue) bool {
	if len(queue.Held()) == 0 {
		return false
	}
	m, last := &queue.Held()[0], queue.Last()
	skips := last.Counter != 0 && m.Counter != last.Counter+1
	if m.Epoch > v.Roster.Epoch() || skips {
		return false
	}
	return !slices.ContainsFunc(m.Parents, func(parent wire.Parent) bool {
		delivered, same := v.has(parent)
		return (!delivered || !same) && v.concerns(parent)
	})
}

// deliverReady delivers every unchained message whose parents are delivered.
func (v *View) deliverReady() {
	for progress := !v.Chained(); progress && v.holding > 0; {
		progress = false
		for _, p := range v.peers {
			for v.ready(&p.queue) {
				mark := streamMark(p.queue.Held()[0].Parent)
				m := v.deliver(&p.queue, mark)
				v.Acks.Ack(m.Sender, mark)
				v.countAcksAhead(m)
				progress = true
			}
		}
	}
}

// countAcksAhead counts the acks of m that came before m did.
func (v *View) countAcksAhead(m wire.Parent) {
	for _, acker := range v.peers {
		for i, parent := range acker.ahead {
			if parent.Sender == m.Sender && parent.Counter <= m.Counter {
				acker.ahead = slices.Delete(acker.ahead, i, i+1)
				v.ackParent(acker, parent)
				break
			}
		}
	}
}

// ackParents counts a packet's parents as its sender's acks, and reports
// whether any was news.
func (v *View) ackParents(p *wire.Packet) (news bool) {
	if v.Chained() || !v.Judges() {
		return false
	}
	for _, parent := range p.Parents {
		if v.concerns(parent) {
			news = v.ackParent(v.peer(p.Sender), parent) || news
		}
	}
	return news
}

func (v *View) ackParent(acker *peer, parent wire.Parent) (news bool) {
	delivered, same := v.has(parent)
	switch {
	case delivered && same:
		return v.Acks.Ack(acker.uid, streamMark(parent))
	case delivered:
		news, acker.disputes = !acker.disputes, true
		return news
	}
	switch i := slices.IndexFunc(acker.ahead, func(m wire.Parent) bool { return m.Sender == parent.Sender }); {
	case i < 0 && len(acker.ahead) < wire.MaxMembers:
		acker.ahead = append(acker.ahead, parent)
	case i >= 0 && acker.ahead[i].Counter < parent.Counter:
		acker.ahead[i] = parent
	default:
		return false
	}
	return true
}
