package xmpp

import (
	"context"
	"net"
	"time"

	"github.com/samepage-go/samepage/transport"
)

// SetTiming shortens a Transport's waits, before it first connects.
func SetTiming(t *Transport, ping, patience time.Duration) {
	t.timing = timing{ping: ping, patience: patience}
	t.dialer.Limit = patience
}

// SetRemote makes a Transport take its server for one on another machine.
func SetRemote(t *Transport) { t.isLocal = func(net.Conn) bool { return false } }

// Say sends the room a message with any attributes and content, as another
// kind of client might, and waits until the room has dealt with it.
func Say(ctx context.Context, ts transport.Stream, attributes, content string) error {
	s := ts.(*stream)
	s.conn.mu.Lock()
	s.conn.send("<message type='groupchat' to='%s' %s>%s</message>", s.occupant.room, attributes, content)
	s.conn.mu.Unlock()
	_, err := s.conn.features(ctx, s.occupant.room)
	return err
}

// Fragments returns the elements that carry packet.
func Fragments(id string, packet []byte) (elements []string) {
	for _, f := range split(id, packet) {
		elements = append(elements, f.xml().String())
	}
	return elements
}

// DropSilently has the room drop the stream, which is kept from hearing of it.
func DropSilently(ctx context.Context, ts transport.Stream) error {
	s := ts.(*stream)
	c, o := s.conn, s.occupant
	c.mu.Lock()
	delete(c.occupants, o.room)
	c.send("<presence type='unavailable' to='%s'/>", o.address())
	c.mu.Unlock()
	_, err := c.features(ctx, o.room)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.occupants[o.room] = o
	o.timer.Reset(c.timing.ping)
	return err
}

// Configure sets one field of the room's configuration.
func Configure(ctx context.Context, ts transport.Stream, field, value string) error {
	s := ts.(*stream)
	_, err := s.conn.ask(ctx, "set", s.occupant.room, "<query xmlns='"+nsOwner+"'><x xmlns='jabber:x:data' type='submit'>"+
		"<field var='FORM_TYPE'><value>http://jabber.org/protocol/muc#roomconfig</value></field>"+
		"<field var='"+field+"'><value>"+value+"</value></field></x></query>")
	return err
}
