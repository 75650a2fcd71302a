package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

// eventRoomFailed is the one event that comes from `run` and not from a room.
const eventRoomFailed samepage.EventType = "room_failed"

// eventLine is a line of `run --json`, unless it is for a message.
type eventLine struct {
	samepage.Event
	Name     string `json:"name,omitempty"`     // the same as Member
	Standing bool   `json:"standing,omitempty"` // the alert is from before this start
	Listen   string `json:"listen,omitempty"`   // on ready, the live page's address
	watcher  bool
}

type messageLine struct {
	Event samepage.EventType `json:"event"`
	Room  samepage.RoomID    `json:"room"`
	logLine
}

// eventWriter prints the events of all rooms. A reader that stalls holds up only
// the printing.
type eventWriter struct {
	json    bool
	listen  string
	several atomic.Bool // lines must say which room they are about
	stop    context.CancelCauseFunc

	mu       sync.Mutex
	out      *bufio.Writer
	flushing bool // a flush is on its way
}

func newEventWriter(con *console, json bool, stop context.CancelCauseFunc) *eventWriter {
	return &eventWriter{json: json, stop: stop, out: bufio.NewWriterSize(con.Out, 64<<10)}
}

// follow prints a room's events until it is closed, or fails. before is an
// earlier opening of the same room, or nil.
func (w *eventWriter) follow(r, before *kept) error {
	ctx := context.Background()
	status, err := r.room.Status(ctx)
	if err = cmp.Or(err, staleness(status)); err != nil {
		return unlessClosed(err)
	}
	events, standing := r.room.Events(ctx), status.Alerts
	r.printed.Store(uint64(status.LastMessage))
	if before != nil { // a join has read on in between, and told nobody
		r.printed.Store(before.printed.Load())
		events, standing = r.room.EventsAfter(ctx, samepage.Seq(r.printed.Load())), nil
	}
	for e, err := range events {
		if err != nil {
			return err
		}
		w.print(eventLine{Event: e, Listen: unless(e.Type != samepage.EventReady, w.listen), watcher: status.Observer})
		r.printed.Store(uint64(e.Seq))
		switch {
		case e.Alert != nil && e.Alert.Type == samepage.AlertStaleStore && e.Type == samepage.EventAlertRaised:
			return errStale
		case e.Alert != nil:
			standing = slices.DeleteFunc(standing, func(a samepage.Alert) bool { return a.Type == e.Alert.Type && a.Member == e.Alert.Member })
		case e.Type == samepage.EventReady || e.Type == samepage.EventDisconnected:
			w.repeat(e, standing, status.Observer)
			standing = nil
		}
	}
	return nil
}

func unlessClosed(err error) error {
	if errors.Is(err, samepage.ErrClosed) {
		return nil
	}
	return err
}

// repeat prints the alerts that were raised before this start, and still stand.
func (w *eventWriter) repeat(after samepage.Event, alerts []samepage.Alert, watcher bool) {
	companions := map[samepage.AlertType]samepage.EventType{samepage.AlertFork: samepage.EventFork, samepage.AlertNotFullyAcked: samepage.EventNotFullyAcked}
	for _, a := range alerts {
		e := samepage.Event{Type: samepage.EventAlertRaised, Room: after.Room, Time: after.Time, Member: a.Member, Position: a.Position, Epoch: after.Epoch, Alert: &a}
		w.print(eventLine{Event: e, Standing: true, watcher: watcher})
		if e.Type = companions[a.Type]; e.Type != "" {
			w.print(eventLine{Event: e, Standing: true})
		}
	}
}

func (w *eventWriter) failure(room samepage.RoomID, err error) {
	if w.json { // people get it on stderr
		waitAtMost(printWait, func() {
			w.print(eventLine{Event: samepage.Event{Type: eventRoomFailed, Room: room, Time: time.Now(), Reason: oneLine(err)}})
		})
	}
}

func (w *eventWriter) print(e eventLine) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var err error
	e.Name, e.Reason = e.Member, advise(e.Reason)
	switch {
	case w.json && e.Message != nil:
		err = writeJSON(w.out, messageLine{e.Type, e.Room, logLine{Message: *e.Message}})
	case w.json:
		err = writeJSON(w.out, e)
	default:
		if text := describeEvent(e.Event, e.watcher); text != "" {
			room := unless(!w.several.Load(), e.Room.String()[:8]+"  ")
			_, _ = fmt.Fprintf(w.out, "%s  %s%s\n", clock(e.Time), room, text) // the error sticks
		}
	}
	if err != nil {
		w.stop(err)
	}
	if !w.flushing { // a burst of events shares one write
		w.flushing = true
		time.AfterFunc(time.Millisecond, w.flush)
	}
}

func (w *eventWriter) flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushing = false
	if err := w.out.Flush(); errors.Is(err, syscall.EPIPE) {
		w.stop(exitStatus(exitDone))
	} else if err != nil {
		w.stop(fmt.Errorf("cannot write the events (%w); make room, or send them elsewhere", err))
	}
}

// describeEvent returns a line for people, or "" if the event is bookkeeping, or
// another says the same.
// Only a message's line begins with "<", so none can pass for another event.
func describeEvent(e samepage.Event, watcher bool) string {
	who, reason := textio.Escape(e.Member), textio.Escape(e.Reason)
	switch e.Type {
	case samepage.EventMessage:
		line := fmt.Sprintf("<%s> %s", textio.Escape(e.Message.Sender), messageText(*e.Message))
		if e.Message.Abandoned {
			return fmt.Sprintf("(%s) %s", describeLoss(*e.Message), line)
		}
		return line
	case samepage.EventReady:
		return "ready: online as " + who
	case samepage.EventDisconnected:
		return "disconnected, and trying again: " + reason
	case samepage.EventReconnected:
		return "reconnected"
	case samepage.EventLagged:
		return "lagged: some events were skipped, though no message; see `samepage status`"
	case samepage.EventPruned:
		return "pruned: what came before is in the home's archive"
	case samepage.EventMemberAdded:
		return "joined: " + who
	case samepage.EventMemberRemoved:
		return reason + ": " + who
	case samepage.EventMemberAway:
		return "away, and passed over as committer: " + who
	case samepage.EventMemberBack:
		return "back: " + who
	case samepage.EventAlertRaised:
		return fmt.Sprintf("ALERT %s: %s", e.Alert.Type, describeAlert(*e.Alert, watcher))
	case samepage.EventAlertCleared:
		return fmt.Sprintf("cleared %s%s", e.Alert.Type, unless(who == "", ": "+who))
	case samepage.EventRecovered:
		return fmt.Sprintf("recovered on %s's branch, at position %d", who, e.Position)
	case samepage.EventEpoch, samepage.EventOvertaken, samepage.EventFullyAcked, samepage.EventFork, samepage.EventNotFullyAcked:
		return ""
	}
	return string(e.Type) + unless(who == "", ": "+who)
}
