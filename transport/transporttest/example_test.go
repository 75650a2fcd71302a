package transporttest_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strconv"
	"sync"

	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/transporttest"
)

// This checks a transport that keeps its rooms in memory. In a test, call
// transporttest.Run(t, server) in place of Check.
func Example() {
	m := newMemory()
	err := transporttest.Check(transporttest.Server{
		Dial:   func() (transport.Transport, error) { return m, nil },
		Expire: m.expire,
	})
	fmt.Println(err)
	// Output: <nil>
}

type memory struct {
	mu    sync.Mutex
	rooms map[transport.Room]*history
}

type history struct {
	packets [][]byte
	oldest  int           // earlier packets have expired
	grown   chan struct{} // closed and replaced by each Publish
}

func newMemory() *memory { return &memory{rooms: map[transport.Room]*history{}} }

func (m *memory) expire(room transport.Room, keep int) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.rooms[room].oldest = len(m.rooms[room].packets) - keep
	return nil
}

func (m *memory) Open(_ context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.rooms[room] == nil && opts.Create {
		m.rooms[room] = &history{grown: make(chan struct{})}
	}
	h := m.rooms[room]
	if h == nil {
		return nil, transport.ErrNoRoom
	}
	s := &reader{mu: &m.mu, history: h, next: h.oldest}
	if opts.From != "" {
		var err error
		if s.next, err = strconv.Atoi(string(opts.From)); err != nil || s.next < h.oldest || s.next >= len(h.packets) {
			return nil, transport.ErrNoCursor
		}
	}
	s.life, s.close = context.WithCancel(context.Background())
	return s, nil
}

type reader struct {
	mu *sync.Mutex
	*history
	next  int
	live  bool
	life  context.Context
	close context.CancelFunc
}

func (s *reader) MaxPacket() int { return 64 << 10 }
func (s *reader) Close() error   { s.close(); return nil }

func (s *reader) Publish(ctx context.Context, packets [][]byte) (err error) {
	if s.life.Err() != nil {
		return net.ErrClosed
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range packets {
		if len(p) > s.MaxPacket() {
			err = transport.ErrTooLarge
		} else {
			s.packets = append(s.packets, bytes.Clone(p))
		}
	}
	close(s.grown)
	s.grown = make(chan struct{})
	return err
}

func (s *reader) Next(ctx context.Context) (transport.Batch, error) {
	for {
		batch, grown := s.ready()
		if !s.live || batch.Gap || len(batch.Entries) > 0 {
			s.live = true
			return batch, nil
		}
		select {
		case <-grown:
		case <-s.life.Done():
			return transport.Batch{}, net.ErrClosed
		case <-ctx.Done():
			return transport.Batch{}, ctx.Err()
		}
	}
}

// ready returns the unread entries, and what to wait on if there are none.
func (s *reader) ready() (transport.Batch, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := transport.Batch{Live: true, Gap: s.next < s.oldest}
	for s.next = max(s.next, s.oldest); s.next < len(s.packets); s.next++ {
		cursor := transport.Cursor(strconv.Itoa(s.next))
		batch.Entries = append(batch.Entries, transport.Entry{Cursor: cursor, Data: bytes.Clone(s.packets[s.next]), AfterGap: batch.Gap})
		batch.Gap = false
	}
	return batch, s.grown
}
