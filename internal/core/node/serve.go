package node

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// An answer goes in pieces, each after the echo of the last. They grow while the
// echoes are quick, so that on a slow link other packets get a turn.
const (
	firstPiece   = 16 << 10
	largestPiece = 512 << 10
	quickEcho    = 500 * time.Millisecond
	// fillRate bounds an answer, in bytes a second.
	fillRate = 32 << 20
	// pieceRoom is more than a Fill takes besides its packets.
	pieceRoom = envelopeRoom + 192
)

// pass is one answer: our records from what the asker lacks to where we were when
// we began.
type pass struct {
	next, end journal.Seq
	skipped   int           // bytes of the record next that have been sent
	life      journal.Life  // of the records sent last
	at        wire.Claim    // the head after them
	upTo      wire.Position // unless 0, the asker's removal, after which it needs nothing
	upToIn    journal.Life
	ending    ending
	// hasPackets says that the asker lacks more than acks, and jumps that we cannot
	// give all of it.
	hasPackets, jumps bool

	size     int
	inFlight *wire.Packet
	sentAt   time.Time
	retry    acks.Backoff
}

// plan returns our answer to a question, or nil if we hold nothing that follows on
// its claim.
func (n *Node) plan(ask *wire.Packet, asker wire.Key) *pass {
	p := &pass{end: n.j.Last, ending: caughtUp, size: firstPiece}
	if n.Paused() {
		p.ending = allHeld
	}
	var later *pastLife // the life after the one in hand
	for life := range n.lives() {
		v := life.view
		if missedItsEra := !v.SameEra(&ask.Header) && v.Roster.Era() <= ask.Era; missedItsEra || v.Doubt != 0 {
			break
		}
		if i := slices.IndexFunc(v.Former, func(m membership.Member) bool { return m.Key == asker }); i >= 0 && n.view.Roster.ByKey(asker) == nil {
			p.upTo, p.upToIn = v.RemovedAt(v.Former[i].UID), life.life
		}
		if later != nil && life.common < later.view.Chain.Anchor().N {
			p.jumps = true
		}
		if v.SameEra(&ask.Header) && v.Chain.Check(ask.Claim) == chain.Agrees && ask.Claim.N <= life.common {
			p.life, p.at, p.next = life.life, ask.Claim, n.firstLacked(life, ask)
			p.hasPackets = later != nil || ask.Claim.N < life.common || n.lackedMessages(ask)
			return p
		}
		if v.SameEra(&ask.Header) {
			break
		}
		later = life
	}
	// The asker is not on our way here, so it must start from a Restart.
	if later == nil {
		return nil
	}
	first, _ := n.j.Get(later.index.First())
	if first.Type != journal.TypePacket {
		return nil
	}
	p.life, p.next, p.hasPackets = later.life-1, first.Seq, true
	p.jumps = ask.Claim.N < later.view.Chain.Anchor().N
	return p
}

// firstLacked returns the first record of a life that an asker may lack: the one
// after the last packet that it names, chained or not.
func (n *Node) firstLacked(life *pastLife, ask *wire.Packet) journal.Seq {
	j := life.index
	last := j.First()
	if r, found := j.At(ask.Claim.N); found {
		last = r.Seq
	}
	limit := n.j.Last + 1
	if r, found := j.At(ask.Claim.N + 1); found {
		limit = r.Seq
	}
	for _, m := range ask.Parents {
		if r, found := j.InSlot(wire.Slot{Sender: m.Sender, Lane: wire.MessageLane, Counter: m.Counter}); found {
			last = max(last, r.Seq)
		}
	}
	return min(last+1, limit)
}

// lackedMessages reports whether we have unchained messages past those that an asker names.
func (n *Node) lackedMessages(ask *wire.Packet) bool {
	has := map[wire.UID]wire.Counter{}
	for _, m := range ask.Parents {
		has[m.Sender] = m.Counter
	}
	for _, m := range n.causalHeads() {
		if m.Counter > has[m.Sender] {
			return true
		}
	}
	return false
}

