package xmpp

import (
	"context"
	"crypto/rand"
	"errors"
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

	life     context.Context
	end      context.CancelFunc
	writable chan struct{}
	running  sync.WaitGroup

	mu        sync.Mutex
	err       error
	out       []byte
	heard     time.Time
	calls     map[string]*call
	occupants map[roomAddress]*occupant
}

func newConn(socket net.Conn, stream io.ReadWriter, server string, timing timing) *conn {
	c := &conn{
		socket:    socket,
		server:    server,
		timing:    timing,
		writable:  make(chan struct{}, 1),
		heard:     time.Now(),
		calls:     make(map[string]*call),
		occupants: make(map[roomAddress]*occupant),
	}
	c.life, c.end = context.WithCancel(context.Background())
	c.running.Go(func() { c.drop(c.read(stream)) })
	c.running.Go(func() { c.drop(c.write(stream)) })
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
		c.heard = time.Now()
		c.route(s)
		c.mu.Unlock()
	}
}

func (c *conn) write(stream io.Writer) error {
	for {
		select {
		case <-c.writable:
		case <-c.life.Done():
			_, err := io.WriteString(stream, "</stream:stream>")
			return err
		}
		c.mu.Lock()
		out := c.out
		c.out = nil
		c.mu.Unlock()
		if _, err := stream.Write(out); err != nil {
			return err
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
		if call := c.calls[s.ID]; call != nil && call.to == s.From {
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
	to := ""
	if s.From != "" {
		to = " to='" + escape(s.From) + "'"
	}
	if s.Ping != nil {
		c.send("<iq type='result' id='%s'%s/>", escape(s.ID), to)
		return
	}
	c.send("<iq type='error' id='%s'%s><error type='cancel'><service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></iq>", escape(s.ID), to)
}

// call is a query that awaits its answer.
type call struct {
	id, to string
	timer  *time.Timer
	then   func(*call) // run under the mutex, when it is done
	done   chan struct{}

	records []record // the results of an archive query
	reply   *stanza
	err     error
}

// start sends a query under a new id. The caller holds the mutex.
func (c *conn) start(id, kind, to, payload string, then func(*call)) *call {
	call := &call{id: id, to: to, then: then, done: make(chan struct{})}
	c.calls[id] = call
	call.timer = time.AfterFunc(c.timing.patience, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.calls[id] == call {
			c.finish(call, nil, c.silent())
		}
	})
	if c.err != nil {
		c.finish(call, nil, c.err)
	}
	c.send("<iq type='%s' id='%s' to='%s'>%s</iq>", kind, id, escape(to), payload)
	return call
}

func (c *conn) finish(call *call, reply *stanza, err error) {
	if c.calls[call.id] != call {
		return
	}
	delete(c.calls, call.id)
	call.timer.Stop()
	call.reply, call.err = reply, err
	close(call.done)
	if call.then != nil {
		call.then(call)
	}
}

// ask sends a query to a room and waits for the answer.
func (c *conn) ask(ctx context.Context, kind string, room roomAddress, payload string) (*stanza, error) {
	c.mu.Lock()
	call := c.start(newID(), kind, string(room), payload, nil)
	c.mu.Unlock()
	select {
	case <-call.done:
	case <-ctx.Done():
		c.mu.Lock()
		c.finish(call, nil, c.impatient(ctx))
		c.mu.Unlock()
	}
	return call.reply, call.err
}

func (c *conn) impatient(ctx context.Context) error {
	return fmt.Errorf("waiting for the XMPP server at %s: %w", c.server, ctx.Err())
}

// silent is the error for an answer that never came. If nothing else came
// either, the connection is dead. The caller holds the mutex.
func (c *conn) silent() error {
	err := fmt.Errorf("the XMPP server at %s has gone silent: try again", c.server)
	if time.Since(c.heard) >= c.timing.patience {
		c.fail(err)
		_ = c.socket.Close()
	}
	return err
}

// drop ends the connection, once reading or writing has stopped.
func (c *conn) drop(cause error) {
	if cause == nil {
		return
	}
	err := fmt.Errorf("lost the connection to the XMPP server at %s (%s)", c.server, brief(cause))
	if e, ok := errors.AsType[*stanzaError](cause); ok && e.condition() == "conflict" {
		err = fmt.Errorf("%w: the account may have more sessions than the server allows", err)
	}
	c.mu.Lock()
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

// close ends the stream in good order, if the server does its part quickly.
func (c *conn) close() {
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
