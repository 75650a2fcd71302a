package samepage

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

const (
	firstRedial   = 50 * time.Millisecond
	longestRedial = 2 * time.Second
	// maxUnpublished is how many packets may wait for a server that takes none,
	// before we try a new connection instead.
	maxUnpublished = 4 * wire.Window
	// largePacket is a size at which a needless copy holds a slow link up.
	largePacket = 8 << 10
	// echoLull is longer than the two round trips that may pass before an echo begins.
	echoLull = 6 * time.Second
)

var (
	errResume  = errors.New("the stream must be read again")
	errStalled = errors.New("the server is not taking packets")
)

// session is one attachment to the server.
type session struct {
	server transport.Transport
	end    context.CancelCauseFunc
	more   chan struct{}

	mu    sync.Mutex
	queue [][]byte
	// pending holds the packets that the server has yet to take, and taken the large
	// ones whose echo may be on its way. Retrying those would make a slow link slower.
	pending map[packetTail]bool
	taken   map[packetTail]echoTime
}

// packetTail is the end of a packet's signature, which tells it from our others.
type packetTail [16]byte

func tailOf(packet []byte) packetTail { return packetTail(packet[len(packet)-len(packetTail{}):]) }

// echoTime is when the server took a packet, and by when the slowest link has echoed it.
type echoTime struct{ from, by time.Time }

// arrival is a batch, and the session that it came by.
type arrival struct {
	session *session
	batch   node.Batch
}

func (s *session) send(packets [][]byte) {
	if len(packets) == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending == nil {
		s.pending = make(map[packetTail]bool, len(packets))
	}
	for _, p := range packets {
		if tail := tailOf(p); !s.pending[tail] && !s.echoing(tail) {
			s.queue, s.pending[tail] = append(s.queue, p), true
		}
	}
	if len(s.queue) > maxUnpublished {
		s.end(errStalled)
	}
	signal(s.more)
}

// echoing reports whether a packet's echo may still be crossing the link.
func (s *session) echoing(tail packetTail) bool {
	echo, taken := s.taken[tail]
	return taken && time.Now().Before(echo.by) && (time.Since(echo.from) < echoLull || movedWithin(s.server, echoLull))
}

func (s *session) publish(ctx context.Context, stream transport.Stream) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.more:
		}
		s.mu.Lock()
		packets := s.queue
		s.queue = nil
		s.mu.Unlock()
		if len(packets) == 0 {
			continue
		}
		err := stream.Publish(ctx, packets)
		oversized := func(p []byte) bool { return len(p) > stream.MaxPacket() }
		if errors.Is(err, transport.ErrTooLarge) && slices.ContainsFunc(packets, oversized) {
			return errResume // we then learn the new limit, and what the server took before it
		}
		if err != nil {
			return err
		}
		s.published(packets)
	}
}

// published notes that the server has taken packets.
func (s *session) published(packets [][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, size := time.Now(), 0
	maps.DeleteFunc(s.taken, func(_ packetTail, echo echoTime) bool { return now.After(echo.by) })
	for _, p := range packets {
		delete(s.pending, tailOf(p))
		size += len(p)
		if len(p) >= largePacket {
			crossing := min(time.Duration(size/slowestRate)*time.Second, longestCrossing)
			s.taken[tailOf(p)] = echoTime{now, now.Add(echoLull + crossing)}
		}
	}
	if len(s.pending) == 0 {
		s.pending = nil
	}
}

// connect keeps a session going until ctx ends.
func (r *Room) connect(ctx context.Context) {
	for wait := firstRedial; ctx.Err() == nil; {
		began := time.Now()
		if again := r.attach(ctx); again && wait == firstRedial {
			wait++ // at once, but only once: a server can cause this at will
			continue
		}
		if time.Since(began) > longestRedial {
			wait = firstRedial
		}
		select {
		case <-ctx.Done():
		case <-r.redial:
		case <-time.After(wait/2 + rand.N(wait/2)):
		}
		wait = min(2*wait, longestRedial)
	}
}

// attach runs one session to its end, and reports whether that end was planned.
func (r *Room) attach(parent context.Context) (again bool) {
	ctx, end := context.WithCancelCause(parent)
	s := &session{server: r.transport, end: end, more: make(chan struct{}, 1), taken: map[packetTail]echoTime{}}
	var opts transport.Options
	err := r.change(parent, func(time.Time) error {
		r.session, opts = s, r.node.Open()
		return nil
	})
	var stream transport.Stream
	if err == nil {
		stream, err = r.transport.Open(ctx, transport.Room(r.id.String()), opts)
	}
	if err == nil {
		var publisher sync.WaitGroup
		publisher.Go(func() { end(s.publish(ctx, stream)) })
		end(r.listen(ctx, s, stream))
		_ = stream.Close() // it has failed, or we are done with it
		publisher.Wait()
	}
	end(err)
	_ = r.change(parent, func(time.Time) error { // fails only when the room is closing
		err := context.Cause(ctx)
		if r.session != s {
			err = errResume // we hung up first, whatever else went wrong
		}
		r.session = nil
		again = r.node.Closed(err) || errors.Is(err, errResume)
		if !again {
			if needsAction(err) && !needsAction(r.down) {
				r.offline = false // so that it is reported again, with this reason
			}
			r.down = err
			r.log.Debug("connection failed", slog.String("reason", err.Error()))
		}
		return nil
	})
	return again
}

// needsAction reports whether a failure lasts until someone does something about it.
func needsAction(err error) bool {
	return errors.Is(err, transport.ErrRefused) || errors.Is(err, transport.ErrNoRoom)
}

// listen reads and verifies batches while the loop stores the ones before.
func (r *Room) listen(ctx context.Context, s *session, stream transport.Stream) error {
	for {
		batch, err := stream.Next(ctx)
		if err != nil {
			return err
		}
		for part := range parts(batch) {
			a := arrival{s, node.Batch{Entries: r.signers.Load().prepare(part.Entries), Live: part.Live, Gap: part.Gap, Past: part.Past, MaxPacket: stream.MaxPacket()}}
			select {
			case r.arrivals <- a:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

func (r *Room) arrive(a arrival) {
	if a.session == r.session && r.node.Receive(wallClock(), a.batch) {
		r.hangUp(errResume)
	}
}

// hangUp ends the session from the loop, and drops what it has yet to deliver.
func (r *Room) hangUp(cause error) {
	if r.session != nil {
		r.session.end(cause)
		r.session = nil
		r.node.Closed(cause)
	}
}

// sendable returns what says, on the loop, why a text of this size cannot be sent.
// The server's limit is learned on attaching, and may have been raised since, so a
// text is refused for its size only after one more attachment.
func (r *Room) sendable(size int) func(now time.Time) error {
	asked := false
	return func(now time.Time) error {
		err := r.node.CanSend(now, size)
		if asked || !errors.Is(err, transport.ErrTooLarge) {
			return err
		}
		asked = true
		r.hangUp(errResume)
		return node.ErrNotYet
	}
}
