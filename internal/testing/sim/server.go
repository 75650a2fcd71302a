package sim

import (
	"crypto/ed25519"
	"slices"
	"strconv"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// server is what holds for all connections. It keeps a history for each member;
// an honest server keeps them all the same.
type server struct {
	loss         int // percent of packets lost on the way in
	smallBatches bool
	sides        int
	maxPacket    int
	// counts says that cursors count entries, as on NATS, so that the server can show
	// that nothing has expired after one.
	counts bool
}

// history is the room as the server shows it to one member.
type history struct {
	entries  []node.Entry
	last     int // the number in the last cursor given out
	missing  bool
	gapAtEnd bool // it admits to having deleted what came after its last entry
}

func (h *history) add(e node.Entry) {
	h.last++
	e.Cursor = transport.Cursor(strconv.Itoa(h.last))
	e.AfterGap, h.gapAtEnd = h.gapAtEnd, false
	h.entries = append(h.entries, e)
}

// follows reports whether the oldest entry, or the next to come, is the one after a cursor.
func (h *history) follows(c transport.Cursor) bool {
	next := strconv.Itoa(h.last + 1)
	if len(h.entries) > 0 {
		next = string(h.entries[0].Cursor)
	}
	n, err := strconv.Atoi(string(c))
	return err == nil && strconv.Itoa(n+1) == next
}

// delete takes an entry out, and admits it.
func (h *history) delete(i int) {
	h.entries = slices.Delete(h.entries, i, i+1)
	if i < len(h.entries) {
		h.entries[i].AfterGap = true
	} else {
		h.gapAtEnd = true
	}
}

func (h history) clone() history {
	h.entries = slices.Clone(h.entries)
	return h
}

type flight struct {
	at     instant
	packet *wire.Packet
}

// connection is all that lies between one member and the server.
type connection struct {
	history history
	side    int // it is shown what members on this side send
	latency time.Duration
	uplink  []flight

	open     bool
	resumed  bool // the stream began at a cursor
	past     bool // it began just after an entry that has expired
	caughtUp bool
	// The stream began at entry first, has got to next, and is live from end.
	first, next, end int
	faults
}

// faults are what the server is doing, or about to do, to one member.
type faults struct {
	held, deaf bool   // what it sends, or what it is sent, waits
	loseNext   string // the kind of its next packet that never arrives
	mute       bool   // none arrives
	hideNext   string // the kind of the next packet that it is not shown
	swapNext   bool
	swapped    *node.Entry // comes after the next packet
}

// durable reports whether a packet is a message or a membership packet.
func durable(p *wire.Packet) bool { return p != nil && p.Kind <= wire.Message }

func matches(kind string, p *wire.Packet) bool {
	return p != nil && (kind == p.Kind.String() || kind == "any" && durable(p))
}

// chainedKind reports whether the room's policy chains packets of this kind.
func (w *world) chainedKind(kind wire.Kind) bool {
	return kind < wire.Message || kind == wire.Message && w.policy.Order == membership.OrderAll
}

func (w *world) send(m *member, p *wire.Packet) {
	lost := m.mute || w.chance(w.loss)
	if len(p.Raw) > w.maxPacket {
		m.dialAt = w.now + m.latency // a Room reconnects, to learn the limit
		return
	}
	if matches(m.loseNext, p) {
		lost, m.loseNext = true, ""
	}
	if w.trace != nil {
		w.logf("  %s sends %s%s", m.name, w.describe(p), map[bool]string{true: ": lost"}[lost])
	}
	if !lost {
		m.uplink = append(m.uplink, flight{w.now + m.latency, p})
	}
}

func (w *world) land(m *member) {
	p := m.uplink[0].packet
	m.uplink = m.uplink[1:]
	w.broadcast(m.side, node.Entry{ID: p.ID, Packet: p})
}

func (w *world) broadcast(side int, e node.Entry) {
	for _, m := range w.members {
		switch {
		case m.side != side || m.history.missing:
		case matches(m.hideNext, e.Packet):
			m.hideNext = ""
		case m.swapNext && durable(e.Packet):
			held := e
			m.swapNext, m.swapped = false, &held
		default:
			w.show(m, e)
			if m.swapped != nil && durable(e.Packet) && m.swapped.ID != e.ID {
				w.unswap(m)
			}
		}
	}
}

func (w *world) unswap(m *member) {
	if m.swapped != nil {
		w.show(m, *m.swapped)
		m.swapped = nil
	}
}

func (w *world) show(m *member, e node.Entry) {
	m.history.add(e)
	if m.open {
		m.readAt = min(m.readAt, w.now+m.latency)
	}
}

// expire drops all but the newest entries. A stream that has yet to deliver one
// of them fails.
func (w *world) expire(m *member, keep int) {
	gone := max(len(m.history.entries)-keep, 0)
	m.history.entries = m.history.entries[gone:]
	if m.first, m.next, m.end = m.first-gone, m.next-gone, m.end-gone; m.open && m.next < 0 {
		w.hangUp(m, errCut)
	}
}

// fray expires the archive up to the middle of the nth last packet, as can happen
// to XMPP's fragments. The few entries that ended between its fragments outlive
// it, under new cursors: their old ones led back to its first fragment.
func (w *world) fray(m *member, n, between int) {
	if cut := m.history.nthLast(n); cut >= 0 {
		w.rewrite(m, func(h *history) {
			edge := history{entries: h.entries[max(cut-between, 0):cut]}
			edge.renumber(h.last + 1)
			h.entries, h.last = append(edge.entries, h.entries[cut:]...), edge.last
			h.delete(len(edge.entries)) // the transport reports a packet whose beginning is gone
		})
	}
}

// rewrite changes a member's history, and cuts its connection.
func (w *world) rewrite(m *member, change func(*history)) {
	change(&m.history)
	w.hangUp(m, errCut)
}

// nthLast returns the index of the nth last message or membership packet, or -1.
func (h *history) nthLast(n int) int {
	for i, e := range slices.Backward(h.entries) {
		if durable(e.Packet) {
			if n--; n == 0 {
				return i
			}
		}
	}
	return -1
}

// renumber gives every entry a new cursor, from first on.
func (h *history) renumber(first int) {
	old, gapAtEnd := h.entries, h.gapAtEnd
	h.entries, h.last = nil, first-1
	for _, e := range old {
		h.gapAtEnd = e.AfterGap
		h.add(e)
	}
	h.gapAtEnd = gapAtEnd
}

var stranger = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// junk returns what an outsider could write: noise, a member's packet with one
// bit changed, or a forgery of that member's next.
func (w *world) junk(h *history) node.Entry {
	data := []byte("hello, is this the chess club?")
	if len(h.entries) == 0 || w.chance(20) {
		return node.ParseEntry(transport.Entry{Data: data})
	}
	switch p := h.entries[max(len(h.entries)-1-w.dice.IntN(6), 0)].Packet; {
	case p == nil || w.packets[p.ID] == nil:
	case w.chance(50):
		next := p.Header
		next.Counter++
		if forged, err := wire.Sign(stranger, wire.Envelope(next, p.Parents), p.Body); err == nil {
			data = forged.Raw
		}
	default:
		// The header and the signature are as long in every run.
		data = slices.Clone(p.Raw)
		at := pick(w, []int{w.dice.IntN(24), len(data) - 1 - w.dice.IntN(len(wire.Signature{}))})
		data[at] ^= 1 << w.dice.IntN(8)
	}
	return node.ParseEntry(transport.Entry{Data: data})
}
