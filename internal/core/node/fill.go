package node

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// ending says what follows a piece.
type ending uint8

const (
	more     ending = iota
	allHeld         // nothing, but its sender is paused too
	caughtUp        // nothing: its sender had read the question, and was at no hole
)

// piece is the body of a Fill: a run of its sender's records, within one era. The
// packet's header claims the head after them.
type piece struct {
	question questionID
	from     wire.Claim // the head before them
	packets  [][]byte
	// A packet that is too large for one piece is cut. skipped counts the bytes of the
	// first that earlier pieces held. cut says that it is all this piece holds, and
	// goes on in the next.
	skipped uint32
	cut     bool
	// jump says that the first is a Restart, and the sender lacks what leads up to it.
	jump   bool
	ending ending
}

func (b *piece) code(c *wire.Codec) {
	c.Fixed(b.question[:])
	wire.Uint(c, &b.ending)
	b.from.Code(c)
	wire.Uint(c, &b.skipped)
	c.Bool(&b.cut)
	c.Bool(&b.jump)
	wire.Slice(c, &b.packets, wire.Unbounded, func(raw *[]byte, c *wire.Codec) { c.Bytes(raw, wire.MaxPacket) })
	c.Require(b.ending <= caughtUp && (b.skipped == 0 || len(b.packets) > 0) && (!b.cut || len(b.packets) == 1))
}

// filled takes in a piece, whoever it is for.
func (n *Node) filled(p *wire.Packet) {
	var b piece
	unwanted := len(n.askers) == 0 && !n.Paused()
	if n.echoedPiece(p) || unwanted || wire.Decode(p.Body, b.code) != nil {
		return
	}
	m := n.view.Roster.Member(p.Sender)
	signed := m != nil && m.Added() && p.Verify(m.Key)
	if signed {
		n.othersPiece(p, &b)
	}
	if !n.Paused() || n.view.Halted() {
		return
	}
	ours := b.question == n.question.id && !n.question.echoed.IsZero()
	if worthTrying := signed || ours; !worthTrying || !n.uncut(&b) {
		return
	}
	if b.cut {
		if signed {
			n.partial = b.packets[0]
			n.expectMore(ours)
		}
		return
	}
	before, packets := n.j.Last, parseAll(b.packets)
	if n.continues(p, &b, packets) && (signed || n.signedByNewcomer(p, packets)) {
		n.partial, signed = nil, true
		n.takeAll(packets)
	}
	v := n.view
	switch {
	case !signed || !ours || !n.Paused() || v.Halted() || v.Ended(): // it is no answer that we await
	case !v.SameEra(&p.Header) || v.Chain.Check(p.Claim) != chain.Agrees: // it has not brought us to its claim
	case b.ending == more:
		n.expectMore(true)
	case b.ending == caughtUp && (v.Doubt == 0 || p.Claim.N == v.Chain.Head().N):
		n.readOn()
	case n.j.Last != before:
		n.timers.asking, n.timers.filling = acks.Backoff{}, time.Time{} // another member may have more
	}
}

// expectMore keeps us from asking again while an answer is on its way, however slowly.
func (n *Node) expectMore(ours bool) {
	if t := &n.timers; ours {
		wait := n.policy().Timeout
		if !t.answered.IsZero() {
			wait = max(wait, 4*n.now.Sub(t.answered))
		}
		t.filling, t.answered = n.now.Add(min(wait, 16*n.policy().Timeout)), n.now
	}
}

// uncut puts what earlier pieces held back on a piece's first packet, if we have that.
func (n *Node) uncut(b *piece) bool {
	if b.skipped == 0 {
		return true
	}
	fits := int(b.skipped) == len(n.partial) && len(n.partial)+len(b.packets[0]) <= wire.MaxPacket
	if fits {
		b.packets[0] = slices.Concat(n.partial, b.packets[0])
	}
	return fits
}

func parseAll(raws [][]byte) (packets []*wire.Packet) {
	for _, raw := range raws {
		if p, err := wire.Parse(raw); err == nil && p.Kind.Lane() != wire.RepairLane {
			packets = append(packets, p)
		}
	}
	return packets
}

// continues reports whether the packets hash to the claim that their sender signed,
// and take up from our chain: at our head or before it, or with a Restart.
func (n *Node) continues(p *wire.Packet, b *piece, packets []*wire.Packet) bool {
	v := n.view
	same := func(a, b wire.Claim) bool { return a.N == b.N && a.Hash == b.Hash }
	at, head := b.from, v.Chain.Head()
	passes := same(at, head)
	for _, q := range packets {
		if v.Chains(q.Kind) {
			at = at.Next(q.ID)
			passes = passes || same(at, head)
		}
	}
	switch {
	case !same(at, p.Claim):
		return false
	case v.SameEra(&p.Header):
		return passes || v.Chain.Check(at) == chain.Agrees
	case len(packets) == 0:
		return false
	}
	first := packets[0]
	reached := v.SameEra(&first.Header) && first.Claim.N <= head.N
	return first.Kind == wire.Restart && p.Era > v.Roster.Era() && (b.jump || reached)
}

// signedByNewcomer reports whether the packets add the member that signed them.
func (n *Node) signedByNewcomer(p *wire.Packet, packets []*wire.Packet) bool {
	v, err := view.FromAnchor(n.Room, wire.Key{}, view.Anchor{Snapshot: n.view.Snapshot()}, forgetful{})
	if err != nil {
		return false
	}
	for _, q := range packets {
		if r := v.Step(q); r.Recovery != nil {
			v = r.Recovery.View
		}
	}
	m := v.Roster.Member(p.Sender)
	return m != nil && m.Added() && p.Verify(m.Key)
}

// forgetful is the log of a view that is only tried out.
type forgetful struct{}

func (forgetful) Hash(wire.Position) (wire.ChainHash, bool) { return wire.ChainHash{}, false }
func (forgetful) ID(wire.Slot) (wire.PacketID, bool)        { return wire.PacketID{}, false }
func (forgetful) Record(*wire.Packet, wire.Claim)           {}

// takeAll takes in packets by the ordinary rules, with their signatures checked in batches.
func (n *Node) takeAll(packets []*wire.Packet) {
	for run := range slices.Chunk(packets, 128) {
		var batch []*wire.Packet
		var keys []wire.Key
		for _, p := range run {
			if m := n.view.Roster.Member(p.Sender); m != nil && n.view.SameEra(&p.Header) {
				batch, keys = append(batch, p), append(keys, m.Key)
			}
		}
		wire.VerifyBatch(batch, keys)
		for _, p := range run {
			n.take(p)
		}
	}
}

// readOn resumes, from our question if the room's packets have come since.
func (n *Node) readOn() {
	if q := n.question; q.passed {
		n.cursor, n.entry, n.rewound, n.reading.mode = q.cursor, q.entry, true, rewinding
	}
	n.dropRestart()
	n.resume()
}
