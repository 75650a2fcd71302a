package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage/transport"
)

const (
	// slowestUpload is the bytes a second that a Publish is given time for. A
	// proxy can hide its progress, and the transport ends one whose link is dead.
	slowestUpload = 2 << 10
	// Bytes that bring a room nothing count as headway through this many
	// connections, and for as long as the largest packet may take to cross.
	fruitlessTries = 3
	fruitlessTime  = 15 * time.Minute
)

// gauge shows how a room's connection is doing, which is how a command tells a
// slow server from a dead one.
type gauge struct {
	server   atomic.Pointer[sharedServer]
	history  atomic.Uint64 // entries read while catching up
	batches  atomic.Uint64 // read since catching up
	tries    atomic.Uint64 // at opening the room
	uploadBy atomic.Pointer[time.Time]
	opened   atomic.Bool // at least once
	live     atomic.Bool
	failure  atomic.Pointer[error] // unless the server has answered since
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

// reading is a gauge at one moment.
type reading struct {
	at                      time.Time
	history, batches, tries uint64
}

func (g *gauge) read() reading {
	return reading{time.Now(), g.history.Load(), g.batches.Load(), g.tries.Load()}
}

// catchingUp returns a function that reports whether the room has made headway
// since its last call: history was read, or a login or a large packet is on its
// way. Other people's talk is no headway, or a server that ignores only us would
// keep us for ever.
func (g *gauge) catchingUp() func() bool {
	last := g.read()
	fruitful := last
	return func() bool {
		before := last
		last = g.read()
		if last.history != before.history {
			fruitful = last
			return true
		}
		if last.tries-fruitful.tries > fruitlessTries {
			return false
		}
		if by := g.uploadBy.Load(); by != nil && last.at.Before(*by) {
			fruitful.at = last.at
			return true
		}
		server := g.server.Load()
		crossing := server != nil && server.Progress().After(before.at) && last.batches == before.batches
		return crossing && last.at.Sub(fruitful.at) < fruitlessTime
	}
}

// withTimeout is for a wait on other members. The time in which the room makes
// headway does not count, since their answers may be behind what is crossing.
// With other rooms on the connection it does, or their talk would keep us waiting.
func (g *gauge) withTimeout(parent context.Context, timeout time.Duration) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(parent)
	headway := g.catchingUp()
	go func() {
		for left := timeout; left > 0; {
			step := min(left, time.Second)
			select {
			case <-ctx.Done():
				return
			case <-time.After(step):
			}
			if server := g.server.Load(); !headway() || server != nil && server.rooms.Load() > 1 {
				left -= step
			}
		}
		cancel(fmt.Errorf("waited %s", timeout))
	}()
	return ctx, func() { cancel(nil) }
}

type gaugedTransport struct {
	shared *sharedServer
	gauge  *gauge
}

func (t gaugedTransport) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	t.gauge.server.Store(t.shared)
	t.gauge.tries.Add(1)
	stream, err := t.shared.Open(ctx, room, opts)
	if err != nil {
		t.gauge.fail(ctx, err)
		return nil, err
	}
	t.gauge.opened.Store(true)
	t.shared.rooms.Add(1)
	return countedStream{gaugedStream{stream, t.gauge}, sync.OnceFunc(func() { t.shared.rooms.Add(-1) })}, nil
}

// Remove clears up after a failed create. An Open that fails has done that itself,
// and a server that never answered must not be waited for twice.
func (t gaugedTransport) Remove(ctx context.Context, room transport.Room) error {
	if !t.gauge.opened.Load() {
		return nil
	}
	return t.shared.Remove(ctx, room)
}

func (t gaugedTransport) Progress() time.Time { return t.shared.Progress() }

type gaugedStream struct {
	transport.Stream
	gauge *gauge
}

func (s gaugedStream) Publish(ctx context.Context, packets [][]byte) error {
	size := 0
	for _, p := range packets {
		size += len(p)
	}
	s.gauge.uploadBy.Store(new(time.Now().Add(time.Duration(size/slowestUpload) * time.Second)))
	defer s.gauge.uploadBy.Store(nil)
	return s.Stream.Publish(ctx, packets)
}

func (s gaugedStream) Next(ctx context.Context) (transport.Batch, error) {
	batch, err := s.Stream.Next(ctx)
	if err != nil {
		s.gauge.fail(ctx, err)
		return batch, err
	}
	s.gauge.failure.Store(nil)
	wasLive := s.gauge.live.Swap(batch.Live)
	switch {
	case wasLive:
		s.gauge.batches.Add(1)
	case !batch.Live || len(batch.Entries) > 1: // every connection begins with the last entry read
		s.gauge.history.Add(uint64(len(batch.Entries)))
	}
	return batch, nil
}

func (s gaugedStream) Close() error {
	s.gauge.live.Store(false)
	return s.Stream.Close()
}

// countedStream is among its server's rooms until it is closed.
type countedStream struct {
	transport.Stream
	countOut func()
}

func (s countedStream) Close() error {
	s.countOut()
	return s.Stream.Close()
}
