// Package logcheck compares copies of a log that is not a samepage room: the
// replicas of a NATS stream, Redis streams, or lines of text. docs/check.md is
// its manual.
//
// A look reads every copy to its end, side by side. Copies are read at slightly
// different times, so a round looks again until each has caught up with the first
// look's end, or has stopped. Records are compared by their hashes, one by one: a
// chain hash could not cross a record that a server has rightly deleted.
package logcheck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/natsconn"
)

// Config says what to compare.
type Config struct {
	Sources []string
	Stdin   io.Reader // the source "-"
	// State, unless empty, is the file that remembers what earlier runs saw.
	State string
	// Follow makes Run go on until its context ends, a fork is found, or every
	// source is a pipe that has ended. Each round's report goes to OnRound.
	Follow  bool
	OnRound func(*Report) error
	// Note is given progress and warnings, a line at a time, by any goroutine.
	Note func(line string)

	// patience is how long a view may stand still before it counts as behind.
	patience time.Duration
}

const (
	usualPatience = 3 * time.Second
	progressEvery = 5 * time.Second
)

type checker struct {
	cfg      *Config
	patience time.Duration
	kind     kind
	title    string
	sources  []source
	views    []*view
	// keep says that every record is remembered, and not only those that some view
	// has yet to reach.
	keep bool
	state

	fork       *Fork
	suspects   []suspect
	target     wire.Position // where every view must get to in this round
	overlapped bool          // some remembered record is still in a view
	leapt      bool          // in this round, the lines went on with none that is remembered
	gone       uint64        // remembered records that are in none
	recent     [drawn]record // the last ones compared
	steps      int
	compared   atomic.Uint64 // steps, now and then
	expected   atomic.Uint64
}

// Run compares the sources. An error without a Report means that there is no
// verdict; with one, that the state could not be saved, or that OnRound failed.
func Run(ctx context.Context, cfg Config) (*Report, error) {
	c := &checker{cfg: &cfg, patience: cmp.Or(cfg.patience, usualPatience), keep: cfg.Follow || cfg.State != ""}
	defer c.close()
	if err := c.open(ctx); err != nil {
		return nil, err
	}
	began := time.Now()
	report, err := c.firstRound(ctx)
	switch {
	case err != nil:
		return nil, err
	case cfg.Follow:
		return c.follow(ctx, report, began)
	case c.fork != nil: // the state stays, so the next run finds the fork too
		return report, nil
	}
	return report, c.save()
}

func (c *checker) open(ctx context.Context) error {
	addresses, err := parseAddresses(c.cfg.Sources)
	if err != nil {
		return err
	}
	c.kind, c.title = addresses[0].kind, title(addresses)
	if err := c.load(addresses); err != nil {
		return err
	}
	for _, a := range addresses {
		s, err := a.open(c.cfg)
		if err != nil {
			return err
		}
		c.sources = append(c.sources, s)
	}
	if err := c.survey(ctx); err != nil {
		return err
	}
	if len(c.views) == 1 && !c.keep {
		return fmt.Errorf("there is nothing to compare: %s is a single copy; name another, or add --state FILE to compare it with itself later", c.views[0].name)
	}
	return nil
}

func (c *checker) close() {
	for _, s := range c.sources {
		s.close()
	}
	for _, v := range c.views {
		v.spool.close()
	}
	c.remembered.close()
}

// survey brings the views in line with the sources' replicas. Only the first
// survey fails; later, the views of a source that does not answer are unreadable.
func (c *checker) survey(ctx context.Context) error {
	var views []*view
	restart := false
	for _, s := range c.sources {
		replicas, err := s.survey(ctx)
		if err != nil && c.views == nil || ctx.Err() != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
		for _, v := range c.views {
			if v.source == s && err != nil {
				v.err, views = err, append(views, v)
			}
		}
		for _, r := range replicas {
			if r.absent != nil && c.views == nil && c.furthest == (key{}) {
				return r.absent
			}
			for name, n := r.name, 2; slices.ContainsFunc(views, func(v *view) bool { return v.name == r.name }); n++ {
				r.name = fmt.Sprintf("%s (%d)", name, n)
			}
			v := &view{source: s}
			if i := slices.IndexFunc(c.views, func(v *view) bool { return v.name == r.name }); i >= 0 && !r.rewritten {
				v = c.views[i]
			} else {
				restart = true
			}
			v.replica, views = r, append(views, v)
			c.expected.Store(max(c.expected.Load(), r.size))
		}
	}
	if c.views = views; restart && !c.keep { // what the others held is forgotten
		c.remembered.close()
		c.rewind()
	}
	return nil
}

