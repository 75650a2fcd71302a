package samepage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/store"
	"github.com/samepage-go/samepage/transport"
)

const (
	// closeWait bounds the last acks that Close tries to get through.
	closeWait = 6 * time.Second
	// A wall clock that moves this much more or less than it should has jumped,
	// or the process was suspended.
	clockJump = 2 * time.Second
)

// Room is one member's place in one room. While it is open and online it
// acknowledges, resends, commits and raises alerts by itself. Its methods are
// safe for concurrent use.
//
// One goroutine owns the protocol state. It takes in whatever has gathered,
// stores the result in one transaction, and only then sends, answers and reports.
type Room struct {
	id        RoomID
	server    string
	store     *store.Store
	transport transport.Transport // nil when offline
	log       *slog.Logger

	requests chan *request
	arrivals chan arrival
	poke     chan struct{} // look at the requests again
	redial   chan struct{} // cut the wait between connection attempts short
	cancel   context.CancelFunc
	unplug   context.CancelFunc // ends the connecting alone
	done     chan struct{}      // closed when the loop has ended; then err is set
	err      error
	workers  sync.WaitGroup
	stopOnce sync.Once
	closeErr error
	signers  atomic.Pointer[signers]
	feed     feed
	board    board

	// Only the loop touches the rest.
	node      *node.Node
	waiting   []*request
	sending   map[PacketID]*outgoing
	session   *session
	impatient bool  // calls fail on the first error, until we have once been online
	offline   bool  // as last reported
	ready     bool  // we have once been online
	down      error // why we are not online
	trouble   error // a duty that the server's limits prevent
}

// request is a caller's function, run on the loop until it returns something
// other than node.ErrNotYet.
type request struct {
	ctx   context.Context
	run   func(now time.Time) error
	early bool // it may change the node, so it runs before the flush
	err   error
	reply chan error
}

func newRoom(s *store.Store, n *node.Node, server string, impatient bool) *Room {
	r := &Room{id: n.Room, server: server, store: s, node: n, impatient: impatient,
		requests: make(chan *request), arrivals: make(chan arrival, 2),
		poke: make(chan struct{}, 1), redial: make(chan struct{}, 1), done: make(chan struct{}),
		sending: map[PacketID]*outgoing{}}
	_, at := n.Journal()
	r.feed.start, r.feed.upTo = at.Last, at.Last
	return r
}

func (r *Room) start() {
	ctx, cancel := context.WithCancel(context.Background())
	online, unplug := context.WithCancel(ctx)
	r.cancel, r.unplug = cancel, unplug
	r.workers.Go(func() {
		r.err = r.loop(ctx)
		if !errors.Is(r.err, ErrClosed) {
			r.log.Error("stopped", slog.String("reason", r.err.Error()))
		}
		close(r.done)
		cancel()
	})
	if r.transport != nil {
		r.workers.Go(func() { r.connect(online) })
		r.workers.Go(func() { r.crossCheck(online) })
	}
}

// ID returns the room's UUID.
func (r *Room) ID() RoomID { return r.id }

// Close sends the acks that are still owed, waiting a few seconds at most, and
// releases the room's file. The member stays in the room.
func (r *Room) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	var live bool
	if r.read(ctx, func() { live = r.node.Live() }) == nil && live {
		_ = r.Sync(ctx) // what does not get through now is sent at the next start
	}
	r.awaitBoard(ctx, true)
	r.stop()
	return r.closeErr
}

// halt ends the Room's goroutines.
func (r *Room) halt() {
	r.cancel()
	r.workers.Wait()
}

func (r *Room) stop() {
	r.stopOnce.Do(func() {
		r.halt()
		if closer, ok := r.transport.(io.Closer); ok {
			_ = closer.Close() // nothing of ours depends on a clean goodbye
		}
		r.closeErr = r.store.Close()
	})
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *Room) loop(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		wake, err := r.turn()
		if err != nil {
			return err
		}
		sleep := math.MaxInt64 - clockJump
		if !wake.IsZero() {
			sleep = max(wake.Sub(wallClock()), 0)
		}
		timer.Reset(sleep)
		before := time.Now()
		var first []arrival
		select {
		case <-ctx.Done():
			return ErrClosed
		case req := <-r.requests:
			r.waiting = append(r.waiting, req)
		case a := <-r.arrivals:
			first = append(first, a)
		case <-r.poke:
		case <-timer.C:
		}
		slept := time.Since(before)
		if slept > sleep+clockJump || (wallClock().Sub(before.Round(0))-slept).Abs() > clockJump {
			r.hangUp(errResume) // timers must not fire until we have caught up again
		}
		r.gather(first)
	}
}

