package view

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Fate is what became of a packet.
type Fate uint8

// The fates.
const (
	// Junk is not from anyone entitled to send it here, or is out of bounds.
	Junk Fate = iota
	// Duplicate has a slot that is already filled. Its signature is unchecked.
	Duplicate
	// Chained is interesting, and now the head.
	Chained
	// Loose is valid and not chained. It is recorded if it told us anything.
	Loose
	// Unheeded is signed by a member, and has no place in the view: that is halted,
	// perhaps by this very packet, or its sender is in another era or not in the room.
	Unheeded
)

// Result is what one packet did.
type Result struct {
	Fate Fate
	// Fresh says that the packet is no replay, and so a sign of life.
	Fresh bool
	// Answer says that its sender's chain is not ours, and it needs our claim.
	Answer bool
	// Question, if its Member is set, is the answer that the packet asks for.
	Question Answer
	// Witnessed says that only its statement counted, so that is what to record.
	Witnessed bool
	// Change is set for a chained membership packet.
	Change *membership.Change
	// Delivered lists messages now delivered. It is good until the next Step.
	Delivered []Delivery
	// Recovery is set by a Restart. Its View replaces this one.
	Recovery *Recovery
}

// Step takes in the next packet in server order.
func (v *View) Step(p *wire.Packet) (r Result) {
	v.delivered = v.delivered[:0]
	if p.Room != v.Room || v.Ended() || p.Kind.Lane() == wire.RepairLane {
		return r
	}
	switch {
	case p.Kind == wire.Restart:
		v.restart(p, &r)
	case !v.SameEra(&p.Header) || p.Protocol > v.Roster.Protocol(): // junk
	case p.Kind.Lane() == wire.LooseLane:
		v.loose(p, &r)
	case v.Halted():
		if m := v.Roster.Member(p.Sender); m != nil && p.Verify(m.Key) {
			r.Fate = Unheeded
		}
	case p.Kind != wire.Message:
		v.control(p, &r)
	case v.Chained():
		v.chainedMessage(p, &r)
	default:
		v.causalMessage(p, &r)
	}
	// A packet that we do not take in may still be a member's word about its chain.
	switch {
	case r.Fate != Junk || v.Member(p.Sender) == nil: // it is taken in, or no member's
	case v.lateDoubter(p):
		r.Fate = Unheeded
		v.log.Record(p, wire.Claim{})
	case v.Witness(p.Statement()):
		r.Fate, r.Witnessed = Unheeded, true
	}
	r.Delivered = v.delivered
	return r
}

// signed checks the signature of a message or loose packet from a member.
func (v *View) signed(p *wire.Packet) bool {
	key, entitled := v.Roster.Signer(p, nil)
	deferred := v.Lazy && p.Kind <= wire.Read && v.Chain.Check(p.Claim) == chain.Agrees
	return entitled && (deferred || p.Verify(key))
}

// admit applies the duplicate rule to a packet of a chained kind.
func (v *View) admit(p *wire.Packet, r *Result) (*chain.Counters, bool) {
	if v.Chained() && len(p.Parents) > 0 {
		return nil, false
	}
	if founds := p.Kind == wire.Genesis && v.Chain.Head().N == 0; founds || p.Kind == wire.Join {
		return nil, p.Counter == 1
	}
	if v.Roster.Member(p.Sender) == nil {
		return nil, false
	}
	counters := &v.peer(p.Sender).control
	if p.Kind == wire.Message {
		counters = &v.peer(p.Sender).messages
	}
	if counters.Has(p.Counter) {
		r.Fate = Duplicate
	}
	return counters, counters.Admits(p.Counter)
}

// link weighs the claim of a valid new packet and, unless that halts the view,
// chains the packet.
func (v *View) link(p *wire.Packet, r *Result) bool {
	r.Fresh = true
	hole := v.Hole
	// A joiner's claim is no ack, and nobody waits for it. It can still show a fork.
	if m := v.Roster.Member(p.Sender); m != nil && (m.Added() || v.Chain.Check(p.Claim) == chain.Differs) {
		v.weigh(p, r)
	}
	if v.Halted() || v.Hole != hole {
		r.Fate = Unheeded
		v.log.Record(p, wire.Claim{})
		return false
	}
	r.Fate = Chained
	v.log.Record(p, v.Chain.Append(p.ID))
	return true
}

// grown finishes the step of a chained packet.
func (v *View) grown(r *Result) {
	v.Acks.Chained(v.Chain.Head().N)
	for _, s := range v.Chain.Reached() {
		claim, _ := s.At(v.Chain.Head().N)
		v.judge(&s, claim, r)
	}
}

func (v *View) chainedMessage(p *wire.Packet, r *Result) {
	// A message that claims more than came before it has overtaken its parents.
	// They can never come now, since it takes a place among them.
	early := p.Claim.N > v.Chain.Head().N
	counters, ok := v.admit(p, r)
	if !ok || !v.signed(p) || !v.link(p, r) {
		return
	}
	counters.Add(p.Counter)
	if !early {
		v.hold(&v.peer(p.Sender).queue, asMessage(p))
	}
	v.deliverChained(v.peer(p.Sender))
	v.grown(r)
}

