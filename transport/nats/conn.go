package nats

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
)

// maxRequests bounds the API requests in flight, so that opening a thousand
// rooms at once does not time out behind itself.
const maxRequests = 16

// patience is how long a silent server is waited for. Time that bytes spend on
// the way to it and back does not count: see natsconn.Conn.Ask.
type patience struct {
	request   time.Duration // for the answer to an API request
	ack       time.Duration // for the next acknowledgement of a publish
	echo      time.Duration // for an entry or heartbeat that is due
	heartbeat time.Duration // between an idle consumer's heartbeats
}

// A lone server that dies takes the connection with it, so its silence means
// load. In a cluster, silence is the only sign that another node has died.
func newPatience(clustered bool, second time.Duration) patience {
	if clustered {
		return patience{request: 3 * second, ack: 5 * second, echo: 3 * second, heartbeat: 4 * second}
	}
	return patience{request: 10 * second, ack: 30 * second, echo: 30 * second, heartbeat: 20 * second}
}

// conn is one connection. It never reconnects, because what was in flight
// would be lost unnoticed: when it ends, so do its streams.
type conn struct {
	*natsconn.Conn
	opts      Options
	clustered bool // JetStream may be on other servers than the one we talk to
	patience  patience
	second    time.Duration
	requests  chan struct{}

	mu      sync.Mutex
	streams map[*stream]struct{}
	err     error
}

func (t *Transport) connect(ctx context.Context) (*conn, error) {
	dialed, err := t.dialer.Dial(ctx)
	if err != nil {
		return nil, err
	}
	inCluster, remote := dialed.NC.ConnectedClusterName() != "", t.opts.Domain != ""
	c := &conn{
		Conn:      dialed,
		opts:      t.opts,
		clustered: inCluster || remote,
		// Another domain may lie behind a slow link that we cannot see.
		patience: newPatience(inCluster && !remote, t.pace),
		second:   t.pace,
		requests: make(chan struct{}, maxRequests),
		streams:  make(map[*stream]struct{}),
	}
	c.NC.SetClosedHandler(func(*natsgo.Conn) { c.closed() })
	c.NC.SetErrorHandler(func(_ *natsgo.Conn, _ *natsgo.Subscription, err error) { c.complain(err) })
	return c, nil
}

// writeDeadline is how long a server, by default, waits for a client to take
// what it sends. It then hangs up without a word.
const writeDeadline = 10 * time.Second

// closed ends the streams of a connection that has gone.
func (c *conn) closed() {
	cause := c.NC.LastError()
	err := c.lost(cause)
	if errors.Is(cause, io.EOF) && slices.ContainsFunc(c.attached(), (*stream).pullingSlowly) {
		err = fmt.Errorf("%w in the middle of a large message: if the link is slow, ask its operator to raise write_deadline", err)
	}
	c.fail(err)
}

func (s *stream) pullingSlowly() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.large && time.Since(s.began) > writeDeadline
}

// complain handles an error that the server sent outside any request.
func (c *conn) complain(err error) {
	text := err.Error()
	switch {
	case errors.Is(err, natsgo.ErrPermissionViolation):
		if strings.Contains(text, ".CONSUMER.DELETE.") {
			return // The consumer expires by itself.
		}
		refusal := link.Refused("the NATS server at %s denies this user a subject (%s): ask its operator to allow it, along with the others that docs/nats.md lists", c.URL, natsconn.Brief(err))
		for _, s := range c.attached() {
			if strings.Contains(text, string(s.room)) || !strings.Contains(text, prefix) {
				s.fail(refusal)
			}
		}
	case errors.Is(err, natsgo.ErrMaxSubscriptionsExceeded):
		c.fail(link.Refused("the NATS server at %s allows no more subscriptions, and each room needs one: raise its max_subscriptions", c.URL))
		c.NC.Close()
	case errors.Is(err, natsgo.ErrSlowConsumer):
		c.fail(c.lost(err))
		c.NC.Close()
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

func (c *conn) Close() {
	c.fail(errTransportClosed)
	// The streams have just asked for their consumers to be deleted. If the
	// requests do not get through, the consumers expire.
	_ = c.NC.FlushTimeout(time.Second)
	c.NC.Close()
}
