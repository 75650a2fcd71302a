package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

const boardLatency = 20 * time.Millisecond

var errBoardDown = errors.New("the second server is down")

// secondServer keeps the board, over which members cross-check their claims.
type secondServer struct {
	on             bool
	down, discards bool
	failed         bool // it has been one of those, or has hung up
	// entries is all that it ever kept, of which a new reader gets those from oldest on.
	entries [][]byte
	oldest  int
	posts   int
	readers map[*member]*boardReader
}

// boardReader is one process's connection to the second server.
type boardReader struct {
	node *node.Node
	next int
	at   instant
}

// boardDoes runs a command about the second server.
func (w *world) boardDoes(verb string, a words) {
	b := &w.second
	switch verb {
	case "on":
		// A claim on the board may be faster than the packets that lead up to it.
		b.on, b.readers, w.compared = true, map[*member]*boardReader{}, true
	case "fails":
		b.down, b.failed = true, true
		clear(b.readers)
	case "discards":
		b.discards, b.failed = true, true
	case "works":
		if b.down {
			clear(b.readers)
		}
		b.down, b.discards = false, false
	case "forgets":
		b.oldest, b.failed = len(b.entries), true
		clear(b.readers)
	case "junk":
		for range w.number(a.at(0)) {
			w.pin(w.boardJunk())
		}
	case "settles":
		w.checkBoard()
	default:
		w.failf("unknown command %q", "board "+verb)
	}
}

// boardJunk returns the worst that the second server can write: noise, an old entry,
// or the statement of any packet, as it is or about another chain.
func (w *world) boardJunk() []byte {
	b, h := &w.second, pick(w, w.members).history
	if len(b.entries) > 0 && w.chance(30) {
		return pick(w, b.entries)
	}
	var p *wire.Packet
	if len(h.entries) > 0 {
		p = pick(w, h.entries).Packet
	}
	if p == nil || w.packets[p.ID] == nil {
		return []byte("is this the chess club?")
	}
	if w.chance(50) {
		forged := p.Header
		forged.Claim.Hash[0] ^= 1
		var err error
		p, err = wire.Sign(stranger, wire.Envelope(forged, p.Parents), p.Body)
		w.must(err)
	}
	s := p.Statement()
	return wire.Encode(s.Code)
}

func (w *world) pin(entry []byte) {
	b := &w.second
	b.entries = append(b.entries, entry)
	b.oldest = max(b.oldest, len(b.entries)-node.BoardSize)
	for _, r := range b.readers {
		r.at = min(r.at, w.now+boardLatency)
	}
}

// post hands the second server what a node has for it.
func (w *world) post(name string, entries [][]byte) {
	b := &w.second
	for _, entry := range entries {
		var s wire.Statement
		w.must(wire.Decode(entry, s.Code))
		w.logf("  %s posts a claim (era %d, claim %d)", name, s.Era, s.Claim.N)
		if b.posts++; !b.down && !b.discards {
			w.pin(entry)
		}
	}
}

// boardDue returns when a running member next hears from the second server.
func (w *world) boardDue(m *member) instant {
	b := &w.second
	if !b.on {
		return never
	}
	if r := b.readers[m]; r == nil || r.node != m.node {
		b.readers[m] = &boardReader{m.node, -1, w.now + boardLatency}
	}
	return b.readers[m].at
}

func (w *world) readBoard(m *member) {
	b := &w.second
	r := b.readers[m]
	if r.next < 0 && (b.down || w.hasRead(m)) {
		m.node.BoardClosed(w.clock(m), errBoardDown)
	}
	if !b.down {
		m.node.ReadBoard(b.entries[max(r.next, b.oldest):], true)
		r.next = len(b.entries)
	}
	r.at = never
	w.flush(m)
}

func (w *world) hasRead(m *member) bool {
	read, _ := m.node.BoardRead()
	return read
}

// checkBoard lets the second server work for one timeout, whatever the first is doing.
// Members that began that time on two branches of one era must then both have the fork.
func (w *world) checkBoard() {
	if !w.second.on {
		return
	}
	type side struct {
		*member
		node *node.Node
		view *view.View
	}
	var pairs [][2]side
	for _, a := range w.members {
		for _, b := range w.members {
			if w.mustCross(a, b) {
				pairs = append(pairs, [2]side{{a, a.node, a.view()}, {b, b.node, b.view()}})
			}
		}
	}
	w.boardDoes("works", nil)
	w.run(w.policy.Timeout, nil)
	for _, pair := range pairs {
		stayed := func(s side) bool { return s.member.node == s.node && s.node.View() == s.view }
		if !stayed(pair[0]) || !stayed(pair[1]) || !w.mustCross(pair[0].member, pair[1].member) {
			continue
		}
		w.stats.Crossed = 1
		for _, s := range pair {
			if s.view.Fork == nil || s.node.Evidence() == nil {
				w.failf("%s misses a fork on the board: the chains of %s and %s differ", s.name, pair[0].name, pair[1].name)
			}
		}
	}
}

// mustCross reports whether two members are online on two branches, and the longer
// can check the shorter's head. Each knows the other's key, if only as a former member's.
func (w *world) mustCross(longer, shorter *member) bool {
	pair := []*member{longer, shorter}
	if w.lied || slices.ContainsFunc(pair, func(m *member) bool { return m.node == nil || !inside(m) || !m.node.Live() }) {
		return false
	}
	for i, m := range pair {
		other := pair[1-i]
		known := m.view().Member(other.view().Self)
		if known == nil || known.Key != other.life.key || !known.Added() || w.excusable(m.view(), m.life, other.life) {
			return false
		}
	}
	return forked(w.tip(longer), w.tip(shorter)) && checkable(longer.view(), w.tip(shorter).n)
}

// outsideMoves gives some schedules a second server and a watcher, and returns their moves.
func (w *world) outsideMoves(seed uint64, climate Climate) (menu []move) {
	if seed%7 > 1 {
		return nil
	}
	w.try("board on")
	menu = []move{
		{play: anyway("board junk", few)},
		{play: anyway("board", []string{"fails", "discards", "forgets", "works", "works"})},
		{play: anyway("board settles")},
		{play: say("watcher follows %s")},
		{play: anyway("watcher looks")},
		{play: anyway("watcher looks")},
	}
	if climate.has(Hostile, seed) {
		menu = append(menu, move{play: say("server splits %s")})
	}
	return slices.Repeat(menu, 3)
}
