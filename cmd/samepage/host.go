package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/control"
	"github.com/samepage-go/samepage/transport"
)

// host is the process that owns a home. It lends commands a room: the one that
// `run` keeps open, or else one opened for the errand.
type host struct {
	home     home
	servers  *servers
	keeper   *keeper         // nil, unless this process is `run` or `watch`
	stopping <-chan struct{} // closed when that begins to wind down

	mu    sync.Mutex
	slots map[samepage.RoomID]*slot
}

// slot is one room's place in the host.
type slot struct {
	id   samepage.RoomID
	turn chan struct{} // full while someone uses the room's file, or the fields below

	kept *kept // nil, unless `run` has the room open
	last *kept // what kept was before a join closed it
}

// newHost needs the home's lock. Its warnings go to this process's own stderr.
func newHost(h home) *host {
	con := newConsole(control.Stdio{Out: io.Discard, Err: os.Stderr})
	return &host{home: h, servers: newServers(h, con), slots: map[samepage.RoomID]*slot{}}
}

func (h *host) keeps(id samepage.RoomID) bool { return h.keeper != nil && h.keeper.wants(id) }

// options returns what opens one room, and the gauge of its connection.
func (h *host) options(server string, keep bool) (samepage.Options, *gauge) {
	g := new(gauge)
	return samepage.Options{Dir: h.home.roomsDir(), Dial: h.servers.dialer(g), DialCrossCheck: h.servers.second, Server: server, Transient: !keep}, g
}

// secondServer returns Options.CrossCheck for what the user gave --cross-check.
func (h *host) secondServer(con *console, typed string) (string, error) {
	if typed == samepage.NoCrossCheck {
		return typed, nil
	}
	url, err := h.servers.name(con, typed)
	if err != nil {
		return "", fmt.Errorf("--cross-check: %w", err)
	}
	return url, nil
}

// warnOfSecondServer tells whoever has just entered a room that its second server
// does not work, which would otherwise take the room's timeout to show.
func warnOfSecondServer(ctx context.Context, con *console, room *samepage.Room) {
	if s, err := room.Status(ctx); err == nil && s.CrossCheckError != "" {
		con.warnf("cannot cross-check yet, and the room goes on without: %s", oneLine(errors.New(s.CrossCheckError)))
	}
}

// take waits for a room's turn.
func (h *host) take(ctx context.Context, id samepage.RoomID) (*slot, error) {
	h.mu.Lock()
	s := h.slots[id]
	if s == nil {
		s = &slot{id: id, turn: make(chan struct{}, 1)}
		h.slots[id] = s
	}
	h.mu.Unlock()
	select {
	case s.turn <- struct{}{}:
		return s, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-time.After(turnWait):
		return nil, fmt.Errorf("room %s has been in use by another command for %s; wait for that, or stop it", id, turnWait)
	}
}

func (s *slot) release() { <-s.turn }

// borrow returns a room for one command, and the way to give it back.
func (h *host) borrow(ctx context.Context, id samepage.RoomID) (*member, func() error, error) {
	s, err := h.take(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	if k := s.kept; k != nil {
		defer s.release()
		k.users.Add(1)
		return &member{k.room, k.gauge, true}, func() error { k.users.Done(); return nil }, nil
	}
	opts, g := h.options("", false)
	room, err := samepage.Open(opts, id)
	if err != nil {
		s.release()
		return nil, nil, err
	}
	return &member{room, g, false}, func() error { defer s.release(); return room.Close() }, nil
}

// peek returns a room's status without asking its server.
func (h *host) peek(ctx context.Context, id samepage.RoomID) (samepage.Status, error) {
	s, err := h.take(ctx, id)
	if err != nil {
		return samepage.Status{}, err
	}
	defer s.release()
	if s.kept != nil {
		return s.kept.room.Status(ctx)
	}
	room, err := samepage.Open(samepage.Options{Dir: h.home.roomsDir()}, id)
	if err != nil {
		return samepage.Status{}, err
	}
	status, err := room.Status(ctx)
	return status, errors.Join(err, room.Close())
}

// settle hands a new room to `run`, or closes it. The caller has its turn.
func (h *host) settle(s *slot, room *samepage.Room, g *gauge) error {
	if !h.keeps(s.id) {
		return room.Close()
	}
	h.keeper.keep(s, room, g)
	return nil
}

// explain adds what the user of a command cannot see: whose credentials failed.
func (h *host) explain(err error) error {
	if h.keeper != nil && errors.Is(err, transport.ErrRefused) {
		return fmt.Errorf("%w (`samepage run` is up, so its environment is the one that counts)", err)
	}
	if errors.Is(err, samepage.ErrClosed) {
		return fmt.Errorf("%w: `samepage run` has let go of it; check `samepage status`, and try again", err)
	}
	return err
}