// deliverChained delivers a sender's chained messages. The chain already orders
// each after all that its sender had seen. It waits only for that sender's earlier
// ones, if they were lost on the way.
func (v *View) deliverChained(sender *peer) {
	queue := &sender.queue
	for held := queue.Held(); len(held) > 0 && held[0].Counter <= sender.messages.Floor(); held = queue.Held() {
		v.deliver(queue, acks.ChainMark(v.Chain.Head().N))
	}
}

// withdraw fills the place of a packet that its sender has given up, unless the
// packet has come first.
func (v *View) withdraw(by wire.UID, w *membership.Withdrawal) {
	sender := v.peer(by)
	void := acks.Message{Parent: w.Packet, Parents: w.After}
	void.Sender = by
	switch counter := w.Packet.Counter; {
	case w.Lane == wire.ControlLane:
		if sender.control.Admits(counter) {
			sender.control.Add(counter)
		}
	case v.Chained():
		if sender.messages.Admits(counter) {
			sender.messages.Add(counter)
			v.hold(&sender.queue, void)
			sender.queue.Withdraw(counter)
			v.deliverChained(sender)
		}
	case v.Judges() && void.Epoch >= v.Since && !sender.queue.Has(counter) && sender.queue.Fits(void):
		v.hold(&sender.queue, void)
		sender.queue.Withdraw(counter)
	}
}

func (v *View) control(p *wire.Packet, r *Result) {
	counters, ok := v.admit(p, r)
	if !ok {
		return
	}
	body, err := membership.ParseBody(p)
	if err != nil {
		return
	}
	if key, entitled := v.Roster.Signer(p, body); !entitled || !p.Verify(key) || !v.link(p, r) {
		return
	}
	if p.Kind == wire.Genesis {
		counters = &v.peer(p.Sender).control
	}
	if counters != nil {
		counters.Add(p.Counter)
		v.ackParents(p)
	}
	r.Change = v.Roster.Apply(p, body)
	v.changed(r.Change)
	v.grown(r)
	v.deliverReady()
}

// changed carries a change of the roster over to the acks.
func (v *View) changed(c *membership.Change) {
	for _, m := range c.Added {
		v.Acks.Enter(m.UID, m.Since)
	}
	for _, m := range c.Removed {
		if v.Awaits(m.UID) {
			v.Overruled = cmp.Or(v.Overruled, v.Doubt)
		}
		v.Former = append(v.Former, m)
		v.Acks.Depart(m.UID)
		v.Chain.Forget(m.UID)
		p := v.peer(m.UID)
		v.holding -= len(p.queue.Held())
		*p = peer{uid: m.UID, sealing: v.Roster.Epoch(), queue: acks.NewQueue(p.queue.Last()), removedAt: v.Chain.Head().N}
	}
	switch {
	case c.Rejected != "":
	case c.Notice == membership.Left:
		v.Acks.Depart(c.By)
	case c.Notice == membership.Part && c.By == v.Self:
		v.Parted = v.Chain.Head().N
	case c.Notice == membership.Dismiss:
		v.dismiss(c.Dismissed)
	case c.Notice == membership.Withdraw:
		v.withdraw(c.By, c.Withdrawn)
	case c.Notice == membership.Upgrade && v.Doubt != 0:
		v.Pause()
	}
	v.findSelf()
	v.settleDoubt()
}

func (v *View) findSelf() {
	if v.Since == 0 && !v.Observer() {
		if m := v.Roster.ByKey(v.Owner); m != nil {
			v.Self, v.Since = m.UID, m.Since
		}
	}
}

func (v *View) loose(p *wire.Packet, r *Result) {
	body, err := ParseBody(p)
	if err != nil || !v.signed(p) {
		return
	}
	sender := v.peer(p.Sender)
	r.Fate, r.Fresh = Loose, p.Counter > sender.loose
	sender.loose = max(sender.loose, p.Counter)
	news, lacked := false, len(sender.ahead)
	if v.Halted() {
		r.Fate = Unheeded
	} else {
		news = v.weigh(p, r)
	}
	if !v.Halted() {
		news = v.converse(p, &body, r) || news
		sender.sealing = max(sender.sealing, body.Sealing)
		news = v.ackParents(p) || news
		if r.Fresh && len(sender.ahead) > lacked {
			r.Answer = true
		}
		for _, mark := range body.Read {
			news = v.Acks.Read(p.Sender, mark) || news
		}
	}
	if p.Kind == wire.Alarm {
		news = v.alarm(p, &body) || news
	}
	if news {
		v.log.Record(p, wire.Claim{})
	}
}

// Catch keeps proof that a member signed two packets under one counter, and
// reports whether it is valid and the first against that member.
func (v *View) Catch(e chain.Evidence) bool {
	s := &e.A.Statement
	m := v.Member(s.Sender)
	if m == nil || slices.ContainsFunc(v.Caught, func(old chain.Evidence) bool { return old.A.Key == m.Key }) {
		return false
	}
	if proof, _, err := e.Check(); err != nil || proof == chain.Diverged || e.A.Key != m.Key || s.Room != v.Room {
		return false
	}
	v.Caught = append(v.Caught, e)
	return true
}
