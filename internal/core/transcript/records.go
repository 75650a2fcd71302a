package transcript

import (
	"context"
	"errors"
	"io"
	"runtime"
	"sync"

	"github.com/samepage-go/samepage/internal/core/wire"
)

const maxWorkers = 16

// Records calls visit for each record in order, one call at a time, and then
// verifies the trailer. A record is good only during its call. Lines are decoded
// on all cores, where prepare, unless nil, sees runs of packets shortly before
// visit does.
func (r *Reader) Records(ctx context.Context, prepare func([]*wire.Packet), visit func(*Record) error) error {
	// The workers stand in a ring, and pass on a turn to read and a turn to visit.
	// So each takes a block through every stage while it is in that core's cache.
	ring := make([]turns, min(runtime.GOMAXPROCS(0), maxWorkers))
	for i := range ring {
		ring[i] = turns{make(chan struct{}, 1), make(chan struct{}, 1)}
	}
	ring[0].read <- struct{}{}
	ring[0].visit <- struct{}{}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var group sync.WaitGroup
	for i := range ring {
		group.Go(func() { stop(r.work(ctx, ring[i], ring[(i+1)%len(ring)], prepare, visit)) })
	}
	group.Wait()
	if err := context.Cause(ctx); !errors.Is(err, errVerified) {
		return err
	}
	return nil
}

var errVerified = errors.New("the transcript has been read to its end")

type turns struct{ read, visit chan struct{} }

func await(ctx context.Context, turn <-chan struct{}) bool {
	select {
	case <-turn:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// work returns what ended the reading. Only the worker whose turn it is to visit
// can end it, so the error is always that of the earliest line.
func (r *Reader) work(ctx context.Context, own, next turns, prepare func([]*wire.Packet), visit func(*Record) error) error {
	var b block
	for await(ctx, own.read) {
		end := r.fill(&b)
		// Nothing is read beyond a very long line until its memory is free again.
		long := len(b.text) > 2*blockBytes
		if end == nil && !long {
			next.read <- struct{}{}
		}
		b.decode(prepare)
		if !await(ctx, own.visit) {
			break
		}
		if err := b.each(visit); err != nil {
			return err
		}
		if errors.Is(end, io.EOF) {
			return errVerified
		} else if end != nil {
			return end
		}
		next.visit <- struct{}{}
		if long {
			b = block{}
			next.read <- struct{}{}
		}
	}
	return ctx.Err()
}
