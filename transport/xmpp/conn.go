package xmpp

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"
)

// maxBacklog is the unsent bytes above which others' queries go unanswered.
const maxBacklog = 1 << 20

// conn is one logged-in connection. When it ends, so do its streams.
//
// One mutex guards the connection, its occupants and what its streams share
// with the reading goroutine. Nothing blocks while holding it.
type conn struct {
	socket net.Conn
	server string
	timing timing
	limits *limits

	life     context.Context
	end      context.CancelFunc
	writable chan struct{}
	running  sync.WaitGroup

	mu        sync.Mutex
	err       error
	out       []byte
	pinging   bool
	calls     map[string]*call
	occupants map[roomAddress]*occupant
}

func (t *Transport) newConn(socket net.Conn, stream io.ReadWriter) *conn {
	c := &conn{
		socket:    socket,
		server:    t.server.String(),
		timing:    t.timing,
		limits:    &t.limits,
		writable:  make(chan struct{}, 1),
		calls:     make(map[string]*call),
		occupants: make(map[roomAddress]*occupant),
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.running.Go(func() { c.drop(c.read(stream)) })
	c.running.Go(func() { c.write(stream) })
	c.running.Go(c.watch)
	return c
}

func (c *conn) read(stream io.Reader) error {
	r := newStanzaReader(stream)
	for {
		s, err := r.next()
		if err != nil {
			return err
		}
		c.mu.Lock()
		c.route(s)
		c.mu.Unlock()
	}
}

// write leaves a failure for read to find, which may first get the server's reason.
func (c *conn) write(stream io.Writer) {
	for {
		select {
		case <-c.writable:
		case <-c.life.Done():
			_, _ = io.WriteString(stream, "</stream:stream>")
			return
		}
		c.mu.Lock()
		out := c.out
		c.out = nil
		c.mu.Unlock()
		if _, err := stream.Write(out); err != nil {
			return
		}
	}
}

// send queues a stanza. The caller holds the mutex.
func (c *conn) send(format string, args ...any) {
	if c.err == nil {
		c.out = fmt.Appendf(c.out, format, args...)
		signal(c.writable)
	}
}

func (c *conn) route(s *stanza) {
	room, _ := s.sender()
	switch {
	case s.XMLName.Local == "iq" && (s.Type == "get" || s.Type == "set"):
		c.answer(s)
	case s.XMLName.Local == "iq":
		if call := c.calls[s.ID]; call != nil && (call.to == s.From || call.to == "") {
			c.finish(call, s, s.failure())
		}
	case s.Result != nil && s.Type != "groupchat":
		if call := c.calls[s.Result.Query]; call != nil && call.to == s.From {
			c.collect(call, s)
		}
	case c.occupants[room] == nil:
	case s.XMLName.Local == "presence":
		c.occupants[room].onPresence(s)
	case s.XMLName.Local == "message":
		c.occupants[room].onMessage(s)
	}
}

// answer replies to a query. Some rooms pass our self-ping on to us.
func (c *conn) answer(s *stanza) {
	if len(c.out) > maxBacklog || len(s.ID)+len(s.From) > 1<<10 {
		return
	}
	to := toAttribute(s.From)
	if s.Ping != nil {
		c.send("<iq type='result' id='%s'%s/>", escape(s.ID), to)
		return
	}
	c.send("<iq type='error' id='%s'%s><error type='cancel'><service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></iq>", escape(s.ID), to)
}

// drop ends the connection, once reading has stopped.
func (c *conn) drop(cause error) {
	err := fmt.Errorf("lost the connection to the XMPP server at %s (%s)", c.server, reason(cause))
	if condition(cause) == "conflict" {
		err = fmt.Errorf("%w: the account may have more sessions than the server allows", err)
	}
	c.mu.Lock()
	if isTooLarge(cause) {
		c.blameFlights()
	}
	c.fail(err)
	c.mu.Unlock()
	_ = c.socket.Close()
}

// fail ends everything that uses the connection. The caller holds the mutex.
func (c *conn) fail(err error) {
	if c.err != nil {
		return
	}
	c.err = err
	c.end()
	for _, o := range c.occupants {
		o.fail(err)
	}
	for _, call := range c.calls {
		c.finish(call, nil, err)
	}
}

// Alive reports whether the connection can still be used.
func (c *conn) Alive() bool { return c.life.Err() == nil }

// Close ends the stream in good order, if the server does its part quickly.
func (c *conn) Close() {
	_ = c.socket.SetDeadline(time.Now().Add(time.Second)) // It may be closed already.
	c.mu.Lock()
	c.fail(errTransportClosed)
	c.mu.Unlock()
	c.running.Wait()
}

// newID returns 80 random bits, as text that is safe in XML and in a nickname.
func newID() string { return strings.ToLower(rand.Text()[:16]) }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
