package xmpp

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/samepage-go/samepage/internal/link"
)

const nickPrefix = "samepage-"

// occupant is a connection's presence in one room. A connection can be in a
// room only once, so all its streams on that room share one. The connection's
// mutex guards it.
type occupant struct {
	conn    *conn
	room    roomAddress
	nick    string
	keep    int // unless 0, the room is a board
	streams map[*stream]struct{}
	timer   *time.Timer
	heard   time.Time // when we asked to join, or last had a fragment
	inside  bool

	joined  chan struct{}
	created bool // set before joined is closed
	setUp   sync.Once
	unfit   error // set by setUp
}

// occupy returns the connection's occupant of room, joining if there is none.
func (c *conn) occupy(room roomAddress, keep int) *occupant {
	if o := c.occupants[room]; o != nil {
		return o
	}
	o := &occupant{conn: c, room: room, keep: keep, nick: nickPrefix + newID(), streams: make(map[*stream]struct{}), heard: time.Now(), joined: make(chan struct{})}
	o.timer = time.AfterFunc(c.timing.ping, o.watch)
	c.occupants[room] = o
	c.send("<presence id='%s' to='%s'><x xmlns='http://jabber.org/protocol/muc'>%s</x></presence>", o.nick, escape(o.address()), historyRequest(keep))
	return o
}

func (o *occupant) address() string { return string(o.room) + "/" + o.nick }

// onPresence follows our own presence. Others' is never used.
func (o *occupant) onPresence(s *stanza) {
	_, nick := s.sender()
	err := s.failure()
	switch {
	case err != nil && !o.inside && (nick == o.nick || nick == ""):
		o.fail(o.joinError(err))
	case o.inside:
		if nick == o.nick && (s.Type == "unavailable" || err != nil) {
			o.fail(o.dropped())
		}
	case s.Type == "" && o.isAnswer(s, nick):
		o.nick, o.inside, o.created, o.heard = nick, true, s.hasStatus("201"), time.Now()
		o.timer.Reset(o.conn.timing.ping)
		close(o.joined)
	}
}

// isAnswer reports whether a presence admits us. A service may give us another
// nickname than we asked for, and status 110 then says that it is ours. Its id
// tells it from the answer to an earlier join that we gave up on.
func (o *occupant) isAnswer(s *stanza, nick string) bool {
	if nick == o.nick {
		return true
	}
	return nick != "" && s.hasStatus("110") && (s.ID == o.nick || !strings.HasPrefix(s.ID, nickPrefix))
}

func (o *occupant) joinError(err error) error {
	if cond := condition(err); cond == "service-unavailable" || cond == "resource-constraint" {
		return fmt.Errorf("the XMPP server at %s has no place in %s (%s): raise its limits on occupants and rooms", o.conn.server, o.room, link.Brief(err))
	}
	return o.conn.explain("join or create", o.room, err)
}

func (o *occupant) onMessage(s *stanza) {
	_, nick := s.sender()
	if !o.inside {
		return // It was meant for an occupant that has since left.
	}
	if err := s.failure(); err != nil && nick == "" {
		for st := range o.streams {
			st.onBounce(s.ID, err)
		}
		return
	}
	r := newRecord(s.archiveID(o.room), &s.message)
	if r.fragment == nil {
		return
	}
	if o.keep > 0 {
		r.id = unarchived
	}
	o.heard = time.Now()
	for st := range o.streams {
		if nick == o.nick {
			st.onEcho(r)
		}
		// What the archive lacks, later readers will never see. So nobody may.
		if r.id != "" {
			st.onLive(r)
		}
	}
}

// watch pings a quiet room.
func (o *occupant) watch() {
	c := o.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	switch quiet := time.Since(o.heard); {
	case c.occupants[o.room] != o, !o.inside:
	case quiet < c.timing.ping:
		o.timer.Reset(c.timing.ping - quiet)
	default:
		c.start(newID(), "get", o.address(), ping, o.onPong)
	}
}

func (o *occupant) onPong(call *call) {
	switch cond := condition(call.err); {
	case o.conn.occupants[o.room] != o:
	case call.err == nil, cond == "feature-not-implemented":
		// XEP-0410 reads two more errors as "still joined", for clients that
		// ignore pings or change nickname. We do neither.
		o.timer.Reset(o.conn.timing.ping)
	case cond == "":
		o.fail(call.err)
	default:
		o.fail(o.dropped())
	}
}

func (o *occupant) dropped() error {
	return fmt.Errorf("the XMPP server at %s dropped us from the room %s", o.conn.server, o.room)
}

// fail ends the occupant's streams. The last of them leaves the room.
func (o *occupant) fail(err error) {
	for s := range o.streams {
		s.fail(err)
	}
}

func (o *occupant) release(s *stream) {
	delete(o.streams, s)
	if c := o.conn; len(o.streams) == 0 && c.occupants[o.room] == o {
		delete(c.occupants, o.room)
		o.timer.Stop()
		c.send("<presence type='unavailable' to='%s'/>", escape(o.address()))
	}
}
