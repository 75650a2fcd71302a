package nats

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/transport"
)

// prefix starts the name of every stream and subject.
const prefix = "samepage"

// stream is one attachment to a room. One subscription brings it entries,
// the ends of pulls and the acknowledgements of publishes. Its goroutine is
// the only one that a room costs.
type stream struct {
	conn      *conn
	room      transport.Room
	name      string
	subject   string
	inbox     string // the prefix of our reply subjects
	maxPacket atomic.Int64
	created   bool // Open has asked the server to create the room

	life context.Context
	end  context.CancelCauseFunc

	readable chan struct{}
	acked    chan struct{}

	publishing sync.Mutex // held for the whole of a Publish

	mu       sync.Mutex
	consumer string
	sub      *natsgo.Subscription
	reader
	watcher
	acks acks
}

// The last tokens of our reply subjects are a kind and a number.
const (
	pullReply = "p."
	ackReply  = "a."
)

func (c *conn) newStream(room transport.Room) (*stream, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return nil, c.err
	}
	s := &stream{
		conn:     c,
		room:     room,
		name:     prefix + "-" + string(room),
		subject:  prefix + "." + string(room),
		inbox:    c.NC.NewInbox() + ".",
		readable: make(chan struct{}, 1),
		acked:    make(chan struct{}, 1),
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	c.streams[s] = struct{}{}
	return s, nil
}

// start subscribes, and makes the first pull.
func (s *stream) start(pos position, maxBatch int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		return context.Cause(s.life)
	}
	sub, err := s.conn.NC.Subscribe(s.inbox+">", s.receive)
	if err != nil {
		return s.conn.lost(err)
	}
	s.sub = sub
	s.reader = reader{position: pos, window: minWindow, maxBatch: maxBatch}
	s.watchdog = time.AfterFunc(s.conn.second, s.watch)
	s.keeper = time.AfterFunc(keepAfter*s.conn.second, s.keep)
	return s.pull()
}

// receive handles one message of the subscription. An entry keeps the subject
// that it was published on, so no publisher can pass one off as a reply.
func (s *stream) receive(m *natsgo.Msg) {
	var err error
	s.mu.Lock()
	if s.life.Err() == nil {
		if reply, ok := strings.CutPrefix(m.Subject, s.inbox); !ok {
			err = s.onEntry(m)
		} else if id, ok := strings.CutPrefix(reply, ackReply); ok {
			s.onAck(id, m)
		} else if id, ok := strings.CutPrefix(reply, pullReply); ok {
			err = s.onStatus(id, m)
		}
	}
	s.mu.Unlock()
	if err != nil {
		s.fail(err)
	}
}

// fail ends the stream, and frees what it holds here and on the server. The
// first cause is the one reported.
func (s *stream) fail(cause error) {
	s.end(cause)
	s.mu.Lock()
	if s.sub != nil {
		s.watchdog.Stop()
		s.keeper.Stop()
		_ = s.sub.Unsubscribe() // It fails only if the connection has gone.
	}
	if s.consumer != "" {
		// The server wants a reply subject, but we need not wait for the reply.
		_ = s.conn.NC.PublishRequest(s.consumerAPI("DELETE"), s.inbox+"gone", nil)
	}
	s.sub, s.consumer, s.queue = nil, "", nil
	s.mu.Unlock()

	s.conn.mu.Lock()
	delete(s.conn.streams, s)
	s.conn.mu.Unlock()
}

// consumerAPI is the subject of a request about our consumer. The caller holds
// the mutex.
func (s *stream) consumerAPI(request string) string {
	return s.conn.API + "CONSUMER." + request + "." + s.name + "." + s.consumer
}

func (s *stream) MaxPacket() int { return int(s.maxPacket.Load()) }

func (s *stream) Close() error {
	s.fail(errStreamClosed)
	return nil
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
