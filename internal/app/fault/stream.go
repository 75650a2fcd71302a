package fault

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// Cursors of entries that the real server never had.
const (
	branchPrefix                  = "fault-branch-"
	lostCursor   transport.Cursor = "fault-lost"
)

var (
	errClosed  = errors.New("the stream is closed")
	errCrashed = errors.New("the server hung up")
)

// Wrap returns server as the member is to see it. Closing the result closes
// server, if that is an io.Closer.
func (f *Injector) Wrap(server transport.Transport) transport.Transport {
	return &wrapper{f, server}
}

type wrapper struct {
	f      *Injector
	server transport.Transport
}

func (w *wrapper) Close() error {
	if closer, ok := w.server.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

func (w *wrapper) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	s := &stream{f: w.f, from: opts.From, reads: make(chan read), echoed: make(chan struct{}, 1)}
	opts.After = false // the cursor is checked here
	var err error
	if opts.From, err = s.resume(); err != nil {
		return nil, err
	}
	if s.server, err = w.server.Open(ctx, room, opts); err != nil {
		return nil, err
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	s.reader.Go(s.pump)
	return s, nil
}

// stream is one attachment. The Injector's lock guards the fields below life.
type stream struct {
	f      *Injector
	server transport.Stream
	from   transport.Cursor
	reads  chan read
	echoed chan struct{} // there is an entry that does not come from the server
	reader sync.WaitGroup
	end    context.CancelCauseFunc
	life   context.Context

	out      []transport.Entry // for the next batch
	due      time.Time         // before which it must not go
	live     bool
	saidLive bool
	held     []transport.Entry // from the first of a swap on
	earlier  []byte            // a chained packet to replay
	onBranch bool              // it began past the trunk
	branchAt int               // the next entry of the branch
	reused   bool              // the next entry goes under lostCursor
	gap      bool              // the server has admitted to a hole that the member has yet to hear of
	crash    bool              // it ends after the next batch
}

type read struct {
	batch transport.Batch
	err   error
}

// resume returns the place on the real server that stands for s.from.
func (s *stream) resume() (transport.Cursor, error) {
	f := s.f
	f.mu.Lock()
	defer f.mu.Unlock()
	digits, onBranch := strings.CutPrefix(string(s.from), branchPrefix)
	if i, err := strconv.Atoi(digits); onBranch && err == nil && i >= 0 && i < len(f.branch) {
		s.onBranch, s.branchAt = true, i
		return f.tip, nil
	}
	switch {
	case onBranch:
		return "", fmt.Errorf("%w: it is on another branch", transport.ErrNoCursor)
	case f.expired && f.trunk[s.from]:
		return "", fmt.Errorf("%w: it has expired", transport.ErrNoCursor)
	case f.expired && s.from == "":
		return f.tip, nil
	case s.from == lostCursor:
		f.noticed, s.reused = true, true
		return f.tip, nil
	}
	return s.from, nil
}

// pump reads the server, so that Next can also wait for a made-up echo.
func (s *stream) pump() {
	for {
		batch, err := s.server.Next(s.life)
		select {
		case s.reads <- read{batch, err}:
		case <-s.life.Done():
			return
		}
		if err != nil {
			return
		}
	}
}

func (s *stream) Next(ctx context.Context) (transport.Batch, error) {
	for s.life.Err() == nil {
		batch, wait, ok := s.take()
		if ok {
			return batch, nil
		}
		reads, timer := s.reads, (<-chan time.Time)(nil)
		if wait > 0 {
			reads, timer = nil, time.After(wait)
		}
		select {
		case <-ctx.Done():
			return transport.Batch{}, ctx.Err()
		case <-s.life.Done():
		case <-s.echoed:
		case <-timer:
		case r := <-reads:
			if r.err != nil {
				s.end(r.err)
			} else {
				s.receive(r.batch)
			}
		}
	}
	return transport.Batch{}, context.Cause(s.life)
}

// take returns the next batch if there is one, or how long it must yet wait.
func (s *stream) take() (batch transport.Batch, wait time.Duration, ok bool) {
	s.f.mu.Lock()
	defer s.f.mu.Unlock()
	if wait := time.Until(s.due); wait > 0 {
		return batch, wait, false
	}
	for ; s.live && s.branchAt < len(s.f.branch); s.branchAt++ {
		s.show(s.f.branch[s.branchAt].Cursor, s.f.branch[s.branchAt].Data)
	}
	if s.crash {
		s.f.act()
		s.end(errCrashed)
	}
	if len(s.out) == 0 && s.live == s.saidLive && !s.gap {
		return batch, 0, false
	}
	batch = transport.Batch{Entries: s.out, Live: s.live, Gap: s.gap}
	s.out, s.saidLive, s.gap = nil, s.live, false
	return batch, 0, true
}

// show queues a copy of data, since the reader owns what it is given.
func (s *stream) show(cursor transport.Cursor, data []byte) {
	s.out = append(s.out, transport.Entry{Cursor: cursor, Data: slices.Clone(data), AfterGap: s.gap})
	s.gap = false
}

func (s *stream) Publish(ctx context.Context, packets [][]byte) error {
	if s.life.Err() != nil {
		return context.Cause(s.life)
	}
	if packets = s.divert(packets); len(packets) == 0 {
		return nil
	}
	return s.server.Publish(ctx, packets)
}

func (s *stream) MaxPacket() int { return s.server.MaxPacket() }

func (s *stream) Close() error {
	s.end(errClosed)
	err := s.server.Close()
	s.reader.Wait()
	return err
}
