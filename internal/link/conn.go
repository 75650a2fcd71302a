// Package link is what every client of a server needs from the network: a
// connection that tells slow from dead, one such connection shared by many
// rooms, restraint after a rejected login, and secrets read from files.
package link

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Silence is how long a connection may move nothing before it is dead.
	Silence = 30 * time.Second
	// dialLimit allows for a name lookup and a lost packet on a slow network.
	dialLimit = 10 * time.Second
	// looks is how often, within its limit, a connection is looked at.
	looks = 30
	// chunk bounds a single write, whose progress is unseen until it returns.
	chunk = 32 << 10
	// bulk is the bytes that must leave to show that a connection lives. Fewer
	// prove nothing: a proxy takes our pings although the server is gone.
	bulk = 2 << 10
	// work is the bytes between two looks that keep-alives alone do not reach.
	work = 1 << 10
)

// Dialer makes connections, and records their progress. Its zero value is
// ready, and it is safe for concurrent use.
type Dialer struct {
	// Limit replaces Silence, if it is not zero.
	Limit time.Duration

	progress   atomic.Pointer[time.Time]
	handshakes atomic.Int64
}

// Handshake makes every answer count as progress, however small, until done is
// called. A login is many round trips that are each no larger than a keep-alive.
func (d *Dialer) Handshake() (done func()) {
	d.handshakes.Add(1)
	return func() { d.handshakes.Add(-1) }
}

// Dial connects to a TCP address. ctx bounds the dialling alone.
func (d *Dialer) Dial(ctx context.Context, address string) (*Conn, error) {
	socket, err := (&net.Dialer{Timeout: dialLimit}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: socket, dialer: d, limit: cmp.Or(d.Limit, Silence), moved: time.Now()}
	d.progress.Store(new(c.moved))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(c.limit/looks, c.look)
	return c, nil
}

// Progress is when any of the connections last moved more than keep-alives,
// in either direction, or the zero time.
func (d *Dialer) Progress() time.Time {
	if last := d.progress.Load(); last != nil {
		return *last
	}
	return time.Time{}
}

// Conn is a TCP connection that closes itself once no bytes have moved, in
// either direction, for its limit. Written bytes have moved when the other end
// has acknowledged them, not when the kernel has taken them. Its user must
// keep reading, and must make an idle server speak within the limit.
type Conn struct {
	net.Conn
	dialer *Dialer

	mu       sync.Mutex
	timer    *time.Timer
	limit    time.Duration
	moved    time.Time
	err      error // why it was closed
	answered bool
	written  int64
	left     int64 // of written, the bytes that the other end has taken
	unproven int64 // bytes that have left since moved
	recent   int64 // bytes moved since the last look
}

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if n > 0 {
		c.moved, c.unproven, c.answered = time.Now(), 0, true
		if c.dialer.handshakes.Load() > 0 {
			c.dialer.progress.Store(new(c.moved))
		}
		c.count(int64(n))
	}
	return n, c.explain(err)
}

func (c *Conn) Write(p []byte) (total int, err error) {
	for total < len(p) && err == nil {
		var n int
		n, err = c.Conn.Write(p[total:min(total+chunk, len(p))])
		total += n
		c.mu.Lock()
		c.written += int64(n)
		err = c.explain(err)
		c.mu.Unlock()
	}
	return total, err
}

// Close may be called more than once.
func (c *Conn) Close() error {
	c.mu.Lock()
	c.err = cmp.Or(c.err, net.ErrClosed)
	c.timer.Stop()
	c.mu.Unlock()
	return c.Conn.Close()
}

// Quiet is how long no bytes have moved.
func (c *Conn) Quiet() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.moved)
}

// Answered reports whether the other end has sent anything at all.
func (c *Conn) Answered() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.answered
}

// greeting is the part of the limit, as a divisor, within which the first byte
// must come. It keeps a wrong address from costing the whole limit.
const greeting = 5

func (c *Conn) look() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return
	}
	if gone := c.written - queued(c.Conn) - c.left; gone > 0 {
		c.left += gone
		c.unproven += gone
		c.count(gone)
	}
	if c.unproven >= bulk {
		c.moved, c.unproven = time.Now(), 0
	}
	c.recent = 0

	limit := c.limit
	if !c.answered {
		limit /= greeting
	}
	if time.Since(c.moved) < limit {
		c.timer.Reset(c.limit / looks)
		return
	}
	c.err = fmt.Errorf("it has been silent for %v", limit)
	_ = c.Conn.Close() // Its reader and writer report c.err.
}

func (c *Conn) count(n int64) {
	if c.recent += n; c.recent >= work {
		c.dialer.progress.Store(new(time.Now()))
	}
}

// explain replaces the error of using a closed socket with why it was closed.
func (c *Conn) explain(err error) error {
	if err == nil || c.err == nil {
		return err
	}
	return &net.OpError{Op: "use", Net: "tcp", Addr: c.RemoteAddr(), Err: c.err}
}

// queued is the written bytes that the other end has yet to acknowledge, or 0
// on a system that does not tell.
func queued(socket net.Conn) (n int64) {
	if raw, err := socket.(*net.TCPConn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { n = sendQueue(fd) }) // It fails only once closed.
	}
	return n
}
