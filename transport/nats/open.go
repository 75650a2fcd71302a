package nats

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/transport"
)

// settleTime is the pause before a refusal is asked about again.
const settleTime = 200 * time.Millisecond

// manage runs API requests, which end early if the stream fails.
func (s *stream) manage(ctx context.Context, requests func(context.Context) error) error {
	inner, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()
	select {
	case s.conn.requests <- struct{}{}:
		defer func() { <-s.conn.requests }()
		if err := requests(inner); err == nil || inner.Err() == nil {
			return err
		}
	case <-inner.Done():
	}
	if s.life.Err() != nil {
		return context.Cause(s.life)
	}
	return fmt.Errorf("waiting for the NATS server at %s: %w", s.conn.URL, ctx.Err())
}

// open starts the stream reading. A server that is stopping, or a cluster
// that is electing, can briefly deny having what it has, and a room takes such
// an answer as final. So it is believed only when given twice.
func (s *stream) open(ctx context.Context, opts transport.Options) error {
	err := s.consume(ctx, opts)
	if !errors.Is(err, transport.ErrNoRoom) && !errors.Is(err, transport.ErrNoCursor) && !errors.Is(err, transport.ErrRefused) {
		return err
	}
	if err := natsconn.Sleep(ctx, settleTime); err != nil {
		return err
	}
	return s.consume(ctx, opts)
}

func (s *stream) consume(ctx context.Context, opts transport.Options) error {
	info, err := s.info(ctx)
	if opts.Create && errors.Is(err, transport.ErrNoRoom) {
		info, err = s.create(ctx, opts.Keep)
	}
	if err != nil {
		return err
	}
	pos, err := locate(info.State, opts)
	if err != nil {
		return err
	}
	s.setLimit(info.Config)

	// The consumer lives in memory, on one node, and takes no acks, so
	// reading writes nothing to the server's disk.
	config := jetstream.ConsumerConfig{
		Name:              rand.Text(),
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       max(pos.next, info.State.FirstSeq),
		AckPolicy:         jetstream.AckNonePolicy,
		MemoryStorage:     true,
		Replicas:          1,
		InactiveThreshold: consumerExpiry * s.conn.second,
	}
	s.mu.Lock()
	s.consumer = config.Name
	pulls := s.consumerAPI("MSG.NEXT")
	s.mu.Unlock()
	err = s.ask(ctx, "start a reader", func(ctx context.Context) error {
		consumer, err := s.conn.JS.CreateOrUpdateConsumer(ctx, s.name, config)
		if err == nil {
			config = consumer.CachedInfo().Config // with the server's limits
		}
		return err
	})
	if err != nil {
		return err
	}
	if s.created {
		// A room that we may not read must fail here, to be removed again.
		if err := s.tryPull(ctx, pulls); err != nil {
			return err
		}
	}
	return s.start(pos, cmp.Or(max(config.MaxRequestBatch, 0), pullCount))
}

func (s *stream) tryPull(ctx context.Context, subject string) error {
	return s.ask(ctx, "read the room", func(ctx context.Context) error {
		_, err := s.conn.NC.RequestWithContext(ctx, subject, emptyPull)
		if errors.Is(err, natsgo.ErrNoResponders) {
			return nil // It outran the news of our consumer, but it was allowed.
		}
		return err
	})
}

// ask makes one API request. doing completes the words "could not".
func (s *stream) ask(ctx context.Context, doing string, request func(context.Context) error) error {
	return s.explain(doing, s.conn.Ask(ctx, s.conn.patience.request, request))
}

// info describes the room's stream as its leader has it, with the sequences of
// the messages that were deleted from it.
func (s *stream) info(ctx context.Context) (*jetstream.StreamInfo, error) {
	var answer struct {
		jetstream.StreamInfo
		Error *jetstream.APIError `json:"error"`
	}
	err := s.ask(ctx, "look the room up", func(ctx context.Context) error {
		m, err := s.conn.NC.RequestWithContext(ctx, s.conn.API+"STREAM.INFO."+s.name, []byte(`{"deleted_details":true}`))
		if err == nil {
			err = json.Unmarshal(m.Data, &answer)
		}
		switch {
		case answer.Error != nil:
			return answer.Error
		case err == nil && answer.Config.Replicas > 1 && (answer.Cluster == nil || answer.Cluster.Leader == ""):
			return errors.New("the room has no leader") // A follower answered, and may be behind.
		}
		return err
	})
	return &answer.StreamInfo, err
}

func (s *stream) remove(ctx context.Context) error {
	return s.ask(ctx, "delete the room", func(ctx context.Context) error { return s.conn.JS.DeleteStream(ctx, s.name) })
}
