package xmpp

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"net/url"
	"strconv"
	"strings"

	"github.com/samepage-go/samepage/transport"
)

// A packet counts only if its fragments come in order from one nickname, each
// within maxGap fragments of the one before and maxSpan of the first. These
// rules look only at the room's history, never at a clock or at the reader's
// memory, so every reader drops the same packets. They are part of the format.
// maxSpan also bounds a reader's unfinished packets, at 48 MiB.
const (
	maxGap  = 2048
	maxSpan = 8192
)

// cursor names a packet, and the place to read from so as to rebuild it and
// every packet that was unfinished when it ended.
type cursor struct {
	after archiveID // the fragment before the first one needed; empty for none
	count int       // the fragments from there up to and including last
	last  mark      // the packet's last fragment
	blind int       // the sequencer's blind, counted from after
}

func (c cursor) encode() transport.Cursor {
	text := fmt.Sprintf("1:%s:%d:%s:%x", url.QueryEscape(string(c.after)), c.count, url.QueryEscape(string(c.last.id)), c.last.content)
	if c.blind > 0 {
		text += ":" + strconv.Itoa(c.blind)
	}
	return transport.Cursor(text)
}

func parseCursor(text transport.Cursor) (c cursor, ok bool) {
	fields := append(strings.Split(string(text), ":"), "")
	if len(fields) < 6 {
		return c, false
	}
	// Whatever fails to parse also fails to encode back to text.
	after, _ := url.QueryUnescape(fields[1])
	count, _ := strconv.Atoi(fields[2])
	id, _ := url.QueryUnescape(fields[3])
	content, _ := hex.DecodeString(fields[4])
	blind, _ := strconv.Atoi(fields[5])
	c = cursor{after: archiveID(after), count: count, last: mark{id: archiveID(id)}, blind: blind}
	copy(c.last.content[:], content)
	return c, count > 0 && count <= maxSpan+1 && blind >= 0 && blind <= count+maxGap && c.encode() == text
}

var errExpired = fmt.Errorf("%w: it expired from the room's archive, or the server lost it", transport.ErrNoCursor)

// origin is where a packet began.
type origin struct {
	position int
	after    archiveID
}

type partialKey struct{ nick, packet string }

// partial is a packet whose last fragment is yet to come.
type partial struct {
	origin
	latest   int // the position of its latest fragment
	next, of int
	parts    [][]byte
	headless bool // we never saw it begin, so parts is empty
}

// sequencer turns a room's fragments, in order, into entries. A packet takes
// the place of its last fragment.
type sequencer struct {
	position int // fragments so far
	previous archiveID
	partials map[partialKey]*partial
	seeking  *cursor // until its packet is reached

	// blind is the last position at which a packet may show up whose earlier
	// fragments have expired. It is 0 for a reader that has missed none; to that
	// reader, fragments without a beginning are junk. Another cannot tell, and
	// reports a gap if such a packet ends, because others may have read it whole.
	blind int
	gap   bool // a gap is yet to be reported
}

func newSequencer(from transport.Cursor) (*sequencer, error) {
	s := &sequencer{partials: make(map[partialKey]*partial), blind: maxGap}
	if from != "" {
		c, ok := parseCursor(from)
		if !ok {
			return nil, fmt.Errorf("%w: %.20q is not a place in an XMPP room", transport.ErrNoCursor, from)
		}
		s.seeking, s.previous, s.blind = &c, c.after, math.MaxInt
	}
	return s, nil
}

// add takes the next fragment. It returns the entry that it completes, if any,
// and reports whether it was an orphan: part of a packet that we cannot rebuild.
func (s *sequencer) add(r record) (entry *transport.Entry, orphan bool, err error) {
	s.position++
	here := origin{position: s.position, after: s.previous}
	s.previous = r.id
	s.expire()
	p := s.extend(r, here)
	orphan = p == nil || p.headless

	if s.seeking != nil {
		if r.mark != s.seeking.last {
			return nil, orphan, nil
		}
		if orphan {
			return nil, true, errExpired
		}
		s.arrive()
	}
	if p == nil || !r.fragment.last() {
		return nil, orphan, nil
	}
	if p.headless {
		s.gap = true
		return nil, true, nil
	}
	from := s.earliest(p.origin)
	before := from.position - 1
	c := cursor{after: from.after, count: s.position - before, last: r.mark, blind: max(0, s.blind-before)}
	entry = &transport.Entry{Cursor: c.encode(), Data: bytes.Join(p.parts, nil), AfterGap: s.gap}
	s.gap = false
	return entry, false, nil
}

// arrive ends the search for the cursor's packet. Only then is it known whether
// the archive still has every fragment that the cursor counted.
func (s *sequencer) arrive() {
	switch c := s.seeking; {
	case s.position < c.count:
		s.blind = s.position + maxGap
	case c.blind > 0:
		s.blind = c.blind + s.position - c.count
	default:
		s.blind = 0
	}
	s.seeking = nil
	maps.DeleteFunc(s.partials, func(_ partialKey, p *partial) bool { return p.headless && p.position > s.blind })
}

// extend adds a fragment to its packet, and returns that, or nil for junk.
func (s *sequencer) extend(r record, here origin) *partial {
	f, key := r.fragment, partialKey{r.nick, r.fragment.packet}
	p := s.partials[key]
	delete(s.partials, key)
	if p == nil || p.of != f.of || p.next != f.part {
		if f.part > 0 && here.position > s.blind {
			return nil
		}
		p = &partial{origin: here, of: f.of, headless: f.part > 0}
	}
	if !p.headless {
		p.parts = append(p.parts, f.data)
	}
	p.next, p.latest = f.part+1, here.position
	if !f.last() {
		s.partials[key] = p
	}
	return p
}

func (s *sequencer) expire() {
	maps.DeleteFunc(s.partials, func(_ partialKey, p *partial) bool {
		return s.position-p.latest > maxGap || s.position-p.position > maxSpan
	})
}

// earliest is the first of from and the origins of the unfinished packets.
func (s *sequencer) earliest(from origin) origin {
	for _, p := range s.partials {
		if p.position < from.position {
			from = p.origin
		}
	}
	return from
}
