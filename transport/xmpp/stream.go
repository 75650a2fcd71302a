package xmpp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// pageSize is the archived messages asked for at once. Servers may give fewer.
const pageSize = 250

// stream is one attachment to a room. It has no goroutine: the connection's
// hands it messages, and Next does the rest.
type stream struct {
	conn     *conn
	occupant *occupant

	life context.Context
	end  context.CancelCauseFunc

	readable chan struct{}
	echoed   chan struct{}

	// These belong to Next.
	follower *follower
	query    *call
	live     bool

	// These belong to Publish.
	publishing sync.Mutex
	packets    int

	// The connection's mutex guards these.
	name     string // what starts the ids of our packets
	queue    []record
	overflow bool
	flight   flight
}

func (c *conn) attach(room roomAddress, seq *sequencer, keep int) *stream {
	c.mu.Lock()
	defer c.mu.Unlock()
	o := c.occupy(room, keep)
	s := &stream{
		conn:     c,
		occupant: o,
		readable: make(chan struct{}, 1),
		echoed:   make(chan struct{}, 1),
		follower: newFollower(seq),
		name:     newID(),
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	o.streams[s] = struct{}{}
	if c.err != nil {
		s.fail(c.err)
	}
	return s
}

// fail ends the stream. The caller holds the connection's mutex.
func (s *stream) fail(cause error) {
	s.end(cause)
	s.queue = nil
	s.occupant.release(s)
}

// abort ends the stream, and returns the first cause of its ending.
func (s *stream) abort(cause error) error {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.fail(cause)
	return context.Cause(s.life)
}

func (s *stream) Close() error {
	_ = s.abort(errStreamClosed)
	return nil
}

func (s *stream) MaxPacket() int { return s.conn.limits.now().largest }

func (s *stream) onLive(r record) {
	if s.life.Err() != nil {
		return
	}
	if len(s.queue) == maxLive {
		s.queue, s.overflow = nil, true
	}
	s.queue = append(s.queue, r)
	signal(s.readable)
}

func (s *stream) Next(ctx context.Context) (transport.Batch, error) {
	f := s.follower
	for {
		if s.life.Err() != nil {
			return transport.Batch{}, context.Cause(s.life)
		}
		if err := s.advance(); err != nil {
			return transport.Batch{}, s.abort(s.readError(err))
		}
		if caughtUp := !f.paging && !s.live; caughtUp || len(f.entries) > 0 || f.seq.gap {
			s.live = s.live || caughtUp
			batch := transport.Batch{Entries: f.entries, Live: s.live, Gap: f.seq.gap}
			f.entries, f.seq.gap = nil, false
			return batch, nil
		}

		ready := s.readable
		var pause <-chan time.Time
		if s.query != nil {
			ready = s.query.done
		} else if f.paging {
			ready, pause = nil, time.After(10*time.Millisecond<<f.lag)
		}
		select {
		case <-ready:
		case <-pause:
			s.askArchive()
		case <-s.life.Done():
		case <-ctx.Done():
			return transport.Batch{}, ctx.Err()
		}
	}
}

// advance gives the follower whatever has come, without waiting.
func (s *stream) advance() error {
	f := s.follower
	if s.query != nil {
		select {
		case <-s.query.done:
			if err := s.takePage(); err != nil {
				return err
			}
		default:
		}
	}
	if f.paging {
		return nil
	}

	s.conn.mu.Lock()
	f.nick, f.name = s.occupant.nick, s.name
	queue, overflow := s.queue, s.overflow
	if !overflow {
		s.queue = nil
	}
	s.conn.mu.Unlock()
	if overflow {
		f.fallBack()
		s.askArchive()
		return nil
	}
	for _, r := range queue {
		if err := f.live(r); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream) takePage() error {
	f, page := s.follower, s.query
	s.query = nil
	var firstLive *record
	s.conn.mu.Lock()
	f.nick, f.name = s.occupant.nick, s.name
	if len(s.queue) > 0 {
		firstLive = &s.queue[0]
	}
	s.overflow = false // What was thrown away came before firstLive.
	s.conn.mu.Unlock()

	err := page.err
	if condition(err) == "item-not-found" {
		err = f.unknownStart()
	} else if err == nil {
		fin := page.reply.Fin
		err = f.page(page.records, fin != nil && (fin.Complete == "true" || fin.Complete == "1"), firstLive)
	}
	// The next page is on its way while the caller works on this one. An
	// archive that keeps lagging is asked after a pause instead.
	if err == nil && f.paging && f.lag <= 1 {
		s.askArchive()
	}
	return err
}

func (s *stream) askArchive() {
	id, after := newID(), ""
	if s.follower.after != "" {
		after = "<after>" + escape(s.follower.after) + "</after>"
	}
	query := fmt.Sprintf("<query xmlns='%s' queryid='%s'><set xmlns='http://jabber.org/protocol/rsm'><max>%d</max>%s</set></query>", nsMAM, id, pageSize, after)
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.query = s.conn.start(id, "set", string(s.occupant.room), query, nil)
}

// collect adds one result to the page that call asked for.
func (c *conn) collect(call *call, s *stanza) {
	if len(call.records) == pageSize || s.Result.ID == "" {
		c.finish(call, nil, errors.New("the archive sent a malformed page"))
		return
	}
	call.records = append(call.records, newRecord(archiveID(s.Result.ID), &s.Result.Forwarded.Message))
	call.moved = time.Now()
}

func (s *stream) readError(err error) error {
	switch {
	case errors.Is(err, transport.ErrNoCursor):
		return err
	case condition(err) != "":
		return s.conn.explain("read the archive of", s.occupant.room, err)
	}
	return fmt.Errorf("reading the room %s broke off: %w", s.occupant.room, err)
}
