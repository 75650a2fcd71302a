package main

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"sync"
	"time"

	"github.com/samepage-go/samepage"
)

// A room has no event for one member's ack or read receipt, so the feed looks:
// every pollWait, or less often if that would take over 1/pollShare of its time.
const (
	pollWait  = 250 * time.Millisecond
	pollShare = 50
)

// feedCommand runs in the home's owner for a follower, and writes updates until
// it is interrupted. If it ends without an error, the room is changing hands.
type feedCommand struct {
	Selector string        // as --room takes it
	After    *samepage.Seq // where an earlier feed ended
	Last     int           // or else how many messages to begin with; all, if negative
	Receipts int           // of how many recent messages to keep the receipts current
}

// update is one line of a feed. At most one of its pointers is set.
type update struct {
	After    samepage.Seq      `json:"after,omitempty"` // all events up to this one have been told
	Event    *samepage.Event   `json:"event,omitempty"`
	Receipts *samepage.Message `json:"receipts,omitempty"` // without its text
	State    *roomState        `json:"state,omitempty"`
}

type roomState struct {
	Status  samepage.Status `json:"status"`
	Trouble string          `json:"trouble"` // why the server cannot be reached
}

func (c *feedCommand) runHome(ctx context.Context, con *console, h *host) error {
	id, err := h.pick(ctx, c.Selector)
	if err != nil {
		return err
	}
	m, release, err := h.share(ctx, id)
	if err != nil {
		return err
	}
	defer release()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() {
		select {
		case <-h.stopping:
			stop(samepage.ErrClosed)
		case <-ctx.Done():
		}
	}()
	return unlessClosed(c.write(ctx, con, m))
}

func (c *feedCommand) write(ctx context.Context, con *console, m *member) error {
	f := &feed{member: m, con: con, receipts: map[samepage.Seq]string{}}
	defer f.busy.Wait()
	if err := f.tellState(ctx); err != nil {
		return err
	}
	after, err := c.start(ctx, m)
	if err != nil {
		return err
	}
	f.tell(update{After: after})

	ctx, stop := context.WithCancelCause(ctx)
	f.busy.Go(func() { stop(cmp.Or(f.tellEvents(ctx, after), samepage.ErrClosed)) })
	stop(f.poll(ctx, c.Receipts))
	return context.Cause(ctx)
}

// start catches up if the server lets it, since the last messages may be there.
func (c *feedCommand) start(ctx context.Context, m *member) (samepage.Seq, error) {
	if c.After != nil {
		return *c.After, nil
	}
	if c.Last < 0 {
		return 0, nil
	}
	_ = bounded(ctx, reportPatience, m.gauge.catchingUp(), m.room.Sync) // the state tells of any trouble
	return m.room.Recent(ctx, c.Last)
}

// feed remembers what it has told, so as to tell only changes.
type feed struct {
	*member
	state    roomState
	receipts map[samepage.Seq]string
	busy     sync.WaitGroup // the goroutines that use con

	mu       sync.Mutex
	con      *console
	after    samepage.Seq
	flushing bool // a flush is on its way
}

func (f *feed) tell(u update) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.after = max(f.after, u.After)
	_ = writeJSON(f.con.out, u) // every field can be marshalled
	if !f.flushing {            // a burst of updates shares one write
		f.flushing = true
		f.busy.Go(f.flush)
	}
}

func (f *feed) flush() {
	time.Sleep(time.Millisecond)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.flushing = false
	_ = f.con.out.Flush() // a follower that has gone also ends our context
}

func (f *feed) tellEvents(ctx context.Context, after samepage.Seq) error {
	for e, err := range f.room.EventsAfter(ctx, after) {
		if err != nil {
			return err
		}
		f.tell(update{After: e.Seq, Event: &e})
	}
	return nil
}

func (f *feed) poll(ctx context.Context, recent int) error {
	for {
		began := time.Now()
		if err := cmp.Or(f.tellState(ctx), f.tellReceipts(ctx, recent)); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(min(max(pollWait, pollShare*time.Since(began)), 8*pollWait)):
		}
	}
}

func (f *feed) tellState(ctx context.Context) error {
	s, err := f.room.Status(ctx)
	if err = cmp.Or(err, staleness(s)); err != nil {
		return err
	}
	state := roomState{Status: s}
	if down := f.gauge.down(); down != nil && !s.Online {
		state.Trouble = oneLine(down)
	}
	if !reflect.DeepEqual(state, f.state) {
		f.state = state
		f.tell(update{State: &state})
	}
	return nil
}

func (f *feed) tellReceipts(ctx context.Context, recent int) error {
	if recent == 0 {
		return nil
	}
	after, err := f.room.Recent(ctx, recent)
	if err != nil {
		return err
	}
	f.mu.Lock()
	told := f.after
	f.mu.Unlock()
	maps.DeleteFunc(f.receipts, func(seq samepage.Seq, _ string) bool { return seq <= after })
	for m, err := range f.room.Messages(ctx, after) {
		if err != nil || m.Seq > told {
			return err
		}
		if receipts := describeReceipts(m, "", names); receipts != f.receipts[m.Seq] {
			m.Text, m.Binary, f.receipts[m.Seq] = "", nil, receipts
			f.tell(update{Receipts: &m})
		}
	}
	return nil
}
