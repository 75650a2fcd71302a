package nats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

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
	first   uint64 // the number of this Publish's first message
	total   int    // its messages
	taken   int    // those answered, which are its first ones
	wake    int    // the value of taken that Publish waits for
	refused []int  // the indexes of those that were too large
	err     error
}

// Publish sets no Nats-Msg-Id: the server would drop deliberate resends. A
// packet that is too large is left out, and reported once the rest are taken.
func (s *stream) Publish(ctx context.Context, packets [][]byte) error {
	s.publishing.Lock()
	defer s.publishing.Unlock()
	// The limit may have been raised, or lowered: later messages would overtake
	// a bundle that is refused, although each of its packets might fit.
	if len(packets) >= bundleFrom || slices.ContainsFunc(packets, s.exceeds) {
		if err := s.learnLimit(ctx); err != nil {
			return err
		}
	}
	packets, tooLarge := s.fitting(packets)
	messages := pack(packets, s.MaxPacket())
	refused, err := s.send(ctx, messages)
	if err == nil && len(refused) > 0 {
		err = s.learnLimit(ctx)
	}
	if err != nil {
		return err
	}
	for _, i := range refused {
		if messages[i].bundle {
			s.fail(s.explain("store a bundle of packets", errors.New("its size limit has just been lowered")))
			return context.Cause(s.life)
		}
		tooLarge = len(messages[i].data)
		s.maxPacket.Store(int64(min(s.MaxPacket(), tooLarge-1)))
	}
	if tooLarge > 0 {
		return fmt.Errorf("%w: %d bytes, and the NATS server at %s takes %d; raise its max_payload or the stream's max_msg_size", transport.ErrTooLarge, tooLarge, s.conn.URL, s.MaxPacket())
	}
	return nil
}

func (s *stream) exceeds(packet []byte) bool { return len(packet) > s.MaxPacket() }

// fitting returns the packets within the limit, and the size of one that is not.
func (s *stream) fitting(packets [][]byte) (fit [][]byte, tooLarge int) {
	i := slices.IndexFunc(packets, s.exceeds)
	if i < 0 {
		return packets, 0
	}
	return slices.DeleteFunc(slices.Clone(packets), s.exceeds), len(packets[i])
}

// learnLimit asks the server for the size of the largest message that it takes.
func (s *stream) learnLimit(ctx context.Context) error {
	return s.manage(ctx, func(ctx context.Context) error {
		info, err := s.info(ctx)
		if err != nil {
			// Only Open, which asks twice, may call a room missing or refused.
			return s.explain("store a packet", errors.New("the room's stream is gone, or has no leader"))
		}
		s.setLimit(info.Config)
		return nil
	})
}

func (s *stream) setLimit(config jetstream.StreamConfig) {
	limit := s.conn.NC.MaxPayload()
	if config.MaxMsgSize > 0 {
		limit = min(limit, int64(config.MaxMsgSize))
	}
	s.maxPacket.Store(limit)
}

// send waits for the server's answer to each message, and returns the indexes
// of those that it found too large.
func (s *stream) send(ctx context.Context, messages []message) (refused []int, err error) {
	s.mu.Lock()
	first := s.acks.first + uint64(s.acks.total)
	s.acks = acks{first: first, total: len(messages)}
	s.mu.Unlock()

	sent, taken, flying := 0, 0, 0
	for taken < len(messages) {
		if err := s.interrupted(ctx); err != nil {
			return nil, err
		}
		for ; sent < len(messages) && sent-taken < flightMessages && flying < flightBytes; sent++ {
			reply := s.inbox + ackReply + strconv.FormatUint(first+uint64(sent), 10)
			m := &natsgo.Msg{Subject: s.subject, Reply: reply, Header: messages[sent].header(), Data: messages[sent].data}
			if err := s.conn.NC.PublishMsg(m); err != nil {
				s.fail(s.conn.lost(err))
				return nil, context.Cause(s.life)
			}
			flying += len(m.Data)
		}
		goal := sent
		if sent < len(messages) {
			goal = taken + (sent-taken+1)/2
		}
		if err := s.await(ctx, goal); err != nil {
			return nil, err
		}
		for ; taken < goal; taken++ {
			flying -= len(messages[taken].data)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.acks.refused, nil
}

// await waits until goal messages are answered, for as long as answers come.
func (s *stream) await(ctx context.Context, goal int) error {
	for before, expired := -1, false; ; {
		s.mu.Lock()
		s.acks.wake = goal
		taken, err := s.acks.taken, s.acks.err
		s.mu.Unlock()
		switch {
		case taken >= goal:
			return nil
		case errors.Is(err, transport.ErrRefused):
			return err // The room can still be read.
		case err == nil && expired && taken == before:
			err = s.explain("store a packet", context.DeadlineExceeded)
		}
		if err != nil {
			s.fail(err)
			return context.Cause(s.life)
		}
		before = taken
		err = s.conn.Ask(ctx, s.conn.patience.ack, func(ctx context.Context) error {
			select {
			case <-s.acked:
			case <-s.life.Done():
			case <-ctx.Done():
			}
			return ctx.Err()
		})
		expired = errors.Is(err, context.DeadlineExceeded)
		if err := s.interrupted(ctx); err != nil {
			return err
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
	if err != nil || n < s.acks.first || n-s.acks.first >= uint64(s.acks.total) || s.acks.err != nil {
		return
	}
	var ack struct {
		Seq   uint64              `json:"seq"`
		Error *jetstream.APIError `json:"error"`
	}
	unreadable := json.Unmarshal(m.Data, &ack) != nil
	tooLarge := ack.Error != nil && ack.Error.ErrorCode == codeMessageTooLarge
	switch {
	case tooLarge:
		// A cluster refuses at once, ahead of its answers to earlier messages.
		s.acks.refused = append(s.acks.refused, int(n-s.acks.first))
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
	for slices.Contains(s.acks.refused, s.acks.taken) {
		s.acks.taken++
	}
	s.acks.err = s.explain("store a packet", err)
	if err != nil || s.acks.taken >= s.acks.wake {
		signal(s.acked)
	}
}
