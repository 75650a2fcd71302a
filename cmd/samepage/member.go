package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
)

const (
	// leastPatience keeps a room with a very short timeout from failing commands
	// over a slow disk, or a name lookup and a connection on a slow network.
	leastPatience = 5 * time.Second
	// reportPatience is for commands that can do with the stored state.
	reportPatience = leastPatience
	// setupPatience is for create and join, which have no room to ask yet.
	setupPatience = 15 * time.Second
)

var errStale = errors.New("this home is an old backup or a second copy: the server holds packets that this member signed and the store has no record of; " +
	"use the current home, or have this member removed and join again from a new invite")

// member is a room, as lent to one command.
type member struct {
	room  *samepage.Room
	gauge *gauge
	kept  bool // `run` keeps it online
}

// bounded runs work, and cancels it after a whole period without progress.
func bounded(ctx context.Context, period time.Duration, progress func() bool, work func(context.Context) error) error {
	return boundedBecause(ctx, period, progress, func() error { return unanswered(period) }, work)
}

func unanswered(period time.Duration) error {
	return fmt.Errorf("the server has not answered in %s; check that it is up, and try again", period)
}

// boundedBecause is bounded, with cause to say what is to blame when time is up.
func boundedBecause(ctx context.Context, period time.Duration, progress func() bool, cause func() error, work func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		ticker := time.NewTicker(min(period, time.Second))
		defer ticker.Stop()
		for last := time.Now(); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			if progress() {
				last = time.Now()
			} else if time.Since(last) >= period {
				cancel(cause())
			}
		}
	}()
	err := work(ctx)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = context.Cause(ctx)
	}
	cancel(nil)
	<-watched
	return err
}

// whileConnected is bounded for work that gives up by itself once it is online.
func whileConnected(ctx context.Context, g *gauge, period time.Duration, work func(context.Context) error) error {
	catchingUp := g.catchingUp()
	return bounded(ctx, period, func() bool { return catchingUp() || g.live.Load() }, work)
}

// explainDelay says once why a command is taking long, if the server is not the
// reason, unless the function returned is called first.
func explainDelay(con *console, g *gauge, why string) (stop func()) {
	done := make(chan struct{})
	go func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(leastPatience):
			}
			if g.live.Load() {
				con.warnf("%s", why)
				return
			}
		}
	}()
	return func() { close(done) }
}

func patience(s samepage.Status) time.Duration { return max(s.Policy.Timeout, leastPatience) }

// within is bounded for work that waits on the server. The gauge's headway is
// progress, and so is the echo of one of our own messages.
func (m *member) within(ctx context.Context, period time.Duration, since samepage.Status, work func(context.Context) error) error {
	catchingUp, seen := m.gauge.catchingUp(), since.LastMessage
	cause := func() error {
		if s, err := m.room.Status(ctx); err == nil && s.Online && paused(s) {
			return fmt.Errorf("no member has repaired the hole in the server's history in %s; have a member come online", period)
		}
		return unanswered(period)
	}
	return boundedBecause(ctx, period, func() bool {
		progress := catchingUp()
		for message, err := range m.room.Messages(ctx, seen) {
			if err != nil {
				return false
			}
			seen, progress = message.Seq, progress || message.Sender == since.Name
		}
		return progress
	}, cause, work)
}

func hasAlert(s samepage.Status, kind samepage.AlertType) bool {
	return slices.ContainsFunc(s.Alerts, func(a samepage.Alert) bool { return a.Type == kind })
}

func staleness(s samepage.Status) error {
	if hasAlert(s, samepage.AlertStaleStore) {
		return errStale
	}
	return nil
}

// online catches up, for a command that cannot do without the server.
func (m *member) online(ctx context.Context) (samepage.Status, error) {
	s, err := m.room.Status(ctx)
	if err == nil && (!m.kept || !s.Online) && staleness(s) == nil {
		if err = m.within(ctx, patience(s), s, m.room.Sync); err == nil {
			s, err = m.room.Status(ctx)
		}
	}
	return s, cmp.Or(err, staleness(s))
}

// report catches up if it can, says so if it cannot, and then calls show. A
// stale store is shown too, since it may hold the only copy of something, but
// the command fails.
func (m *member) report(ctx context.Context, con *console, show func(samepage.Status) error) error {
	s, err := m.room.Status(ctx)
	if err != nil {
		return err
	}
	trouble := m.gauge.down()
	switch {
	case m.kept && s.Online: // only our own acks can be behind, and a bulk send must not hold us up
		trouble = bounded(ctx, time.Second, func() bool { return false }, m.room.Sync)
	case trouble == nil:
		trouble = m.within(ctx, reportPatience, s, m.room.Sync)
	}
	if s, err = m.room.Status(ctx); err != nil {
		return err
	}
	if trouble != nil && !s.Online && staleness(s) == nil {
		con.warnf("using the stored state, which may be behind: %s", oneLine(trouble))
	}
	err = show(s)
	return cmp.Or(staleness(s), err)
}
