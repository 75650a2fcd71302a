package monitor

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

// Source is what the monitor uses of a *samepage.Room.
type Source interface {
	ID() samepage.RoomID
	Status(context.Context) (samepage.Status, error)
	Events(context.Context) iter.Seq2[samepage.Event, error]
}

// label makes a name safe to show. Backslashes are doubled first, so that no
// member can pick a name that comes out the same as another's.
func label(name string) string { return textio.Escape(strings.ReplaceAll(name, `\`, `\\`)) }

// observer is one member in one room, as labels.
type observer struct{ room, name string }

// watched is a room under watch.
type watched struct {
	observer
	source   Source
	keyless  bool // it follows the room without being a member
	patience time.Duration
	messages atomic.Uint64
	stopped  atomic.Bool

	mu      sync.Mutex
	pending *query
}

// query is one call of Status. Callers share it while it is under way, so a room
// that hangs, on a dead disk say, holds one goroutine however often it is asked.
type query struct {
	deadline time.Time
	done     chan struct{} // closed once status and err are set
	status   samepage.Status
	err      error
}

func (w *watched) ask() *query {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.pending == nil {
		q := &query{deadline: time.Now().Add(w.patience), done: make(chan struct{})}
		w.pending = q
		go func() {
			q.status, q.err = w.source.Status(context.Background())
			w.mu.Lock()
			w.pending = nil
			w.mu.Unlock()
			close(q.done)
		}()
	}
	return w.pending
}

// outdate returns once no query is under way that began before the call.
func (w *watched) outdate(ctx context.Context) {
	w.mu.Lock()
	q := w.pending
	w.mu.Unlock()
	if q != nil {
		select {
		case <-q.done:
		case <-ctx.Done():
		}
	}
}

// answered waits for the query until its deadline.
func (q *query) answered() bool {
	select {
	case <-q.done:
		return true
	default:
	}
	timer := time.NewTimer(time.Until(q.deadline))
	defer timer.Stop()
	select {
	case <-q.done:
		return true
	case <-timer.C:
		return false
	}
}

// fault is why a room has no status.
type fault string

const (
	stopped      fault = "stopped"
	unresponsive fault = "unresponsive"
)

// reading is what a room said when it was asked.
type reading struct {
	*watched
	fault  fault
	status samepage.Status // zero if there is a fault
}

// survey asks rooms for their status, all at once. It leaves out closed ones.
func survey(rooms []*watched) []reading {
	queries := make([]*query, len(rooms))
	for i, w := range rooms {
		queries[i] = w.ask()
	}
	readings := make([]reading, 0, len(rooms))
	for i, q := range queries {
		r := reading{watched: rooms[i]}
		switch {
		case r.stopped.Load():
			r.fault = stopped
		case !q.answered():
			r.fault = unresponsive
		case errors.Is(q.err, samepage.ErrClosed):
			continue
		case q.err != nil:
			r.fault = stopped
		default:
			r.status = q.status
		}
		readings = append(readings, r)
	}
	return readings
}

// halted reports whether the member has stopped following the room until
// someone steps in.
func (r reading) halted() bool {
	return slices.ContainsFunc(r.status.Alerts, func(a samepage.Alert) bool { return r.kindOf(a.Type).halts })
}

// roomSet holds the rooms under watch.
type roomSet struct {
	mu    sync.Mutex
	rooms map[observer]*watched
}

func (s *roomSet) add(w *watched) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rooms == nil {
		s.rooms = map[observer]*watched{}
	}
	delete(s.rooms, observer{room: w.room}) // it had stopped before it could give its name
	s.rooms[w.observer] = w
}

func (s *roomSet) remove(w *watched) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rooms[w.observer] == w {
		delete(s.rooms, w.observer)
	}
}

func (s *roomSet) list() []*watched {
	s.mu.Lock()
	rooms := slices.Collect(maps.Values(s.rooms))
	s.mu.Unlock()
	slices.SortFunc(rooms, func(a, b *watched) int {
		return cmp.Or(cmp.Compare(a.room, b.room), cmp.Compare(a.name, b.name))
	})
	return rooms
}
