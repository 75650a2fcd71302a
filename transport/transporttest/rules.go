package transporttest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// maxBatch is a generous reading of the contract's "a few megabytes".
const maxBatch = 12 << 20

// client is the transport under test. Its streams check, in every case, the rules
// that hold for every call.
type client struct {
	trial *trial
	inner transport.Transport
	close func()
}

// call runs a method, and fails the case if that outlasts its context by the
// length of a step. It is then left running.
func call[R any](ctx context.Context, t *trial, method string, f func() (R, error)) (result R, err error) {
	type outcome struct {
		result R
		err    error
	}
	done := make(chan outcome, 1)
	go func() {
		result, err := f()
		done <- outcome{result, err}
	}()
	select {
	case o := <-done:
		return o.result, o.err
	case <-ctx.Done():
	}
	select {
	case o := <-done:
		return o.result, o.err
	case <-time.After(t.Patience()):
		return result, t.fail(fmt.Errorf("%s did not return when its context ended", method))
	}
}

func (c *client) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	s, err := call(ctx, c.trial, "Open", func() (transport.Stream, error) { return c.inner.Open(ctx, room, opts) })
	if err != nil {
		return nil, err
	}
	return &stream{Stream: s, trial: c.trial, mayPass: opts.After}, nil
}

type stream struct {
	transport.Stream
	trial   *trial
	live    bool
	mayPass bool // whether the next batch may report Past
}

func (s *stream) Publish(ctx context.Context, packets [][]byte) error {
	given := make([][]byte, len(packets))
	for i, p := range packets {
		given[i] = bytes.Clone(p)
	}
	_, err := call(ctx, s.trial, "Publish", func() (struct{}, error) {
		err := s.Stream.Publish(ctx, given)
		if !slices.EqualFunc(given, packets, bytes.Equal) {
			s.trial.Errorf("Publish changed its caller's packets")
		}
		return struct{}{}, err
	})
	return err
}

func (s *stream) Next(ctx context.Context) (transport.Batch, error) {
	batch, err := call(ctx, s.trial, "Next", func() (transport.Batch, error) { return s.Stream.Next(ctx) })
	if err != nil {
		return batch, err
	}
	if err := s.judge(batch); err != nil {
		return transport.Batch{}, s.trial.fail(err)
	}
	s.live, s.mayPass = batch.Live, false
	return batch, nil
}

func (s *stream) judge(batch transport.Batch) error {
	size, gap := 0, batch.Gap
	for _, e := range batch.Entries {
		if e.Cursor == "" {
			return errors.New("an entry has the empty Cursor, which stands for the oldest: give each one of its own")
		}
		size, gap = size+len(e.Data), gap || e.AfterGap
	}
	switch {
	case s.live && !batch.Live:
		return errors.New("a batch is not Live although an earlier one was: once true, it stays true")
	case len(batch.Entries) == 0 && !batch.Gap && s.live == batch.Live:
		return errors.New("a batch is empty, and reports neither a Gap nor the start of Live: Next must wait for entries")
	case gap && !s.trial.gaps:
		return errors.New("a batch reports a gap, in a room that has lost nothing")
	case batch.Past && !s.mayPass:
		return errors.New("a batch reports Past, which is only for the first batch of a stream opened with After")
	case size > max(maxBatch, s.MaxPacket()):
		return fmt.Errorf("a batch holds %d bytes: Next must give a few megabytes at most", size)
	}
	return nil
}
