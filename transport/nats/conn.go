package nats

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/transport"
)

const (
	connectTimeout = 3 * time.Second
	pingInterval   = 10 * time.Second
	// maxRequests bounds the API requests in flight, so that opening a
	// thousand rooms at once does not time out behind itself.
	maxRequests = 16
)

// patience is how long a silent server is waited for.
type patience struct {
	request   time.Duration // for the answer to an API request
	ack       time.Duration // for the next acknowledgement of a publish
	echo      time.Duration // for any entry, while an acknowledged one is owed
	heartbeat time.Duration // between an idle consumer's heartbeats
}

// A lone server that dies takes the connection with it, so its silence means
// load. In a cluster, silence is the only sign that another node has died.
var (
	lonePatience    = patience{request: 10 * time.Second, ack: 30 * time.Second, echo: 30 * time.Second, heartbeat: 20 * time.Second}
	clusterPatience = patience{request: 3 * time.Second, ack: 5 * time.Second, echo: 3 * time.Second, heartbeat: 4 * time.Second}
)

// conn is one connection. It never reconnects, because what was in flight
// would be lost unnoticed: when it ends, so do its streams.
type conn struct {
	nc        *natsgo.Conn
	js        jetstream.JetStream
	url       string
	clustered bool
	replicas  int
	patience  patience
	requests  chan struct{}

	mu      sync.Mutex
	streams map[*stream]struct{}
	err     error
}

// attempt is one try at connecting, shared by all who wait for it.
type attempt struct {
	done chan struct{}
	conn *conn
	err  error
}

func (t *Transport) connect(ctx context.Context) (*conn, error) {
	t.mu.Lock()
	if t.life.Err() != nil {
		t.mu.Unlock()
		return nil, errTransportClosed
	}
	if c := t.conn; c != nil && !c.nc.IsClosed() {
		t.mu.Unlock()
		return c, nil
	}
	a := t.dialing
	if a == nil {
		a = &attempt{done: make(chan struct{})}
		t.dialing = a
		go t.try(a)
	}
	t.mu.Unlock()
	select {
	case <-a.done:
		return a.conn, a.err
	case <-ctx.Done():
		return nil, fmt.Errorf("connecting to the NATS server at %s: %w", strings.Join(t.urls, ","), ctx.Err())
	}
}

func (t *Transport) try(a *attempt) {
	defer close(a.done)
	a.conn, a.err = t.dialAny()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dialing = nil
	if t.life.Err() != nil {
		if a.conn != nil {
			a.conn.nc.Close()
		}
		a.conn, a.err = nil, errTransportClosed
	}
	t.conn = a.conn
}

// dialAny tries the servers in random order. If all fail, a refusal is
// reported before a server that is merely down.
func (t *Transport) dialAny() (*conn, error) {
	var worst error
	timeout := max(connectTimeout/time.Duration(len(t.urls)), 2*time.Second)
	for _, i := range rand.Perm(len(t.urls)) {
		c, err := t.dial(t.urls[i], timeout)
		if err == nil {
			return c, nil
		}
		if !errors.Is(worst, transport.ErrRefused) {
			worst = err
		}
	}
	return nil, worst
}

func (t *Transport) dial(url string, timeout time.Duration) (*conn, error) {
	c := &conn{
		url:      url,
		replicas: t.opts.Replicas,
		patience: lonePatience,
		requests: make(chan struct{}, maxRequests),
		streams:  make(map[*stream]struct{}),
	}
	d := &dialer{life: t.life, timeout: timeout, release: func() bool { return false }}
	defer func() { d.release() }()
	opts, err := t.opts.login()
	if err != nil {
		return nil, err
	}
	c.nc, err = natsgo.Connect(url, append(opts,
		natsgo.Name("samepage"),
		natsgo.NoReconnect(),
		natsgo.SkipHostLookup(),
		natsgo.SetCustomDialer(d),
		natsgo.Timeout(timeout),
		natsgo.PingInterval(t.ping),
		natsgo.FlusherTimeout(3*pingInterval),
		natsgo.ClosedHandler(func(nc *natsgo.Conn) { c.fail(lostError(url, nc.LastError())) }),
		natsgo.ErrorHandler(func(_ *natsgo.Conn, _ *natsgo.Subscription, err error) { c.complain(err) }),
	)...)
	if err != nil {
		if d.err != nil {
			err = d.err
		}
		return nil, connectError(url, err)
	}
	if c.js, err = jetstream.New(c.nc); err != nil {
		c.nc.Close()
		return nil, err
	}
	if c.clustered = c.nc.ConnectedClusterName() != ""; c.clustered {
		c.patience = clusterPatience
	}
	return c, nil
}

// dialer lets Close cut a handshake short, and keeps the cause of a failed
// dial, which the client library replaces with "no servers available".
type dialer struct {
	life    context.Context
	timeout time.Duration
	release func() bool
	err     error
}

func (d *dialer) Dial(network, address string) (net.Conn, error) {
	c, err := (&net.Dialer{Timeout: d.timeout}).DialContext(d.life, network, address)
	if d.err = err; err == nil {
		d.release = context.AfterFunc(d.life, func() { _ = c.Close() })
	}
	return c, err
}

// complain handles an error that the server sent outside any request.
func (c *conn) complain(err error) {
	text := err.Error()
	switch {
	case errors.Is(err, natsgo.ErrPermissionViolation):
		if strings.Contains(text, ".CONSUMER.DELETE.") {
			return // The consumer expires by itself.
		}
		refusal := refused("the NATS server at %s denies this user a subject (%s): allow samepage.>, $JS.API.> and _INBOX.>", c.url, brief(err))
		for _, s := range c.attached() {
			if strings.Contains(text, string(s.room)) || !strings.Contains(text, prefix) {
				s.fail(refusal)
			}
		}
	case errors.Is(err, natsgo.ErrMaxSubscriptionsExceeded):
		c.fail(refused("the NATS server at %s allows no more subscriptions, and each room needs one: raise its max_subscriptions", c.url))
		c.nc.Close()
	case errors.Is(err, natsgo.ErrSlowConsumer):
		c.fail(lostError(c.url, err))
		c.nc.Close()
	}
}

func (c *conn) attached() []*stream {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.streams))
}

// fail ends every stream, and admits no more.
func (c *conn) fail(err error) {
	c.mu.Lock()
	if c.err == nil {
		c.err = err
	}
	c.mu.Unlock()
	for _, s := range c.attached() {
		s.fail(err)
	}
}

func (c *conn) close() {
	c.fail(errTransportClosed)
	// The streams have just asked for their consumers to be deleted. If the
	// requests do not get through, the consumers expire.
	_ = c.nc.FlushTimeout(time.Second)
	c.nc.Close()
}
