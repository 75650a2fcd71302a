package node

import (
	"math/bits"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// freePasses is how often a member is sent what it lacks before each further time
// takes twice as long to come.
const freePasses = 3

type askerState uint8

const (
	unanswered askerState = iota
	answered              // as far as a paused member could, or under way
	resumed
)

// asker is another member's latest question. It is stored, since a member may read
// a question on one errand and be able to answer it on the next.
type asker struct {
	ask *wire.Packet
	askBody
	state askerState
	since time.Time // when we read it, or first could answer it

	turn time.Time // ours, to answer it
	pass *pass     // our answer, while it is under way
	// passes counts the answers with packets that anyone has begun since it last
	// caught up on its acks, and lastPass is when the last one began.
	passes   int
	lastPass time.Time
}

func (a *asker) code(c *wire.Codec) {
	var raw []byte
	if !c.Decoding() {
		raw = a.ask.Raw
	}
	c.Bytes(&raw, wire.MaxPacket)
	wire.Uint(c, &a.state)
	c.Time(&a.since)
	if c.Decoding() {
		var err error
		a.ask, err = wire.Parse(raw)
		c.Require(err == nil && wire.Decode(a.ask.Body, a.askBody.code) == nil)
	}
}

// woke brings back the times that a clock which has jumped left in the future.
func (a *asker) woke(now time.Time) {
	if a.lastPass.After(now) {
		a.lastPass = now
	}
	if a.pass != nil {
		a.pass.sentAt, a.pass.retry = now, acks.Backoff{}
	}
}

func (n *Node) codeAskers(c *wire.Codec) { wire.Slice(c, &n.askers, wire.Unbounded, (*asker).code) }

func (n *Node) asker(key wire.Key) *asker {
	if i := slices.IndexFunc(n.askers, func(a asker) bool { return a.key == key }); i >= 0 {
		return &n.askers[i]
	}
	return nil
}

// holderOf returns the present or former member with a key, or nil. One that was
// removed while it was away needs an answer too, to learn that.
func (n *Node) holderOf(key wire.Key) *membership.Member {
	if m := n.view.Roster.ByKey(key); m != nil {
		return m
	}
	if i := slices.IndexFunc(n.view.Former, func(m membership.Member) bool { return m.Key == key }); i >= 0 {
		return &n.view.Former[i]
	}
	return nil
}

// known reports whether a key is a member's, or was in this era or an earlier one.
func (n *Node) known(key wire.Key) bool {
	return n.holderOf(key) != nil || slices.Contains(n.gone, key)
}

// enlist notes another member's question.
func (n *Node) enlist(p *wire.Packet, body askBody) {
	a, m := n.asker(body.key), n.view.Roster.ByKey(body.key)
	replayed := a != nil && p.Counter <= a.ask.Counter
	if !n.known(body.key) || replayed || !p.Verify(body.key) {
		return
	}
	if a == nil {
		n.askers = append(n.askers, asker{})
		a = &n.askers[len(n.askers)-1]
	}
	if a.question != body.question {
		a.pass = nil // it has met another hole, and what we sent may lie in that
	}
	if m != nil && m.Added() && !n.lagsSince(m.UID, a.lastPass) {
		a.passes = 0
	}
	a.ask, a.askBody, a.state, a.since = p, body, unanswered, n.now
	n.dirty |= askersSection
}

// lagsSince reports whether a member has yet to ack something that we had at a time.
func (n *Node) lagsSince(uid wire.UID, t time.Time) bool {
	return slices.ContainsFunc(n.timers.lags, func(lag acks.Lag) bool { return lag.Member == uid && !lag.Since.After(t) })
}

// othersPiece lets the member that has begun to answer a question finish it.
func (n *Node) othersPiece(p *wire.Packet, b *piece) {
	i := slices.IndexFunc(n.askers, func(a asker) bool { return a.question == b.question })
	if i < 0 || p.Sender == n.view.Self {
		return
	}
	a := &n.askers[i]
	if a.state == unanswered && len(b.packets) > 0 {
		a.passes, a.lastPass = a.passes+1, n.now
	}
	switch {
	case b.ending == caughtUp:
		a.state, a.pass = resumed, nil
	case a.pass != nil && p.Sender > n.view.Self: // we began at once, and it will yield
	case a.state == resumed:
	case b.ending == allHeld && !n.Paused():
		a.state, a.since = unanswered, n.now // it has yet to be told where to read on
	default:
		a.state, a.pass = answered, nil
	}
	n.dirty |= askersSection
}

// turnFor returns when it is our turn to answer. Members take turns by rank: first
// those that can give all that is missing, then the paused, then the rest.
func (n *Node) turnFor(a *asker, p *pass) time.Time {
	policy := n.policy()
	step := policy.Grace / 2
	rank := n.rank(a.ask.Sender)
	wait := step*time.Duration(bits.Len(uint(rank))) + acks.AckDelay(wire.UID(rank), step) - step/2
	if n.Paused() {
		wait += step
	}
	if n.timers.hurried {
		wait = 0
	}
	if p.jumps {
		wait += policy.Timeout
	}
	turn := a.since.Add(wait)
	if extra := a.passes - freePasses; extra >= 0 && p.hasPackets {
		if paced := a.lastPass.Add(policy.Timeout << min(extra, 8)); paced.After(turn) {
			return paced
		}
	}
	return turn
}

// serve sends the next piece of each answer that falls to us.
func (n *Node) serve() error {
	n.askers = slices.DeleteFunc(n.askers, func(a asker) bool { return !n.known(a.key) })
	if !n.added() || n.view.Doubt != 0 {
		return nil
	}
	for i := range n.askers {
		a := &n.askers[i]
		if a.pass == nil && a.state == unanswered {
			n.answer(a)
		}
		if a.pass != nil {
			if err := n.sendPiece(a); err != nil {
				return err
			}
		}
	}
	return nil
}

// answer starts our answer to a question, if we have one and it is our turn.
func (n *Node) answer(a *asker) {
	if a.since.After(n.now) {
		a.since = n.now
	}
	p := n.plan(a.ask, a.key)
	switch {
	case p == nil || !p.hasPackets && p.ending == allHeld:
		// It should at least know how far we are, so that it begins no era without that.
		n.timers.again[0] = true
	default:
		a.turn = n.turnFor(a, p)
		if !n.due(a.turn) {
			return
		}
		a.pass = p
		if p.hasPackets {
			a.passes, a.lastPass = a.passes+1, n.now
		}
	}
	a.state, n.dirty = answered, n.dirty|askersSection
}

// reopenQuestions is for when we can answer better than we have.
func (n *Node) reopenQuestions() {
	for i := range n.askers {
		if a := &n.askers[i]; a.state == answered {
			a.state, a.pass, a.since, n.dirty = unanswered, nil, n.now, n.dirty|askersSection
		}
	}
}

// repairing reports whether a member is known to be paused, so that resends are of no use to it.
func (n *Node) repairing(uid wire.UID) bool {
	return len(n.askers) > 0 && slices.ContainsFunc(n.askers, func(a asker) bool {
		return a.ask.Sender == uid && n.stillPaused(&a, uid) && !n.timers.heard[uid].After(a.since)
	})
}

// serving reports whether an answer of ours is due or under way.
func (n *Node) serving() bool {
	return n.added() && n.view.Doubt == 0 && slices.ContainsFunc(n.askers, func(a asker) bool {
		return a.pass != nil || a.state == unanswered && a.turn.Sub(n.now) < 2*n.askWait()
	})
}
