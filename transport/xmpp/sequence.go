package xmpp

import (
	"bytes"
	"encoding/hex"
	"fmt"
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
}

func (c cursor) encode() transport.Cursor {
	return transport.Cursor(fmt.Sprintf("1:%s:%d:%s:%x", url.QueryEscape(string(c.after)), c.count, url.QueryEscape(string(c.last.id)), c.last.content))
}

func parseCursor(text transport.Cursor) (c cursor, ok bool) {
	fields := strings.Split(string(text), ":")
	if len(fields) != 5 {
		return c, false
	}
	// Whatever fails to parse also fails to encode back to text.
	after, _ := url.QueryUnescape(fields[1])
	count, _ := strconv.Atoi(fields[2])
	id, _ := url.QueryUnescape(fields[3])
	content, _ := hex.DecodeString(fields[4])
	c = cursor{after: archiveID(after), count: count, last: mark{id: archiveID(id)}}
	copy(c.last.content[:], content)
	return c, count > 0 && count <= maxSpan+1 && c.encode() == text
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
	latest int // the position of its latest fragment
	of     int
	parts  [][]byte
}

// sequencer turns a room's fragments, in order, into entries. A packet takes
// the place of its last fragment.
type sequencer struct {
	position int // fragments so far
	previous archiveID
	partials map[partialKey]*partial

	seeking *cursor // until its packet is reached
	// lost is set if the archive no longer reaches back as far as the cursor
	// asked, so that packets may end that we never saw begin.
	lost *origin
}

func newSequencer(from transport.Cursor) (*sequencer, error) {
	s := &sequencer{partials: make(map[partialKey]*partial)}
	if from != "" {
		c, ok := parseCursor(from)
		if !ok {
			return nil, fmt.Errorf("%w: %.20q is not a place in an XMPP room", transport.ErrNoCursor, from)
		}
		s.seeking, s.previous = &c, c.after
	}
	return s, nil
}

// add takes the next fragment. It returns the entry that it completes, if any,
// and reports whether it was an orphan: part of a packet that does not count.
func (s *sequencer) add(r record) (entry *transport.Entry, orphan bool, err error) {
	s.position++
	here := origin{position: s.position, after: s.previous}
	s.previous = r.id
	s.expire()
	p := s.extend(r, here)

	if c := s.seeking; c != nil {
		if r.mark != c.last {
			return nil, p == nil, nil
		}
		if p == nil {
			return nil, true, errExpired
		}
		if s.seeking = nil; s.position < c.count {
			s.lost = &origin{position: s.position - c.count + 1, after: c.after}
		}
	}
	switch {
	case !r.fragment.last():
		return nil, p == nil, nil
	case p == nil && s.lost != nil:
		return nil, true, errExpired
	case p == nil:
		return nil, true, nil
	}
	from := s.earliest(p.origin)
	c := cursor{after: from.after, count: s.position - from.position + 1, last: r.mark}
	return &transport.Entry{Cursor: c.encode(), Data: bytes.Join(p.parts, nil)}, false, nil
}

// extend adds a fragment to its packet, and returns that, or nil for an orphan.
func (s *sequencer) extend(r record, here origin) *partial {
	f, key := r.fragment, partialKey{r.nick, r.fragment.packet}
	p := s.partials[key]
	delete(s.partials, key)
	if f.part == 0 {
		p = &partial{origin: here, of: f.of}
	} else if p == nil || p.of != f.of || len(p.parts) != f.part {
		return nil
	}
	p.parts, p.latest = append(p.parts, f.data), here.position
	if !f.last() {
		s.partials[key] = p
	}
	return p
}

func (s *sequencer) expire() {
	for key, p := range s.partials {
		if s.position-p.latest > maxGap || s.position-p.position > maxSpan {
			delete(s.partials, key)
		}
	}
	if s.lost != nil && s.position-s.lost.position > maxSpan {
		s.lost = nil
	}
}

// earliest is the first of from and the origins of the unfinished packets.
func (s *sequencer) earliest(from origin) origin {
	if s.lost != nil {
		return *s.lost
	}
	for _, p := range s.partials {
		if p.position < from.position {
			from = p.origin
		}
	}
	return from
}
