package node

import (
	"bytes"
	"errors"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// Entry is one entry of the server's, parsed.
type Entry struct {
	Cursor   transport.Cursor
	ID       wire.PacketID // the hash of its bytes
	Packet   *wire.Packet  // nil if they are not a packet
	AfterGap bool          // see transport.Entry
}

// ParseEntry parses an entry.
func ParseEntry(e transport.Entry) Entry {
	p, err := wire.Parse(e.Data)
	if err != nil {
		return Entry{Cursor: e.Cursor, ID: wire.Identify(e.Data), AfterGap: e.AfterGap}
	}
	return Entry{e.Cursor, p.ID, p, e.AfterGap}
}

type readMode uint8

const (
	following readMode = iota
	checking           // the next entry must be the last one we read
	scanning           // it was not: we look for our head in all the server has
	rewinding          // a repair has moved the cursor back
)

// reading is how far a node has got with finding its place on a stream.
type reading struct {
	mode readMode
	// altered is set if the server has put something else at our cursor, or lost
	// the room. No archive does that by expiring.
	altered bool
	// original is set once the scan has met history from before our cursor. Until
	// then what it meets may be late resends, outliving the archive around them.
	original bool
	settled  wire.Position // every member had acked this when the scan began
	best     wire.Position // the highest position of ours that the scan has met
	entry    Entry         // where it met it
	hole     wire.Position // the first position that it skipped
	// admitted says that the server owns up to having deleted something since that
	// entry. That is a hole to repair, and no rollback.
	admitted bool
}

// Open says how to open the stream. Call it before every attempt.
func (n *Node) Open() transport.Options {
	n.live = false
	v := n.view
	founding := v.Chain.Head().N == 0
	opts := transport.Options{Create: !v.Observer() && (founding || n.wantRecover || n.outbox.holds(wire.Recover))}
	switch {
	case n.reading.mode == scanning:
		n.scan(n.reading.altered)
	case n.cursor != "":
		n.reading, opts.From, opts.After = reading{mode: checking}, n.cursor, !n.speaksOne()
	case v.Observer() && !founding && !n.Paused(): // it has its chain from a transcript
		n.scan(false)
	default: // with no cursor, we cannot tell what has expired since we last looked
		n.reading, n.beforeGap = reading{}, n.sent[wire.LooseLane]
		if !n.speaksOne() || n.Paused() {
			n.hole()
		}
	}
	return opts
}

func (n *Node) scan(altered bool) {
	n.reading = reading{mode: scanning, altered: altered || n.roomMissing, settled: wire.Position(n.view.Acks.Settled()[0].Index)}
}

// Closed says that the stream has failed, or could not be opened. It reports
// whether to Open again at once.
func (n *Node) Closed(err error) (again bool) {
	n.live = false
	switch {
	case errors.Is(err, transport.ErrNoCursor) && n.reading.mode != scanning:
		n.scan(false)
		return true
	case errors.Is(err, transport.ErrNoRoom) && !n.roomMissing:
		// Not yet a rollback: we may only have been given the wrong address.
		n.roomMissing, n.dirty = true, n.dirty|progressSection
	}
	return false
}

// Batch is a run of entries from a stream.
type Batch struct {
	Entries         []Entry
	Live, Gap, Past bool // see transport.Batch
	MaxPacket       int  // what the stream can carry
}

// Receive takes in entries. If it reports true, the stream must be closed and
// opened again, and what else it has delivered thrown away.
func (n *Node) Receive(now time.Time, b Batch) (reopen bool) {
	n.setTime(now)
	if n.roomMissing && n.cursor == "" && n.reading.mode == following {
		n.found(Entry{}) // all had expired before it went, so there is no cursor to check
	}
	if b.Past && n.reading.mode == checking {
		n.found(Entry{Cursor: n.cursor, ID: n.entry})
	}
	for _, e := range b.Entries {
		switch n.reading.mode {
		case checking:
			if e.ID != n.entry {
				n.scan(true)
				return true
			}
			n.found(e)
		case scanning:
			n.look(e)
		case following:
			n.read(e)
		}
		if n.reading.mode == rewinding {
			return true
		}
	}
	switch {
	case b.Gap && n.reading.mode == following:
		n.hole()
	case b.Gap:
		n.reading.admitted = !n.reading.altered
	}
	switch {
	case !b.Live || n.live:
	case n.reading.mode == checking:
		n.scan(false)
		return true
	case n.reading.mode == scanning:
		n.endScan()
		return true
	default:
		n.Woke(now)
		n.live, n.maxPacket, n.out.Publish = true, min(b.MaxPacket, wire.MaxPacket), nil
		n.rewound, n.asking = false, nil
		n.dropOversized()
		clear(n.timers.named) // what we sent on the last stream may be lost
		n.publishOutbox(len(n.outbox.order))
	}
	return false
}

// read takes in the entry after the last one read.
func (n *Node) read(e Entry) {
	if e.AfterGap {
		n.skipped()
		n.hole()
	}
	if !n.live {
		n.awake = n.now
	}
	n.advance(e)
	if e.Packet != nil {
		n.receive(e.Packet)
	}
	if q := &n.question; !q.echoed.IsZero() && !q.passed {
		q.cursor, q.entry = e.Cursor, e.ID
	}
}

func (n *Node) advance(e Entry) {
	n.cursor, n.entry, n.dirty = e.Cursor, e.ID, n.dirty|progressSection
}

// found resumes after an entry that we have already taken in.
func (n *Node) found(e Entry) {
	if n.cursor != e.Cursor || n.entry != e.ID || n.roomMissing {
		n.advance(e)
	}
	n.reading, n.roomMissing = reading{}, false
}

// look compares one entry of the server's history with our chain.
func (n *Node) look(e Entry) {
	r := &n.reading
	switch {
	case r.altered:
		r.original = true
	case e.AfterGap:
		r.admitted = true
	}
	if !r.original && e.Packet != nil {
		r.original = n.view.Original(e.Packet)
	}
	at := n.positionOf(e, r.best+1)
	if at <= r.best {
		return
	}
	// A jump that follows an unacked packet may only lead from one resend to the next.
	afterAcked := r.original && r.best != 0 && r.best <= r.settled
	if afterAcked && at != r.best+1 && r.hole == 0 && !r.admitted {
		if _, unpruned := n.j.At(r.best + 1); unpruned {
			r.hole = r.best + 1
		}
	}
	r.best, r.entry, r.admitted = at, e, false
	if r.original && at == n.view.Chain.Head().N {
		n.endScan()
	}
}

// positionOf returns an entry's position in our chain, or 0.
func (n *Node) positionOf(e Entry, likely wire.Position) wire.Position {
	for _, known := range []wire.Claim{n.view.Chain.Head(), n.view.Chain.Anchor()} {
		if e.ID == known.ID {
			return known.N
		}
	}
	if e.Packet == nil || e.Packet.Kind.Lane() == wire.LooseLane && e.Packet.Kind != wire.Restart {
		return 0
	}
	if r, ok := n.recordAt(acks.ChainMark(likely)); ok && bytes.Equal(r.Packet, e.Packet.Raw) {
		return likely
	}
	if r, ok := n.j.InSlot(e.Packet.Slot()); ok && bytes.Equal(r.Packet, e.Packet.Raw) {
		return r.Position
	}
	return 0
}

// endScan says what the server has lost, and where to read on: after the last
// packet of our chain that it has or, if that may be a resend, from its oldest.
func (n *Node) endScan() {
	r, head := n.reading, n.view.Chain.Head().N
	// After a repair we hold acks from past our cursor, so meeting one shows nothing.
	if r.altered || !n.rewound {
		endsEarly := r.original && r.best != 0 && !r.admitted
		if r.best < head && (r.altered || endsEarly) {
			n.rollback(r.best + 1)
		}
		n.rollback(r.hole)
	}
	// Anyone can write an old packet to the server again, so only the cursor
	// itself can show that nothing after it has expired.
	if !r.altered || r.best == 0 || n.Paused() {
		n.hole()
	}
	if !r.original {
		r.entry = Entry{}
	}
	n.found(r.entry)
}

func (n *Node) rollback(at wire.Position) {
	if n.view.Chain.Head().N > 0 && n.view.Rollback(at) {
		n.j.Append(journal.Record{Type: journal.TypeRollback, Position: at})
	}
}
