package sim

import (
	"crypto/ed25519"
	"errors"
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

const redial = 2 * time.Second

// member is one home: a store, the process that may be running on it, and its
// connection. It drives its node as the root package's Room does.
type member struct {
	name    string
	store   *journal.Memory
	backup  *journal.Memory
	node    *node.Node // nil while stopped
	life    *life
	skew    time.Duration // of its clock
	trap    trap
	old     bool // it has not upgraded, so it keeps the room in protocol 1
	without bool // its last request for a recovery named someone
	// Since when it has been running undisturbed, since when none of its packets has
	// come back, and when it last read a packet of each life.
	since, unechoed instant
	heard           map[*life]instant
	connection

	dialAt, readAt, wakeAt instant

	// What it has reported and done, for stories to ask about.
	events    []node.Event
	published []*wire.Packet
	rekey     uint64        // its last request
	finding   chain.Verdict // of its last compare
}

// trap is a crash that waits for a kind of packet.
type trap struct {
	when string // "before" or "after" publishing it, or while "reading" it
	kind string // or "any"
}

func (t trap) springs(when string, p *wire.Packet) bool {
	return t.when == when && p != nil && (t.kind == "any" || t.kind == p.Kind.String())
}

func (w *world) newMember(name string) *member {
	m := &member{name: name, old: w.legacy, heard: map[*life]instant{}, store: new(journal.Memory), connection: connection{latency: 10 * time.Millisecond}}
	w.members = append(w.members, m)
	return m
}

func (w *world) member(name string) *member {
	for _, m := range w.members {
		if m.name == name {
			return m
		}
	}
	return nil
}

func (w *world) clock(m *member) time.Time { return epoch.Add(w.now + m.skew) }

func (w *world) config(m *member) node.Config {
	return node.Config{Rand: w.secrets, Protocol1: m.old, Keys: func(room wire.RoomID, signer ed25519.PrivateKey, name string) membership.Keys {
		if w.realMLS {
			return spoilableKeys{groupkeys.New(room, signer, name), w, m}
		}
		return fakekeys.New(room, signer, name)
	}}
}

// state returns a member's node or, if it is stopped, what its store holds.
func (w *world) state(m *member) *node.Node {
	if m.node != nil {
		return m.node
	}
	n, err := node.Load(m.store, w.config(m))
	w.must(err)
	return n
}

func (m *member) view() *view.View { return m.node.View() }

func (w *world) start(m *member, n *node.Node) {
	m.node, m.life, m.trap = n, w.lifeOf(n), trap{}
	m.open, m.dialAt, m.readAt, m.since, m.unechoed = false, w.now, never, w.now, never
	w.flush(m)
}

// stop kills a member. What it has not flushed is lost; what it has published
// is still on its way.
func (w *world) stop(m *member) { m.node, m.open = nil, false }

func (w *world) crash(m *member) {
	w.logf("  %s dies %s %s", m.name, m.trap.when, m.trap.kind)
	w.stop(m)
}

func (w *world) dial(m *member) {
	opts := m.node.Open()
	m.dialAt = never
	h := &m.history
	if h.missing && opts.Create {
		for _, other := range w.members {
			other.history.missing = other.history.missing && other.side != m.side
		}
	}
	from := 0
	if opts.From != "" {
		from = slices.IndexFunc(h.entries, func(e node.Entry) bool { return e.Cursor == opts.From })
	}
	m.past = from < 0 && opts.After && w.counts && h.follows(opts.From)
	if m.past {
		from = 0
	}
	switch {
	case h.missing:
		w.hangUp(m, transport.ErrNoRoom)
	case from < 0:
		w.hangUp(m, transport.ErrNoCursor)
	default:
		m.open, m.resumed, m.caughtUp = true, opts.From != "", false
		m.first, m.next, m.end, m.readAt = from, from, len(h.entries), w.now+m.latency
		if m.past {
			m.first--
		}
		w.flush(m)
	}
}

var (
	errResume = errors.New("the stream must be read again")
	errCut    = errors.New("the connection was cut")
)

func (w *world) hangUp(m *member, cause error) {
	if m.node == nil {
		return
	}
	w.logf("  %s is offline: %v", m.name, cause)
	m.open, m.caughtUp, m.readAt, m.dialAt = false, false, never, w.now+m.latency
	if !m.node.Closed(cause) && errors.Is(cause, transport.ErrNoRoom) {
		m.dialAt += redial
	}
	w.flush(m)
}

// read gives a member a batch, one entry at a time so that the oracle sees what
// each one did, and then one Flush.
func (w *world) read(m *member) {
	entries := m.history.entries
	end := len(entries)
	if w.smallBatches {
		end = min(end, m.next+1+w.dice.IntN(8))
	}
	m.readAt = never
	m.node.Receive(w.clock(m), node.Batch{Past: m.past})
	m.past = false
	stored := m.life.snapshot()
	for ; m.next < end; m.next++ {
		before := w.beforeEntry(m, entries[m.next])
		reopen := m.node.Receive(w.clock(m), node.Batch{Entries: entries[m.next : m.next+1]})
		w.afterEntry(m, entries[m.next], before)
		w.noteHeard(m, entries[m.next])
		if reopen {
			w.hangUp(m, errResume)
			return
		}
		if m.trap.springs("reading", entries[m.next].Packet) {
			m.life.knowledge = stored
			w.crash(m)
			return
		}
	}
	m.caughtUp = m.next >= m.end
	gap := m.next == len(entries) && m.history.gapAtEnd || m.next == m.end && m.next < len(entries) && entries[m.next].AfterGap
	if m.node.Receive(w.clock(m), node.Batch{Live: m.caughtUp, Gap: gap, MaxPacket: w.maxPacket}) {
		w.hangUp(m, errResume)
		return
	}
	if m.next < len(entries) {
		m.readAt = w.now + m.latency/8
	}
	w.flush(m)
}

func (w *world) noteHeard(m *member, e node.Entry) {
	if !m.node.Live() {
		m.since = w.now // it is reading history
	}
	if p := w.packets[e.ID]; p != nil {
		m.heard[p.by] = w.now
		if p.by == m.life || !m.node.Live() {
			m.unechoed = never
		}
	}
}

func (w *world) flush(m *member) {
	now := w.clock(m)
	out, err := m.node.Flush(now)
	w.must(errors.Join(err, out.Trouble))
	if m.wakeAt = never; !out.Wake.IsZero() {
		m.wakeAt = w.now + out.Wake.Sub(now)
	}
	m.events = append(m.events, out.Events...)
	w.afterFlush(m, &out)
	w.post(m.name, out.Post)
	w.noteMade(m, out.Publish)
	for _, raw := range out.Publish {
		known := w.packets[wire.Identify(raw)] != nil
		p := w.published(m, raw)
		own := w.packets[p.ID].by == m.life
		if own && m.trap.springs("before", p) {
			w.crash(m)
			return
		}
		m.published = append(m.published, p)
		if !known && p.Kind.Lane() != wire.RepairLane {
			m.unechoed = min(m.unechoed, w.now)
		}
		w.send(m, p)
		if own && m.trap.springs("after", p) {
			w.crash(m)
			return
		}
	}
}

func copyStore(from *journal.Memory) *journal.Memory {
	to := new(journal.Memory)
	_ = to.Commit(from.Writes()) // never fails
	return to
}

// records returns the records of one type in a node's store.
func (w *world) records(n *node.Node, only journal.Type) (records []journal.Record) {
	kv, at := n.Journal()
	for r, err := range journal.Records(kv, at.First, at.Last, only) {
		w.must(err)
		records = append(records, r)
	}
	return records
}