// rewind has the next look read from the start whatever can be read again.
func (c *checker) rewind() {
	for _, v := range c.views {
		if !v.oneWay {
			v.progress = progress{}
		}
	}
}

func (c *checker) firstRound(ctx context.Context) (*Report, error) {
	defer c.showProgress()()
	hadMemory := c.remembered.len() > 0
	if err := c.round(ctx, true); err != nil {
		return nil, err
	}
	for _, v := range c.views {
		if c.kind == ofLines && v.err != nil && c.fork == nil {
			return nil, fmt.Errorf("%s: %w", v.name, v.err)
		}
	}
	report := c.report(hadMemory && !c.overlapped)
	if report.Records == 0 && len(report.Warnings) == 0 && !c.keep {
		return nil, errors.New("there is nothing to compare: every copy is empty")
	}
	return report, nil
}

// round looks until the views have settled. The views must just have been
// surveyed. thorough also checks the deletions, which takes further reading.
func (c *checker) round(ctx context.Context, thorough bool) error {
	c.suspects, c.leapt = nil, false
	var movedAt time.Time
	var owed uint64
	for first := true; ; first = false {
		if err := c.look(ctx); err != nil || c.fork != nil {
			return err
		}
		if first {
			c.target = slices.MaxFunc(c.views, func(a, b *view) int { return cmp.Compare(a.last, b.last) }).last
		}
		lost, behind := c.rollback(), c.behind()
		short := lost != nil || !c.reachesFurthest()
		var owedNow uint64
		waiting := false
		for _, v := range c.views {
			owedNow += behind[v]
			waiting = waiting || !v.still && (short || v.err != nil || behind[v] > 0)
		}
		if first || owedNow < owed {
			movedAt, owed = time.Now(), owedNow
		}
		if !waiting || time.Since(movedAt) >= c.patience {
			c.fork = lost
			break
		}
		if err := cmp.Or(natsconn.Sleep(ctx, time.Since(movedAt)/2+c.patience/100), c.survey(ctx)); err != nil {
			return err
		}
	}
	if c.fork != nil || !thorough {
		c.suspects = nil
		return nil
	}
	err := c.recheck(ctx)
	c.noteLock()
	return err
}

// behind counts the positions up to the target that each view has yet to confirm.
func (c *checker) behind() map[*view]uint64 {
	tracker := acks.NewTracker(0)
	for i, v := range c.views {
		tracker.Enter(wire.UID(i+1), 0)
		tracker.Ack(wire.UID(i+1), acks.ChainMark(v.passed))
	}
	tracker.Chained(c.target)
	behind := map[*view]uint64{}
	for debt := range tracker.Unacked() {
		behind[c.views[debt.Member-1]] = uint64(debt.Last-debt.First.Index) + 1
	}
	return behind
}

func (c *checker) showProgress() (stop func()) {
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for ticks := time.Tick(progressEvery); ; {
			select {
			case <-done:
				return
			case <-ticks:
			}
			switch n, total := c.compared.Load(), c.expected.Load(); {
			case n == 0:
				c.cfg.Note("waiting for the views")
			case n < total:
				c.cfg.Note(fmt.Sprintf("compared %d of about %d records (%d%%)", n, total, 100*n/total))
			default:
				c.cfg.Note(fmt.Sprintf("compared %d records", n))
			}
		}
	}()
	return func() {
		close(done)
		<-stopped
	}
}
