package node

import (
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// receive takes in the next packet in server order.
func (n *Node) receive(p *wire.Packet) {
	switch {
	case n.observe(p), n.cloned, n.view.Ended():
	case p.Kind.Lane() == wire.RepairLane:
		n.repair(p)
	case n.Paused() && !n.view.Halted():
		n.overhear(p)
	default:
		n.take(p)
	}
}

// take gives the view a packet that follows on all that it has, and acts on the result.
func (n *Node) take(p *wire.Packet) {
	v := n.view
	// We know our echo by its bytes. Our copy also spares a signature check.
	pending := n.outbox.bySlot[p.Slot()]
	echo := pending != nil && pending.ID == p.ID
	underOurName := p.Kind != wire.Join && p.Sender == v.Self && v.SameEra(&p.Header)
	unrecorded := underOurName && (pending != nil || p.Counter > n.sent[p.Kind.Lane()])
	switch {
	case n.cloned || v.Ended() || n.staleQuestion(p):
		return
	case echo:
		p = pending
	case v.Chain.Head().N == 0:
		return // the only Genesis for us is our own
	case unrecorded && p.Verify(v.Owner):
		// We signed this, and have no record of it. Going on would sign other
		// packets under the same counters.
		n.cloned = true
		return
	}

	halted := v.Halted()
	r := v.Step(p)
	takenIn := r.Fate != view.Junk && r.Fate != view.Unheeded
	if echo && (takenIn || p.Kind.Lane() == wire.LooseLane) {
		n.dequeue(p)
	}
	switch {
	case r.Recovery != nil:
		n.follow(p, r.Recovery)
	case r.Witnessed:
		s := p.Statement()
		n.j.Append(journal.Record{Type: journal.TypeWitness, Witness: &s})
	case r.Fate == view.Duplicate && !n.Paused():
		n.duplicate(p)
	case r.Fate == view.Junk && p.ID == v.Chain.Head().ID:
		n.resent(acks.ChainMark(v.Chain.Head().N), 0) // a resend that has no slot to fill
	case r.Fate == view.Junk && !v.SameEra(&p.Header):
		n.witnessPast(p.Statement())
		n.noteStraggler(p)
	case r.Fate == view.Unheeded && halted && p.Sender != v.Self && p.Claim.ID != (wire.PacketID{}):
		// Halted members claim no pId, and so do not set each other off.
		n.remind(p, r.Fresh)
	}
	if r.Fresh {
		n.timers.heard[p.Sender] = n.now
		if p.Sender == v.Self {
			n.timers.ackRetry, n.awaited = acks.Backoff{}, 0
		}
	}
	if r.Answer && p.Sender != v.Self {
		n.timers.again[0] = true
	}
	switch p.Kind {
	case wire.Ack:
		n.hearLegacy(p, &r)
		if r.Fresh && r.Fate == view.Loose && p.Sender != v.Self && !n.Paused() {
			n.dropPreviews(v.Member(p.Sender).Key)
		}
	case wire.Recover:
		n.heed(p, r.Fresh)
	case wire.Alarm:
		if body, err := view.ParseBody(p); err == nil && body.Conflict != nil {
			n.witness(*body.Conflict) // whatever the era of the alarm itself
		}
	}
	if r.Change != nil {
		n.changed(p, r.Change)
	}
	n.paced(p, &r)
	for i := range r.Delivered {
		n.deliver(&r.Delivered[i], p)
	}
	if n.view.Ended() {
		n.depart()
	}
}

// changed follows a chained membership packet.
func (n *Node) changed(p *wire.Packet, c *membership.Change) {
	v := n.view
	n.actor.Observe(v.Roster, c)
	n.dirty |= rosterSection
	ourJoin := c.Kind == wire.Join && c.Target == v.Self
	if c.Op != 0 || c.Outcome != 0 || ourJoin || len(c.Removed) > 0 {
		n.dirty |= keysSection
	}
	if secret, ok := n.actor.Secret(); ok && c.NewEpoch() {
		n.ring.Add(v.Roster.Epoch(), secret)
	}
	if c.NewEpoch() {
		n.rescueStale()
	}
	if w := c.Withdrawn; w != nil && c.By == v.Self {
		n.unwithdraw(w.Lane, w.Packet.Counter)
	}
	for _, m := range c.Removed {
		n.dropPreviews(m.Key)
	}
	n.invited = n.invited || p.ID == n.Invitation.Packet
	if join := n.outbox.bySlot[wire.Slot{Counter: 1}]; join != nil && !v.Roster.Invited(n.Invitation.Key) {
		n.dequeue(join)
	}
	if c.Rejected == "" && c.Target == v.Self && c.Notice >= membership.Left {
		n.AckNow()
	}
	if v.Judges() {
		n.report(c)
	}
}

func (n *Node) report(c *membership.Change) {
	at := n.view.Chain.Head().N
	for _, m := range c.Added {
		n.timers.heard[m.UID] = n.now
		n.event(Event{Type: EventMemberAdded, UID: m.UID, Position: at})
	}
	for _, m := range c.Removed {
		delete(n.timers.heard, m.UID)
		if m.Added() && c.Kind != wire.Restart { // follow reports those
			reason := map[membership.Notice]string{membership.Left: "left", membership.Evict: "evicted"}[m.Going]
			if reason == "" {
				reason = "removed"
			}
			n.event(Event{Type: EventMemberRemoved, UID: m.UID, Position: at, Reason: reason})
		}
	}
	switch {
	case c.Overtaken:
		n.event(Event{Type: EventOvertaken, UID: c.By, Position: at, Reason: c.Op.String()})
	case c.Rejected != "":
	case c.NewEpoch():
		n.event(Event{Type: EventEpoch, UID: c.By, Position: at, Reason: c.Op.String()})
	case c.Notice == membership.Away:
		n.event(Event{Type: EventMemberAway, UID: c.Target, Position: at})
	case c.Notice == membership.Back:
		n.event(Event{Type: EventMemberBack, UID: c.Target, Position: at})
	}
}

// deliver opens a message and stores its text. p is the packet just received,
// which is that message unless it was held.
func (n *Node) deliver(d *view.Delivery, p *wire.Packet) {
	v := n.view
	if v.Since == 0 || d.Epoch < v.Since {
		return // it was sealed before we came
	}
	if d.Void {
		if d.Sender == v.Self {
			n.settled(d, false)
		}
		return
	}
	m := &journal.Message{ID: d.ID, Sender: d.Sender, Epoch: d.Epoch, Head: v.Chain.Head().N, Mark: d.Mark}
	if v.Chained() {
		m.Position = m.Head
	}
	var err error
	if p.ID != d.ID {
		held, _ := n.j.InSlot(d.Slot())
		m.Position = held.Position
		p, err = wire.Parse(held.Packet)
	}
	if err == nil {
		m.Salt, m.Text, err = n.ring.Open(p)
	}
	m.Unreadable = err != nil
	if m.Unreadable && !slices.Contains(n.unreadable, d.Sender) {
		n.unreadable = append(n.unreadable, d.Sender)
	}
	n.keep(m)
	n.event(Event{Type: EventMessage, First: n.LastMessage, Last: n.LastMessage})
	if d.Sender == v.Self && !n.settled(d, !m.Unreadable) {
		n.out.Sent = append(n.out.Sent, Sent{ID: d.ID, Seq: n.LastMessage})
	}
	if len(n.waiting) > 0 && !m.Unreadable {
		sender := v.Member(d.Sender).Key
		n.stopWaiting(func(w Waiting) bool { return w.salt == m.Salt && w.Sender == sender })
	}
}

func (n *Node) keep(m *journal.Message) {
	n.LastMessage = n.j.Append(journal.Record{Type: journal.TypeMessage, Message: m})
}
