package main

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/control"
)

// A guest is a command that stays up, such as `chat`, in a home where no `run`
// is. It owns the home and serves other commands as `run` would, and gives way
// when a `run` starts.

// giveWay is what a `run` asks through the socket. Only a guest understands it.
var giveWay = []string{"--give-way"}

// handOverWait is how long a guest that has given way leaves the home alone.
const handOverWait = 250 * time.Millisecond

// askGuestToLeave reports whether the home's owner is a guest, and so is leaving.
func askGuestToLeave(ctx context.Context, h home) bool {
	code, err := control.Call(ctx, h.runDir(), giveWay, control.Stdio{Out: io.Discard, Err: io.Discard})
	return err != nil || code == exitDone // an owner that does not answer may be leaving already
}

// serveAsGuest takes commands until it must give way, or leave is called, which
// returns once the lock is released.
func serveAsGuest(home home, lock *control.Lock, warnings *console) (leave func(), err error) {
	ctx, stop := context.WithCancel(context.Background())
	h := newHost(home)
	h.stopping, h.servers.con = ctx.Done(), warnings
	server, err := lock.Listen(func(ctx context.Context, args []string, stdio control.Stdio) int {
		if slices.Equal(args, giveWay) {
			stop()
			return exitDone
		}
		return execute(ctx, args, stdio, h)
	})
	if err != nil {
		stop()
		lock.Release()
		return nil, err
	}
	left := make(chan struct{})
	context.AfterFunc(ctx, func() {
		server.Stop(stopGrace)
		h.servers.close()
		lock.Release()
		close(left)
	})
	return func() { stop(); <-left }, nil
}

// share lends a room to a command that stays up. Unlike borrow, it lets other
// commands use the room meanwhile, and the room may be closed at any moment.
func (h *host) share(ctx context.Context, id samepage.RoomID) (m *member, release func(), err error) {
	s, err := h.take(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	defer s.release()
	release = func() {}
	if s.kept == nil {
		opts, g := h.options("", true)
		room, err := samepage.Open(opts, id)
		if err != nil {
			return nil, nil, err
		}
		shared := &kept{room: room, gauge: g}
		s.kept = shared
		release = func() {
			s.turn <- struct{}{}
			defer s.release()
			if s.kept == shared {
				s.unshare()
			}
		}
	}
	return &member{s.kept.room, s.kept.gauge, true}, release, nil
}

// unshare closes a room that share opened. The caller has the slot's turn.
func (s *slot) unshare() {
	waitAtMost(stopGrace, s.kept.users.Wait)
	_ = s.kept.room.Close() // what it could not send is stored
	s.kept = nil
}
