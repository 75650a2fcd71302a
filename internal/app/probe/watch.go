package probe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/samepage-go/samepage"
)

const (
	// lookEvery is how often the members are asked how they stand.
	lookEvery = 50 * time.Millisecond
	// compareAfter is how long the room may stand still before the members
	// compare claims directly. That is harmless at any time.
	compareAfter = 500 * time.Millisecond
	// progressEvery is the time between lines of progress.
	progressEvery = 2 * time.Second
)

// errStalled: nothing has moved for as long as the probe will wait.
var errStalled = errors.New("the room stood still")

// step does some work, and then waits until all agree on the outcome. It ends
// early with samepage.ErrForked as soon as any member has found a fork.
func (r *run) step(ctx context.Context, doing string, work func(context.Context) error) error {
	return r.watch(ctx, doing, r.patience, anyForked, func(ctx context.Context) error {
		if err := work(ctx); err != nil {
			return err
		}
		return r.syncUntil(ctx, r.agreed)
	})
}

// watch runs work until it ends, the statuses meet forked, or nothing has moved
// for patience.
func (r *run) watch(parent context.Context, doing string, patience func() time.Duration, forked func([]samepage.Status) bool, work func(context.Context) error) error {
	ctx, stop := context.WithCancel(parent)
	var outcome error
	done := make(chan struct{})
	go func() {
		defer close(done)
		outcome = work(ctx)
	}()
	defer func() {
		stop()
		<-done
	}()

	// Stillness is counted in looks, so a suspended process does not give up.
	var last uint64
	for still := time.Duration(0); ; still += lookEvery {
		select {
		case <-done:
			return outcome
		case <-time.After(lookEvery):
		}
		statuses, err := r.statuses(ctx)
		if err != nil {
			return err
		}
		if now := movement(statuses); now != last {
			last, still = now, 0
		}
		switch r.showProgress(doing, len(statuses), still); {
		case forked(statuses):
			return samepage.ErrForked
		case still >= patience():
			return fmt.Errorf("%w for %s while %s", errStalled, still.Round(time.Second), doing)
		case still > 0 && still%compareAfter == 0:
			if err := r.compare(ctx, statuses); err != nil {
				return err
			}
		}
	}
}

// movement is a number that changes whenever a member gets any further.
func movement(statuses []samepage.Status) (sum uint64) {
	for _, s := range statuses {
		sum += uint64(s.Length) + uint64(s.LastMessage)
		for _, m := range s.Members {
			sum += uint64(m.LastAcked)
		}
	}
	return sum
}

func (r *run) showProgress(doing string, members int, still time.Duration) {
	if r.Progress == nil || time.Since(r.shownAt) < progressEvery {
		return
	}
	r.shownAt = time.Now()
	waiting := ""
	if still >= progressEvery {
		waiting = "; waiting for the server"
	}
	_, _ = fmt.Fprintf(r.Progress, "%s: %s: %d of %d members in, %d of %d messages sent%s\n", // only a courtesy
		time.Since(r.began).Round(time.Second), doing, members, r.Members, r.sent.Load(), len(r.texts), waiting)
}

// statuses returns each member's, in order of joining.
func (r *run) statuses(ctx context.Context) ([]samepage.Status, error) {
	members := r.joined()
	statuses := make([]samepage.Status, len(members))
	return statuses, together(ctx, len(members), func(ctx context.Context, i int) (err error) {
		statuses[i], err = members[i].Status(ctx)
		return members[i].failed("report", err)
	})
}

func isForked(s samepage.Status) bool { return s.Verdict == samepage.Forked }

func anyForked(statuses []samepage.Status) bool { return slices.ContainsFunc(statuses, isForked) }

func allForked(statuses []samepage.Status) bool {
	return !slices.ContainsFunc(statuses, func(s samepage.Status) bool { return s.InRoom && !isForked(s) })
}

// agreed reports whether every member finds the room consistent, and those
// still in it have the same chain and roster.
func (r *run) agreed(statuses []samepage.Status) bool {
	members, present := r.joined(), 0
	for i, s := range statuses {
		if s.Verdict != samepage.Consistent {
			return false
		}
		if !members[i].left.Load() {
			if present++; s.Head != statuses[0].Head {
				return false
			}
		}
	}
	return len(statuses[0].Members) == present
}

// syncUntil has everyone catch up and ack, again and again, until done.
func (r *run) syncUntil(ctx context.Context, done func([]samepage.Status) bool) error {
	members := r.joined()
	for pause := time.Millisecond; ; pause = min(2*pause, lookEvery) {
		err := together(ctx, len(members), func(ctx context.Context, i int) error {
			return members[i].failed("catch up", members[i].Sync(ctx))
		})
		if err != nil {
			return err
		}
		if statuses, err := r.statuses(ctx); err != nil || done(statuses) {
			return err
		}
		time.Sleep(pause)
	}
}

// compare has the founder swap signed claims with each other member, by a way
// that the server has no part in. Only that shows a room split cleanly in two.
// What a member finds shows in its status.
func (r *run) compare(ctx context.Context, before []samepage.Status) error {
	members := r.joined()[:len(before)]
	for i := 1; i < len(members); i++ {
		if !before[i].InRoom {
			continue
		}
		for _, pair := range [][2]*member{{members[0], members[i]}, {members[i], members[0]}} {
			from, to := pair[0], pair[1]
			note, err := from.Claim(ctx)
			if errors.Is(err, samepage.ErrNotMember) {
				continue // it has just been removed
			} else if err != nil {
				return from.failed("sign a claim", err)
			}
			found, err := to.Compare(ctx, strings.NewReader(note))
			if err != nil {
				return to.failed("compare a claim", err)
			}
			r.outOfBand = r.outOfBand || found.Verdict == samepage.Forked && !anyForked(before)
		}
	}
	return nil
}
