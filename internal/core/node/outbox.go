package node

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

const (
	// maxOutboxBytes bounds the packets that wait for their echo.
	maxOutboxBytes = 16 << 20
	// retryPackets bounds one retry, so that a server that is merely slow is not
	// buried under copies.
	retryPackets = 256
)

// outbox holds our packets until the server echoes them.
type outbox struct {
	order   []*wire.Packet // may still hold removed ones, but never first
	bySlot  map[wire.Slot]*wire.Packet
	bytes   int
	control int // membership packets among them
	retry   acks.Backoff
}

func (o *outbox) add(p *wire.Packet) {
	if o.bySlot == nil {
		o.bySlot = map[wire.Slot]*wire.Packet{}
	}
	o.order, o.bySlot[p.Slot()] = append(o.order, p), p
	o.tally(p, 1)
}

func (o *outbox) tally(p *wire.Packet, sign int) {
	o.bytes += sign * len(p.Raw)
	if p.Kind.Lane() == wire.ControlLane {
		o.control += sign
	}
}

func (o *outbox) has(p *wire.Packet) bool { return o.bySlot[p.Slot()] == p }

func (o *outbox) remove(p *wire.Packet) {
	delete(o.bySlot, p.Slot())
	o.tally(p, -1)
	// Only the oldest packet's echo puts off the retry, or steady traffic would
	// keep a lost packet from ever being resent.
	for len(o.order) > 0 && !o.has(o.order[0]) {
		o.order[0], o.order, o.retry = nil, o.order[1:], acks.Backoff{}
	}
	if len(o.order) == 0 {
		*o = outbox{}
	}
}

func (o *outbox) packets() []*wire.Packet {
	return slices.DeleteFunc(slices.Clone(o.order), func(p *wire.Packet) bool { return !o.has(p) })
}

func (o *outbox) holds(kind wire.Kind) bool {
	return slices.ContainsFunc(o.order, func(p *wire.Packet) bool { return p.Kind == kind && o.has(p) })
}

func (n *Node) dequeue(p *wire.Packet) {
	n.outbox.remove(p)
	n.j.Dequeue(p)
}

// waits is the first and the longest wait of a backoff.
type waits struct{ first, longest time.Duration }

// retryWaits returns how long to wait for an echo.
func (n *Node) retryWaits() waits {
	policy := n.policy().WithDefaults() // the founder has none before its echo
	first := min(max(policy.Grace, 100*time.Millisecond), time.Second)
	longest := max(first, policy.Timeout/4)
	// In a large room, our echo may be queued behind everyone else's packets.
	return waits{min(max(first, 8*n.crowdSpan()), longest), longest}
}

// retry keeps a backoff running, and reports whether a try is due now.
func (n *Node) retry(b *acks.Backoff, w waits) bool {
	if !b.Running() {
		b.Start(n.now)
	}
	due := n.due(b.Due(w.first, w.longest))
	if due {
		b.Tried(n.now)
		n.due(b.Due(w.first, w.longest))
	}
	return due
}

// retryOutbox sends again, with backoff, what the server has not echoed.
func (n *Node) retryOutbox() {
	if len(n.outbox.order) > 0 && n.retry(&n.outbox.retry, n.retryWaits()) {
		n.publishOutbox(retryPackets)
	}
}

func (n *Node) publishOutbox(most int) {
	for _, p := range n.outbox.packets() {
		// Only a loose packet can do any good while we are halted, and a Join too while we are paused.
		timely := p.Kind.Lane() == wire.LooseLane
		if !timely && !n.view.Halted() {
			timely = !n.Paused() || p.Kind == wire.Join
		}
		if most > 0 && timely && !n.cloned && !n.view.Ended() {
			n.out.Publish, most = append(n.out.Publish, p.Raw), most-1
		}
	}
}

func (n *Node) header(kind wire.Kind) wire.Header {
	v := n.view
	h := wire.Header{Protocol: v.Roster.Protocol(), Kind: kind, Room: n.Room, Era: v.Roster.Era(), Origin: v.Roster.Origin(), Sender: v.Self,
		Counter: n.sent[kind.Lane()] + 1, Epoch: v.Roster.Epoch(), Claim: v.Chain.Head()}
	switch kind {
	case wire.Genesis:
		h.Sender = 1
		if n.cfg.Protocol1 {
			h.Protocol = wire.Protocol1
		}
	case wire.Join:
		h.Sender, h.Counter = 0, 1
	}
	return withDoubt(h, v.Doubt)
}

// emit signs a packet and uses up its counter. It stays in the outbox until its
// echo, unless it is an ack, which is made anew, or is of the repair lane.
func (n *Node) emit(signer ed25519.PrivateKey, envelope, body []byte) (*wire.Packet, error) {
	if size := len(envelope) + len(body) + len(wire.Signature{}); size > n.maxPacket {
		return nil, fmt.Errorf("%w: it takes %d bytes and the server allows %d; send less at once, or raise the server's limit", transport.ErrTooLarge, size, n.maxPacket)
	}
	p, err := wire.Sign(signer, envelope, body)
	if err != nil {
		return nil, err
	}
	repair := p.Kind.Lane() == wire.RepairLane
	if repair {
		n.repairs = p.Counter
	} else if p.Kind != wire.Join {
		n.sent[p.Kind.Lane()] = p.Counter
		n.noteAcked(p)
	}
	if p.Kind == wire.Ack {
		n.awaited = cmp.Or(n.awaited, p.Counter)
	} else if !repair {
		n.outbox.add(p)
		n.j.Enqueue(p)
	}
	n.dirty |= progressSection
	n.out.Publish = append(n.out.Publish, p.Raw)
	return p, nil
}

// emitBody sends a packet that also acknowledges all that we have delivered.
func (n *Node) emitBody(kind wire.Kind, body []byte) (*wire.Packet, error) {
	return n.emit(n.signer, wire.Envelope(n.header(kind), n.ackParents()), body)
}

func (n *Node) emitDraft(d membership.Draft) (*wire.Packet, error) {
	if d.Signer != nil {
		return n.emit(d.Signer, wire.Envelope(n.header(d.Kind), nil), d.Body)
	}
	return n.emitBody(d.Kind, d.Body)
}

func bySender(a, b wire.Parent) int { return cmp.Compare(a.Sender, b.Sender) }
