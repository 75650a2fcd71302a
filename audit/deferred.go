package audit

import (
	"math"
	"slices"

	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	maxDeferredBytes = 12 << 20
	spareBytes       = 2 << 10 // the largest buffer that is used again
	verifyBatch      = 128
	never            = wire.Position(math.MaxUint64)
)

// deferred holds the packets whose signatures the view has skipped, until a later
// packet of the same sender covers them. The packets left at the end, among them
// each sender's last, are verified, and so vouch for those that they covered.
//
// Only a sender's own word covers its packets. Anyone else's would let an
// exporter vouch for its own forgeries.
type deferred struct {
	senders map[wire.UID]*unverified
	bytes   int
	spare   [][]byte
}

// unverified is one sender's packets, oldest first from next on.
type unverified struct {
	key     wire.Key
	packets []skipped
	next    int
	lastID  wire.PacketID
}

type skipped struct {
	raw     []byte
	line    int
	covered wire.Position // by a claim of this length
}

func (d *deferred) release(s *skipped) {
	if d.bytes -= cap(s.raw); cap(s.raw) <= spareBytes && len(d.spare) < wire.Window {
		d.spare = append(d.spare, s.raw)
	}
	s.raw = nil
}

// add takes a packet that key should have signed, and whose sender has now
// claimed acked packets.
func (d *deferred) add(r *transcript.Record, key wire.Key, acked wire.Position) error {
	p := &r.Parsed
	u := d.senders[p.Sender]
	if u == nil {
		u = &unverified{key: key}
		d.senders[p.Sender] = u
	}
	for ; u.next < len(u.packets) && u.packets[u.next].covered <= acked; u.next++ {
		d.release(&u.packets[u.next])
	}
	// An unchained message covers the one before it, by naming its pId. An ack may
	// not: it can itself go unverified.
	names := p.Kind == wire.Message && slices.ContainsFunc(p.Parents, func(m wire.Parent) bool { return m.ID == u.lastID })
	if last := len(u.packets) - 1; names && last >= u.next {
		d.release(&u.packets[last])
		u.packets = u.packets[:last]
	}
	if u.next > len(u.packets)/2 {
		u.packets, u.next = u.packets[:copy(u.packets, u.packets[u.next:])], 0
	}
	s := skipped{line: r.Line, covered: never}
	switch {
	case p.Kind == wire.Ack && p.Claim.N < never:
		s.covered = p.Claim.N + 1
	case r.Position != 0:
		s.covered = r.Position
	}
	if last := len(d.spare) - 1; last >= 0 {
		s.raw, d.spare = d.spare[last][:0], d.spare[:last]
	}
	s.raw = append(s.raw, p.Raw...)
	u.packets, u.lastID = append(u.packets, s), p.ID
	d.bytes += cap(s.raw)
	if d.bytes > maxDeferredBytes {
		return d.verify()
	}
	return nil
}

// verify checks all that is held, and names the first line that fails.
func (d *deferred) verify() error {
	var bad *wire.Packet
	badLine := math.MaxInt
	for _, u := range d.senders {
		for run := range slices.Chunk(u.packets[u.next:], verifyBatch) {
			packets := make([]*wire.Packet, len(run))
			for i, s := range run {
				packets[i], _ = wire.Parse(s.raw) // it has parsed before
			}
			wire.VerifyBatch(packets, slices.Repeat([]wire.Key{u.key}, len(run)))
			for i, p := range packets {
				if !p.Verify(u.key) && run[i].line < badLine {
					bad, badLine = p, run[i].line
				}
			}
		}
	}
	clear(d.senders)
	d.bytes = 0
	if bad != nil {
		return forged(badLine, bad)
	}
	return nil
}

func forged(line int, p *wire.Packet) error {
	return transcript.Damaged(line, "this %s packet is not signed by member %d, whose it claims to be", p.Kind, p.Sender)
}
