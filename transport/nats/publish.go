package nats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/transport"
)

// The most that a Publish keeps unacknowledged, besides one message.
const (
	flightMessages = 2048
	flightBytes    = 4 << 20
)

// acks follows the acknowledgements of the Publish under way. Messages are
// numbered through the life of the stream, so that the late acknowledgements
// of an abandoned Publish are not taken for the next one's.
type acks struct {
	first uint64 // the number of this Publish's first message
	total int    // its messages
	taken int    // those acknowledged, which are its first ones
	wake  int    // the value of taken that Publish waits for
	err   error
}

// Publish sets no Nats-Msg-Id: the server would drop deliberate resends.
func (s *stream) Publish(ctx context.Context, packets [][]byte) error {
	for _, p := range packets {
		if len(p) > s.maxPacket {
			return fmt.Errorf("%w: %d bytes, and the NATS server at %s takes %d; raise its max_payload or the stream's max_msg_size", transport.ErrTooLarge, len(p), s.conn.url, s.maxPacket)
		}
	}
	messages := pack(packets, s.maxPacket)
	s.publishing.Lock()
	defer s.publishing.Unlock()
	s.mu.Lock()
	first := s.acks.first + uint64(s.acks.total)
	s.acks = acks{first: first, total: len(messages)}
	s.mu.Unlock()

	sent, taken, flying := 0, 0, 0
	for taken < len(messages) {
		if err := s.interrupted(ctx); err != nil {
			return err
		}
		for ; sent < len(messages) && sent-taken < flightMessages && flying < flightBytes; sent++ {
			reply := s.inbox + ackReply + strconv.FormatUint(first+uint64(sent), 10)
			m := &natsgo.Msg{Subject: s.subject, Reply: reply, Header: messages[sent].header(), Data: messages[sent].data}
			if err := s.conn.nc.PublishMsg(m); err != nil {
				s.fail(lostError(s.conn.url, err))
				return context.Cause(s.life)
			}
			flying += len(m.Data)
		}
		goal := sent
		if sent < len(messages) {
			goal = taken + (sent-taken+1)/2
		}
		if err := s.await(ctx, goal); err != nil {
			return err
		}
		for ; taken < goal; taken++ {
			flying -= len(messages[taken].data)
		}
	}
	return nil
}

// await waits until goal messages are acknowledged, for as long as
// acknowledgements keep coming.
func (s *stream) await(ctx context.Context, goal int) error {
	timer := time.NewTimer(s.conn.patience.ack)
	defer timer.Stop()
	for before, expired := -1, false; ; {
		s.mu.Lock()
		s.acks.wake = goal
		taken, err := s.acks.taken, s.acks.err
		s.mu.Unlock()
		switch {
		case taken >= goal:
			return nil
		case errors.Is(err, transport.ErrRefused), errors.Is(err, transport.ErrTooLarge):
			return err // The room can still be read.
		case err == nil && expired && taken == before:
			err = s.explain("store a packet", context.DeadlineExceeded)
		}
		if err != nil {
			s.fail(err)
			return context.Cause(s.life)
		}
		before, expired = taken, false
		select {
		case <-s.acked:
		case <-timer.C:
			expired = true
			timer.Reset(s.conn.patience.ack)
		case <-s.life.Done():
			return s.interrupted(ctx)
		case <-ctx.Done():
			return s.interrupted(ctx)
		}
	}
}

func (s *stream) interrupted(ctx context.Context) error {
	if s.life.Err() != nil {
		return context.Cause(s.life)
	}
	return ctx.Err()
}

func (s *stream) onAck(id string, m *natsgo.Msg) {
	n, err := strconv.ParseUint(id, 10, 64)
	if err != nil || n < s.acks.first || s.acks.err != nil {
		return
	}
	var ack struct {
		Seq   uint64              `json:"seq"`
		Error *jetstream.APIError `json:"error"`
	}
	unreadable := json.Unmarshal(m.Data, &ack) != nil
	switch {
	case ack.Error != nil:
		err = ack.Error
	case unreadable || ack.Seq == 0:
		err = errors.New("the room's stream is gone, or has no leader")
	case n != s.acks.first+uint64(s.acks.taken):
		err = errors.New("it passed over an earlier one")
	default:
		s.acks.taken++
		s.expect(ack.Seq)
	}
	s.acks.err = s.explain("store a packet", err)
	if err != nil || s.acks.taken >= s.acks.wake {
		signal(s.acked)
	}
}
