package xmpp

import (
	"context"
	"fmt"
	"time"
)

const ping = "<ping xmlns='urn:xmpp:ping'/>"

// call is a query that awaits its answer.
type call struct {
	id    string
	to    string      // empty for our own server
	moved time.Time   // when it was sent, or last had a result
	then  func(*call) // run under the mutex, when it is done
	done  chan struct{}

	records []record // the results of an archive query
	reply   *stanza
	err     error
}

// start sends a query under a new id. The caller holds the mutex.
func (c *conn) start(id, kind, to, payload string, then func(*call)) *call {
	call := &call{id: id, to: to, moved: time.Now(), then: then, done: make(chan struct{})}
	c.calls[id] = call
	if c.err != nil {
		c.finish(call, nil, c.err)
	}
	c.send("<iq type='%s' id='%s'%s>%s</iq>", kind, id, toAttribute(to), payload)
	return call
}

func toAttribute(to string) string {
	if to == "" {
		return ""
	}
	return " to='" + escape(to) + "'"
}

func (c *conn) finish(call *call, reply *stanza, err error) {
	if c.calls[call.id] != call {
		return
	}
	delete(c.calls, call.id)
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
	return c.wait(ctx, call)
}

func (c *conn) wait(ctx context.Context, call *call) (*stanza, error) {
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

// watch pings the server, which keeps the socket from falling silent, and is
// the clock for everything that awaits an answer. A ping and its reply queue
// behind all that was sent before them. So however slow the network is, the
// reply shows that the server has had its time with what came earlier.
func (c *conn) watch() {
	ticker := time.NewTicker(c.timing.patience / 2)
	defer ticker.Stop()
	for {
		select {
		case <-c.life.Done():
			return
		case <-ticker.C:
		}
		c.mu.Lock()
		if !c.pinging {
			c.pinging = true
			c.start(newID(), "get", "", ping, func(answered *call) {
				c.pinging = false
				if answered.reply != nil {
					c.giveUp(answered.moved.Add(-c.timing.patience))
				}
			})
		}
		c.mu.Unlock()
	}
}

// giveUp fails the queries, joins and flights that have not moved since a time.
// The caller holds the mutex.
func (c *conn) giveUp(since time.Time) {
	err := fmt.Errorf("the XMPP server at %s has left us without an answer: try again", c.server)
	for _, call := range c.calls {
		if call.moved.Before(since) {
			c.finish(call, nil, err)
		}
	}
	for _, o := range c.occupants {
		if !o.inside && o.heard.Before(since) {
			o.fail(err)
		}
		for s := range o.streams {
			if len(s.flight.waiting) > 0 && s.flight.moved.Before(since) {
				s.fail(err)
			}
		}
	}
}