// gather takes in what else is ready, so that one commit serves it all.
func (r *Room) gather(arrivals []arrival) {
	for range len(r.arrivals) {
		arrivals = append(arrivals, <-r.arrivals)
	}
	for _, a := range arrivals {
		r.arrive(a)
	}
	for range 256 {
		select {
		case req := <-r.requests:
			r.waiting = append(r.waiting, req)
		default:
			return
		}
	}
}

// turn changes the node, commits, and then acts.
func (r *Room) turn() (wake time.Time, err error) {
	now := wallClock()
	r.try(now, true)
	if r.down != nil {
		r.try(now, true) // nobody gives up on a failure that it has not yet seen
	}
	if r.node.Live() {
		r.node.SetServer(r.server)
	}
	out, err := r.node.Flush(now)
	if err != nil {
		return wake, err
	}
	r.board.send(out.Post)
	if r.session != nil {
		r.session.send(out.Publish)
	}
	r.track(out.Sent)
	r.trouble = out.Trouble
	r.publishSigners()
	r.report(now, out.Events)
	r.try(now, false)
	r.waiting = slices.DeleteFunc(r.waiting, func(req *request) bool {
		if errors.Is(req.err, node.ErrNotYet) {
			req.err = r.giveUp(req)
		}
		if errors.Is(req.err, node.ErrNotYet) {
			return false
		}
		req.reply <- r.explain(req.err)
		return true
	})
	return out.Wake, nil
}

func (r *Room) try(now time.Time, early bool) {
	for _, req := range r.waiting {
		if req.early == early && req.ctx.Err() == nil && errors.Is(req.err, node.ErrNotYet) {
			req.err = req.run(now)
		}
	}
}

// giveUp says why a request should wait no longer, or returns node.ErrNotYet.
func (r *Room) giveUp(req *request) error {
	lasting := errors.Is(r.down, transport.ErrRefused) || errors.Is(r.down, transport.ErrNoRoom) || errors.Is(r.down, transport.ErrTooLarge)
	switch {
	case req.ctx.Err() != nil && r.down != nil:
		return fmt.Errorf("%w while offline: %w", context.Cause(req.ctx), r.down)
	case req.ctx.Err() != nil:
		return context.Cause(req.ctx)
	case r.node.GivenUp:
		return r.node.Standing()
	case r.transport == nil:
		return errors.New("the room was opened offline, and this needs the server")
	case lasting || r.down != nil && r.impatient && !r.ready:
		return r.down
	case r.trouble != nil:
		return r.trouble
	}
	return node.ErrNotYet
}

// explain gives a fork its details.
func (r *Room) explain(err error) error {
	if fork := r.node.View().Fork; fork != nil && errors.Is(err, ErrForked) {
		return &ForkError{Position: fork.Position, With: cmp.Or(r.node.View().Name(fork.Theirs.Statement.Sender), fork.Theirs.Name), Evidence: r.node.Evidence()}
	}
	return err
}

func (r *Room) submit(ctx context.Context, early bool, run func(time.Time) error) error {
	req := &request{ctx: ctx, run: run, early: early, err: node.ErrNotYet, reply: make(chan error, 1)}
	select {
	case r.requests <- req:
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-r.done:
		return r.err
	}
	// Only the loop ends a request, so run is never under way after we return.
	defer context.AfterFunc(ctx, func() { signal(r.poke) })()
	select {
	case err := <-req.reply:
		return err
	case <-r.done:
		return r.err
	}
}

// change runs fn on the loop, again after each turn while it returns
// node.ErrNotYet, and returns once what it did is stored.
func (r *Room) change(ctx context.Context, fn func(now time.Time) error) error {
	return r.submit(ctx, true, fn)
}

// await is like change for a function that only looks, and sees stored state.
func (r *Room) await(ctx context.Context, fn func() error) error {
	return r.submit(ctx, false, func(time.Time) error { return fn() })
}

// read runs fn once on the loop, with all state stored.
func (r *Room) read(ctx context.Context, fn func()) error {
	return r.await(ctx, func() error { fn(); return nil })
}

// until turns a condition into the answer that change and await expect.
func until(done bool) error {
	if done {
		return nil
	}
	return node.ErrNotYet
}
