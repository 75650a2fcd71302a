package probe

import (
	"context"
	"errors"
	"fmt"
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
