package xmpp

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// flight is the fragments of the Publish under way that await their echoes.
type flight struct {
	waiting []sent
	bytes   int
	moved   time.Time
	err     error
	bounced *bounce
}

type sent struct {
	fragment
	index int // of its packet in the flight
	size  int // of its stanza
}

// bounce is the first fragment of a flight that was too large or came too soon.
type bounce struct {
	sent
	cause error
}

func (f *fragment) messageID() string { return f.packet + "-" + strconv.Itoa(f.part) }

// Publish takes the room's echo of a fragment, with the archive's id on it, as
// the sign that the server has it. After a bounce it begins that packet again,
// more slowly, or leaves it out if it is too large.
func (s *stream) Publish(ctx context.Context, packets [][]byte) error {
	s.publishing.Lock()
	defer s.publishing.Unlock()
	var leftOut error
	for {
		allowed := s.conn.limits.now()
		packets = slices.DeleteFunc(slices.Clone(packets), func(p []byte) bool {
			if len(p) > allowed.largest {
				leftOut = fmt.Errorf("%w: %d bytes, and the XMPP server at %s takes no more than %d; send less at once", transport.ErrTooLarge, len(p), s.conn.server, allowed.largest)
			}
			return len(p) > allowed.largest
		})
		b, err := s.fly(ctx, packets, allowed)
		switch {
		case err != nil:
			return err
		case b == nil:
			return leftOut
		case isTooLarge(b.cause) && len(b.data) > 0:
			s.conn.limits.tooLarge(len(b.data))
		case !s.conn.limits.tooFast(allowed):
			return s.conn.explain("write to", s.occupant.room, b.cause)
		}
		packets = packets[b.index:]
	}
}

// fly sends packets until one bounces, and waits until all that it sent have
// been answered.
func (s *stream) fly(ctx context.Context, packets [][]byte, allowed allowance) (*bounce, error) {
	c := s.conn
	c.mu.Lock()
	s.flight = flight{}
	name := s.name
	c.mu.Unlock()

	room := escape(s.occupant.room)
	for index, p := range packets {
		s.packets++
		for _, f := range split(name+"-"+strconv.Itoa(s.packets), p) {
			if b, err := s.await(ctx, allowed.window); b != nil || err != nil {
				return b, err
			}
			if err := s.pause(ctx, allowed.pause); err != nil {
				return nil, err
			}
			// Servers archive a message that has no body only if asked to.
			text := fmt.Sprintf("<message type='groupchat' to='%s' id='%s'>%s%s<store xmlns='urn:xmpp:hints'/></message>", room, f.messageID(), body(s.occupant.keep), f.xml())
			c.mu.Lock()
			if fl := &s.flight; s.life.Err() == nil {
				fl.waiting = append(fl.waiting, sent{f, index, len(text)})
				fl.bytes, fl.moved = fl.bytes+len(text), time.Now()
				c.send("%s", text)
			}
			c.mu.Unlock()
		}
	}
	return s.await(ctx, 0)
}

func (s *stream) pause(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-s.life.Done():
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// await waits until at most limit bytes are in flight, or, after a bounce, none.
func (s *stream) await(ctx context.Context, limit int) (*bounce, error) {
	for {
		s.conn.mu.Lock()
		flight := s.flight
		s.conn.mu.Unlock()
		switch {
		case s.life.Err() != nil:
			return nil, context.Cause(s.life)
		case flight.err != nil:
			return nil, flight.err
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case flight.bytes == 0, flight.bytes <= limit && flight.bounced == nil:
			return flight.bounced, nil
		}
		select {
		case <-s.echoed:
		case <-s.life.Done():
		case <-ctx.Done():
		}
	}
}

// land takes an answered fragment out of the flight.
func (fl *flight) land(i int) {
	fl.bytes, fl.moved = fl.bytes-fl.waiting[i].size, time.Now()
	fl.waiting = slices.Delete(fl.waiting, i, i+1)
}

// onEcho takes a fragment from our own nickname. It goes by the fragment's
// content, because a room may rewrite a message's id.
func (s *stream) onEcho(r record) {
	fl := &s.flight
	i := slices.IndexFunc(fl.waiting, func(w sent) bool { return w.packet == r.fragment.packet && w.part == r.fragment.part })
	switch {
	case i < 0 || fl.err != nil:
		return
	case r.id == "":
		fl.err = s.conn.unarchived(s.occupant.room)
	case i > 0:
		s.fail(fmt.Errorf("the XMPP server at %s passed over one of our packets: try again", s.conn.server))
	default:
		fl.land(0)
	}
	signal(s.echoed)
}

// onBounce takes an error that answers the message with the given id.
func (s *stream) onBounce(id string, err error) {
	fl := &s.flight
	i := slices.IndexFunc(fl.waiting, func(w sent) bool { return w.messageID() == id })
	switch {
	case i < 0 || fl.err != nil:
		return
	case isTooLarge(err), isTooFast(err):
		if fl.bounced == nil || fl.waiting[i].index < fl.bounced.index {
			fl.bounced = &bounce{fl.waiting[i], err}
		}
		fl.land(i)
		s.name = newID() // Next need not report what is left of a packet that we gave up on.
	case condition(err) == "not-acceptable", isAbsent(err):
		s.occupant.fail(s.occupant.dropped())
	default:
		fl.err = s.conn.explain("write to", s.occupant.room, err)
	}
	signal(s.echoed)
}

// blameFlights learns from a server that has hung up over a stanza's size. With
// several in flight there is no telling which it meant, and ejabberd may count
// their bytes together, so they are next sent one at a time. The caller holds
// the mutex.
func (c *conn) blameFlights() {
	var waiting []sent
	for _, o := range c.occupants {
		for s := range o.streams {
			waiting = append(waiting, s.flight.waiting...)
		}
	}
	if len(waiting) == 1 && c.limits.now().window == 0 {
		c.limits.tooLarge(len(waiting[0].data))
	} else if len(waiting) > 0 {
		c.limits.learn(func(a *allowance) { a.window = 0 })
	}
}