// sendPiece sends a pass's next piece, or its last one again.
func (n *Node) sendPiece(a *asker) error {
	p := a.pass
	if p.inFlight != nil {
		if n.retry(&p.retry, n.retryWaits()) {
			n.out.Publish = append(n.out.Publish, p.inFlight.Raw)
		}
		return nil
	}
	if !n.due(p.sentAt) {
		return nil
	}
	b, life := n.cutPiece(p)
	if life == nil {
		a.pass = nil // it has been pruned meanwhile
		return nil
	}
	b.question = a.question
	h := n.repairHeader(wire.Fill, life.view)
	if !b.cut {
		h.Claim = p.at
	}
	var err error
	if p.inFlight, err = n.emit(n.signer, wire.Envelope(h, nil), wire.Encode(b.code)); err != nil {
		a.pass = nil
		return err
	}
	p.sentAt, p.retry = n.now, acks.Backoff{}
	n.retry(&p.retry, n.retryWaits())
	return nil
}

// cutPiece takes the next piece off a pass, and returns the life that it is of.
func (n *Node) cutPiece(p *pass) (b piece, life *pastLife) {
	b = piece{from: p.at, skipped: uint32(p.skipped)}
	life = n.life(p.life)
	for room := min(p.size, n.maxPacket-pieceRoom); p.next <= p.end; p.next++ {
		r, found := n.j.Get(p.next)
		if !found {
			return b, nil
		}
		var packet wire.Packet
		if r.Type != journal.TypePacket || packet.Parse(r.Packet) != nil {
			continue
		}
		restarts := r.Life != p.life
		if !restarts && life.life != n.j.Life && r.Position > life.common { // the rest of this life was abandoned
			p.next = n.j.Index(p.life+1).First() - 1
			continue
		}
		if r.Position == 0 && n.view.Chains(packet.Kind) {
			continue
		}
		raw := r.Packet[p.skipped:]
		if len(b.packets) > 0 && (restarts || len(raw)+4 > room) {
			return b, life
		}
		if len(raw) > room {
			b.packets, b.cut = [][]byte{raw[:room]}, true
			p.skipped += room
			return b, n.life(n.j.Life)
		}
		if restarts {
			b.from, b.jump = packet.Claim, p.at.Hash != packet.Claim.Hash
			p.life, p.at, life = r.Life, packet.Claim, n.life(r.Life)
		}
		b.packets, room, p.skipped = append(b.packets, raw), room-len(raw)-4, 0
		if r.Position != 0 {
			p.at = p.at.Next(packet.ID)
		}
		if p.upTo != 0 && p.life == p.upToIn && r.Position >= p.upTo {
			p.end = p.next
		}
	}
	b.ending = p.ending
	return b, life
}

// echoedPiece reports whether a Fill is ours, and lets its pass go on.
func (n *Node) echoedPiece(fill *wire.Packet) bool {
	for i := range n.askers {
		if n.echoedFor(&n.askers[i], fill) {
			return true
		}
	}
	return n.timers.offer != nil && n.echoedFor(n.timers.offer, fill)
}

func (n *Node) echoedFor(a *asker, fill *wire.Packet) bool {
	p := a.pass
	if p == nil || p.inFlight == nil || p.inFlight.ID != fill.ID {
		return false
	}
	if n.now.Sub(p.sentAt) < quickEcho {
		p.size = min(2*p.size, largestPiece)
	} else {
		p.size = max(p.size/2, firstPiece)
	}
	p.inFlight, p.sentAt = nil, p.sentAt.Add(time.Second*time.Duration(len(fill.Raw))/fillRate)
	if p.next > p.end {
		a.pass, n.dirty = nil, n.dirty|askersSection
		if p.ending == caughtUp {
			a.state = resumed
		}
	}
	return true
}
