package nats

import (
	"context"
	"errors"
	"fmt"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/transport"
)

const (
	// consumerExpiry is how long the server keeps the consumer of a reader
	// that died without deleting it.
	consumerExpiry = 30 * time.Second
	// settleTime is the pause before a refusal is asked about again.
	settleTime = 200 * time.Millisecond
	// placeTries is how often a cluster is asked for three replicas before a room
	// makes do with one. A new leader takes its peers for offline until they report.
	placeTries = 10
)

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
	return fmt.Errorf("waiting for the NATS server at %s: %w", s.conn.url, ctx.Err())
}

// open starts the stream reading. A server that is stopping, or a cluster
// that is electing, can briefly deny having what it has, and a room takes such
// an answer as final. So it is believed only when given twice.
func (s *stream) open(ctx context.Context, opts transport.Options) error {
	err := s.consume(ctx, opts)
	if !errors.Is(err, transport.ErrNoRoom) && !errors.Is(err, transport.ErrNoCursor) && !errors.Is(err, transport.ErrRefused) {
		return err
	}
	if err := settle(ctx); err != nil {
		return err
	}
	return s.consume(ctx, opts)
}

func settle(ctx context.Context) error {
	select {
	case <-time.After(settleTime):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *stream) consume(ctx context.Context, opts transport.Options) error {
	js, err := s.find(ctx, opts.Create)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.conn.patience.request)
	defer cancel()
	info := js.CachedInfo()
	if info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "") {
		// The answer came from a follower, which may be behind.
		return fmt.Errorf("the NATS cluster at %s has no leader for the room: try again", s.conn.url)
	}
	pos, err := s.locate(ctx, js, opts.From)
	if err != nil {
		return err
	}
	s.maxPacket = int(s.conn.nc.MaxPayload())
	if limit := int(info.Config.MaxMsgSize); limit > 0 {
		s.maxPacket = min(s.maxPacket, limit)
	}

	// The consumer lives in memory, on one node, and takes no acks, so
	// reading writes nothing to the server's disk.
	config := jetstream.ConsumerConfig{
		Name:              natsgo.NewInbox()[len(natsgo.InboxPrefix):],
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       pos.next,
		AckPolicy:         jetstream.AckNonePolicy,
		MemoryStorage:     true,
		Replicas:          1,
		InactiveThreshold: consumerExpiry,
	}
	s.mu.Lock()
	s.consumer = config.Name
	s.mu.Unlock()
	if _, err := js.CreateOrUpdateConsumer(ctx, config); err != nil {
		return s.explain("start a reader", err)
	}
	return s.start(pos)
}

// find looks the room's stream up, making it if it is missing and create is set.
func (s *stream) find(ctx context.Context, create bool) (jetstream.Stream, error) {
	limit := s.conn.patience.request
	lookup, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	js, err := s.conn.js.Stream(lookup, s.name)
	if !create || code(err) != codeNoStream {
		return js, s.explain("look the room up", err)
	}

	// Making a replicated stream includes an election.
	ctx, cancel = context.WithTimeout(ctx, 3*limit)
	defer cancel()
	config := jetstream.StreamConfig{
		Name:     s.name,
		Subjects: []string{s.subject},
		Storage:  jetstream.FileStorage,
		Discard:  jetstream.DiscardNew, // At a limit, refuse packets and keep the history.
		Replicas: max(s.conn.replicas, 1),
	}
	automatic := s.conn.replicas == 0 && s.conn.clustered
	if automatic {
		config.Replicas = 3
	}
	js, err = s.conn.js.CreateStream(ctx, config)
	for try := 1; automatic && code(err) == codeNoPeers && try < placeTries; try++ {
		if err = settle(ctx); err == nil {
			js, err = s.conn.js.CreateStream(ctx, config)
		}
	}
	if c := code(err); automatic && (c == codeNoPeers || c == codeNoResources || c == codeNotClustered || c == codeNoTier) {
		config.Replicas = 1
		js, err = s.conn.js.CreateStream(ctx, config)
	}
	switch code(err) {
	case codeStreamExists: // Someone else made it first.
		js, err = s.conn.js.Stream(ctx, s.name)
	case codeNoPeers:
		return nil, refused("the NATS cluster at %s cannot place %d replicas (%s): start more nodes, or ask for fewer", s.conn.url, config.Replicas, brief(err))
	}
	return js, s.explain("create the room", err)
}

// locate works out where reading starts, and checks that from is still there.
func (s *stream) locate(ctx context.Context, js jetstream.Stream, from transport.Cursor) (position, error) {
	state := js.CachedInfo().State
	pos := position{next: state.LastSeq + 1, end: state.LastSeq, live: state.Msgs == 0}
	if state.Msgs > 0 {
		pos.next = state.FirstSeq
		pos.holes = state.LastSeq - state.FirstSeq + 1 - state.Msgs
	}
	if from == "" {
		return pos, nil
	}
	gone := fmt.Errorf("%w: the stream %s has no message %.20q; it expired, or the server lost it", transport.ErrNoCursor, s.name, from)
	at, ok := parseCursor(from)
	if !ok || at.seq < pos.next || at.seq > pos.end {
		return pos, gone
	}
	if pos.holes > 0 {
		if _, err := js.GetMsg(ctx, at.seq); errors.Is(err, jetstream.ErrMsgNotFound) {
			return pos, gone
		} else if err != nil {
			return pos, s.explain("find the last packet read", err)
		}
	}
	pos.next, pos.from = at.seq, at
	return pos, nil
}
