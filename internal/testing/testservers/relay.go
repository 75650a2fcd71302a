package testservers

import (
	"context"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Link describes a network. The zero Link is as fast as loopback.
type Link struct {
	// RoundTrip is the added delay, half of it in each direction.
	RoundTrip time.Duration
	// BitsPerSecond limits each direction of each connection. The sender feels
	// it: what has not yet passed waits in the sender's kernel.
	BitsPerSecond int
	// Buffered makes the relay take the sender's bytes at once and pass them
	// on at the limit, as a proxy or tunnel does, which hides their progress.
	Buffered bool
}

// WorstLink is the slowest network on which everything must work.
var WorstLink = Link{RoundTrip: 2 * time.Second, BitsPerSecond: 64_000}

// Relay passes TCP connections on to a test's server over a Link, and can make
// them go dead without closing them, as a failed network does.
type Relay struct {
	Addr string

	link        atomic.Pointer[Link]
	freezes     atomic.Int64
	connections atomic.Int64
	open        sync.Map // of the clients' net.Conn
}

// NewRelay starts a relay to the server at addr, over the zero Link.
func NewRelay(t testing.TB, addr string) *Relay {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	r := &Relay{Addr: l.Addr().String()}
	r.SetLink(Link{})
	var wg sync.WaitGroup
	t.Cleanup(func() {
		check(t, l.Close())
		wg.Wait()
	})
	wg.Go(func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			r.connections.Add(1)
			wg.Go(func() { r.serve(t.Context(), client, addr) })
		}
	})
	return r
}

// Over returns the same server as reached through a new relay, and that relay.
// Only the original can be stopped and started.
func (s *Server) Over(t testing.TB, link Link) (*Server, *Relay) {
	t.Helper()
	r := NewRelay(t, s.Addr())
	r.SetLink(link)
	first, _, _ := strings.Cut(s.URL, ",")
	return &Server{URL: strings.Replace(first, s.Addr(), r.Addr, 1), User: s.User, Password: s.Password, CAFile: s.CAFile}, r
}

// SetLink changes the network, for the present connections too.
func (r *Relay) SetLink(link Link) { r.link.Store(&link) }

// Freeze makes the present connections swallow everything, even the other
// end's closing. New ones work.
func (r *Relay) Freeze() { r.freezes.Add(1) }

// HangUp closes the present connections.
func (r *Relay) HangUp() {
	for client := range r.open.Range {
		_ = client.(net.Conn).Close()
	}
}

// Connections counts the connections made to the relay so far.
func (r *Relay) Connections() int { return int(r.connections.Load()) }

func (r *Relay) serve(ctx context.Context, client net.Conn, addr string) {
	defer func() { _ = client.Close() }()
	r.open.Store(client, nil)
	defer r.open.Delete(client)
	born := r.freezes.Load()
	frozen := func() bool { return r.freezes.Load() != born }
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()

	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _, _ = client.Close(), server.Close() })

	var wg sync.WaitGroup
	for from, to := range map[net.Conn]net.Conn{client: server, server: client} {
		// A fixed size stops the kernel from growing the buffer to megabytes.
		_ = from.(*net.TCPConn).SetReadBuffer(64 << 10)
		wire := make(chan segment, 1<<13)
		wg.Go(func() { r.take(ctx, from, wire) })
		wg.Go(func() {
			deliver(ctx, wire, to, frozen)
			if !frozen() {
				hangUp()
			}
		})
	}
	wg.Wait()
}

// segment is bytes on their way, and when they arrive.
type segment struct {
	data []byte
	due  time.Time
}

// take reads segments and gives each the time at which the link delivers it.
func (r *Relay) take(ctx context.Context, from net.Conn, wire chan<- segment) {
	defer close(wire)
	var free time.Time // when the link has sent all that it was given
	for ctx.Err() == nil {
		size := 32 << 10
		if rate := r.link.Load().BitsPerSecond; rate > 0 {
			size = min(size, max(rate/8/50, 1400))
		}
		data := make([]byte, size)
		n, err := from.Read(data)
		if err != nil {
			return
		}
		link := r.link.Load()
		if now := time.Now(); free.Before(now) {
			free = now
		}
		if link.BitsPerSecond > 0 {
			free = free.Add(time.Duration(8*n) * time.Second / time.Duration(link.BitsPerSecond))
		}
		select {
		case wire <- segment{data[:n], free.Add(link.RoundTrip / 2)}:
		case <-ctx.Done():
		}
		if !link.Buffered {
			// Waking early keeps a late timer from lowering the rate.
			sleepUntil(ctx, free.Add(-50*time.Millisecond))
		}
	}
}

func deliver(ctx context.Context, wire <-chan segment, to net.Conn, frozen func() bool) {
	for s := range wire {
		sleepUntil(ctx, s.due)
		if frozen() {
			continue
		}
		if _, err := to.Write(s.data); err != nil {
			return
		}
	}
}

func sleepUntil(ctx context.Context, when time.Time) {
	if wait := time.Until(when); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}
