package xmpp

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// flightBytes is the most that a Publish keeps unechoed, besides one stanza.
// Queries wait behind it, for 11 s at ejabberd's stock 3,000 bytes a second.
const flightBytes = 32 << 10

// flight is the fragments of the Publish under way that await their echoes.
type flight struct {
	waiting []sent
	bytes   int
	moved   time.Time
	err     error
}

type sent struct {
	packet     string
	part, size int
}

// Publish takes the room's echo of a fragment, with the archive's id on it, as
// the sign that the server has it.
func (s *stream) Publish(ctx context.Context, packets [][]byte) error {
	for _, p := range packets {
		if len(p) > maxPacket {
			return fmt.Errorf("%w: %d bytes, and XMPP rooms carry %d; send less at once", transport.ErrTooLarge, len(p), maxPacket)
		}
	}
	s.publishing.Lock()
	defer s.publishing.Unlock()
	c := s.conn
	c.mu.Lock()
	s.flight = flight{moved: time.Now()}
	c.mu.Unlock()

	room := escape(s.occupant.room)
	for _, p := range packets {
		s.packets++
		for _, f := range split(s.name+"-"+strconv.Itoa(s.packets), p) {
			if err := s.await(ctx, flightBytes); err != nil {
				return err
			}
			// Servers archive a message that has no body only if asked to.
			text := fmt.Sprintf("<message type='groupchat' to='%s' id='%s-%d'>%s<store xmlns='urn:xmpp:hints'/></message>", room, f.packet, f.part, f.xml())
			c.mu.Lock()
			if s.life.Err() == nil {
				s.flight.waiting = append(s.flight.waiting, sent{packet: f.packet, part: f.part, size: len(text)})
				s.flight.bytes += len(text)
				c.send("%s", text)
			}
			c.mu.Unlock()
		}
	}
	return s.await(ctx, 0)
}

// await waits until at most limit bytes are in flight, for as long as echoes
// keep coming.
func (s *stream) await(ctx context.Context, limit int) error {
	c := s.conn
	for {
		c.mu.Lock()
		flight := s.flight
		left := c.timing.patience - time.Since(flight.moved)
		if left <= 0 && flight.bytes > 0 {
			s.fail(c.silent())
		}
		c.mu.Unlock()
		switch {
		case s.life.Err() != nil:
			return context.Cause(s.life)
		case flight.err != nil:
			return flight.err
		case ctx.Err() != nil:
			return ctx.Err()
		case flight.bytes <= limit:
			return nil
		}
		select {
		case <-s.echoed:
		case <-time.After(left):
		case <-s.life.Done():
		case <-ctx.Done():
		}
	}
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
		fl.bytes -= fl.waiting[0].size
		fl.waiting, fl.moved = fl.waiting[1:], time.Now()
	}
	signal(s.echoed)
}

// onBounce takes an error that answers the message with the given id.
func (s *stream) onBounce(id string, err error) {
	if !strings.HasPrefix(id, s.name) || s.flight.err != nil {
		return
	}
	switch condition(err) {
	case "not-acceptable", "item-not-found", "gone":
		s.occupant.fail(s.occupant.dropped())
	default:
		s.flight.err = s.conn.explain("write to", s.occupant.room, err)
		signal(s.echoed)
	}
}
