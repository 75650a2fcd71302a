package main

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/transport"
)

// servers holds one transport for each URL, which all its rooms share.
type servers struct {
	mu    sync.Mutex
	byURL map[string]dial.Transport
}

// dialer returns a Dial for one room. What it returns has no Close, so that the
// room cannot take the connection from the others.
func (s *servers) dialer(g *gauge) func(string) (transport.Transport, error) {
	return func(url string) (transport.Transport, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.byURL[url] == nil {
			t, err := dial.Dial(url)
			if err != nil {
				return nil, err
			}
			s.byURL[url] = t
		}
		return gaugedTransport{s.byURL[url], g}, nil
	}
}

func (s *servers) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.byURL {
		_ = t.Close() // nothing of ours depends on a clean goodbye
	}
	clear(s.byURL)
}

// gauge shows how a room's connection is doing, which is how a command tells a
// long catch-up from a dead server.
type gauge struct {
	history atomic.Uint64 // entries read while catching up
	live    atomic.Bool
	failure atomic.Pointer[error] // unless the server has answered since
}

func (g *gauge) down() error {
	if err := g.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (g *gauge) fail(ctx context.Context, err error) {
	if ctx.Err() == nil && !errors.Is(err, transport.ErrNoCursor) {
		g.failure.Store(&err)
	}
}

// catchingUp returns a function that reports whether history has been read since
// its last call.
func (g *gauge) catchingUp() func() bool {
	last := g.history.Load()
	return func() bool {
		before := last
		last = g.history.Load()
		return last != before
	}
}

type gaugedTransport struct {
	shared transport.Transport
	gauge  *gauge
}

func (t gaugedTransport) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	stream, err := t.shared.Open(ctx, room, opts)
	if err != nil {
		t.gauge.fail(ctx, err)
		return nil, err
	}
	return gaugedStream{stream, t.gauge}, nil
}

type gaugedStream struct {
	transport.Stream
	gauge *gauge
}

func (s gaugedStream) Next(ctx context.Context) (transport.Batch, error) {
	batch, err := s.Stream.Next(ctx)
	if err != nil {
		s.gauge.fail(ctx, err)
		return batch, err
	}
	s.gauge.failure.Store(nil)
	// One entry is no headway: every connection begins with the last one read.
	if wasLive := s.gauge.live.Swap(batch.Live); !wasLive && (!batch.Live || len(batch.Entries) > 1) {
		s.gauge.history.Add(uint64(len(batch.Entries)))
	}
	return batch, nil
}

func (s gaugedStream) Close() error {
	s.gauge.live.Store(false)
	return s.Stream.Close()
}
