package main

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/monitor"
)

const (
	// printWait bounds the wait for a slow reader of events when a room is closed.
	printWait = time.Second
	// openAtOnce bounds the rooms that are being opened.
	openAtOnce = 8
)

// keeper keeps the rooms of `run` or `watch` open.
type keeper struct {
	host       *host
	con        *console
	only       *samepage.RoomID // from --room
	monitor    *monitor.Monitor // or nil
	events     *eventWriter
	stop       context.CancelCauseFunc // ends `run`
	working    atomic.Int64            // rooms that are open, or about to be
	helpers    sync.WaitGroup          // what may open more rooms, until stop
	crossCheck string                  // from --cross-check
	first      atomic.Pointer[slot]    // any other room makes it several
}

// kept is one opening of a room.
type kept struct {
	room    *samepage.Room
	gauge   *gauge
	users   sync.WaitGroup // the commands that have borrowed it
	printed atomic.Uint64  // the last message that was printed, or predates `run`
	done    chan struct{}  // closed when its events have ended
}

func (k *keeper) wants(id samepage.RoomID) bool { return k.only == nil || *k.only == id }

// opener is samepage.Open, or what takes its place for a watcher.
type opener func(samepage.Options, samepage.RoomID) (*samepage.Room, error)

// start opens rooms, a few at a time, since a new watcher waits for its server.
func (k *keeper) start(ctx context.Context, ids []samepage.RoomID, server string, open opener) {
	if len(ids) > 1 {
		k.events.several.Store(true)
	}
	k.working.Add(int64(len(ids)))
	var group sync.WaitGroup
	turns := make(chan struct{}, openAtOnce)
	for _, id := range ids {
		turns <- struct{}{}
		group.Go(func() {
			defer func() { <-turns }()
			s, err := k.host.take(ctx, id)
			if err == nil {
				defer s.release()
				err = k.open(s, server, open)
			}
			if ctx.Err() == nil {
				k.ended(id, err)
			}
		})
		if ctx.Err() != nil {
			break
		}
	}
	group.Wait()
}

// ended counts a room out, and reports its failure, if any. `run` fails with
// its last room.
func (k *keeper) ended(id samepage.RoomID, err error) {
	last := k.working.Add(-1) == 0
	if err != nil {
		k.events.failure(id, err)
	}
	if last {
		k.stop(cmp.Or(err, errors.New("every room has stopped; see the errors above")))
	} else if err != nil {
		k.con.warnf("room %s has stopped: %s", id, oneLine(err))
	}
}

// open, keep and lend need the slot's turn.
func (k *keeper) open(s *slot, server string, open opener) error {
	opts, g := k.host.options(server, true)
	opts.CrossCheck = k.crossCheck
	room, err := open(opts, s.id)
	if err == nil {
		k.keep(s, room, g)
	}
	return err
}

func (k *keeper) keep(s *slot, room *samepage.Room, g *gauge) {
	now, before := &kept{room: room, gauge: g, done: make(chan struct{})}, s.last
	s.kept, s.last = now, nil
	k.working.Add(1)
	if k.first.CompareAndSwap(nil, s); k.first.Load() != s {
		k.events.several.Store(true)
	}
	if k.monitor != nil {
		go k.monitor.Watch(context.Background(), room) // it ends with the room
	}
	go func() {
		err := k.events.follow(now, before)
		close(now.done)
		s.turn <- struct{}{} // so that whoever opened the room is done with it
		// A stale room has halted itself. It stays open, for the monitor to report.
		if err != nil && !errors.Is(err, errStale) && s.kept == now {
			s.kept = nil
			_ = room.Close() // the first error is the one that matters
		}
		s.release()
		k.ended(s.id, err)
	}()
}

// lend closes a room, so that a join can have its file. The function returned
// opens it again, unless the join has.
func (k *keeper) lend(s *slot) (takeBack func()) {
	k.working.Add(1)
	if old := s.kept; old != nil {
		waitAtMost(stopGrace, old.users.Wait)
		s.kept, s.last = nil, old
		k.shut(old)
	}
	return func() {
		var err error
		if s.kept == nil {
			if err = k.open(s, "", samepage.Open); errors.Is(err, fs.ErrNotExist) { // a first join failed, and left nothing
				err = nil
			}
		}
		k.ended(s.id, err)
	}
}

// shut prints a room's last messages, and closes it.
func (k *keeper) shut(r *kept) {
	if s, err := r.room.Status(context.Background()); err == nil {
		for began := time.Now(); r.printed.Load() < uint64(s.LastMessage) && time.Since(began) < printWait; {
			time.Sleep(5 * time.Millisecond)
		}
	}
	if err := r.room.Close(); err != nil {
		k.con.warnf("room %s: %s", r.room.ID(), oneLine(err))
	}
	waitAtMost(printWait, func() { <-r.done })
}

// close shuts every room. No command may be under way.
func (k *keeper) close() {
	k.stop(nil)
	k.helpers.Wait()
	var group sync.WaitGroup
	for _, s := range k.host.slots {
		group.Go(func() {
			s.turn <- struct{}{}
			defer s.release()
			if r := s.kept; r != nil {
				s.kept = nil
				k.shut(r)
			}
		})
	}
	group.Wait()
	waitAtMost(printWait, k.events.flush)
}

// waitAtMost leaves wait running if it takes too long.
func waitAtMost(limit time.Duration, wait func()) {
	done := make(chan struct{})
	go func() { wait(); close(done) }()
	select {
	case <-done:
	case <-time.After(limit):
	}
}
