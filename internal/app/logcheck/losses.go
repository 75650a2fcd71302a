package logcheck

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/natsconn"
)

// maxSuspects bounds the deletions that are checked again.
const maxSuspects = 4096

// suspect is a record that one replica of a stream holds and another has passed.
// It was deleted between the two readings, unless the difference lasts.
type suspect struct {
	record
	holder, lacker *view
}

func (l *look) suspect(lacker *view, r *record) {
	i := slices.IndexFunc(l.holders, func(v *view) bool { return v.source == lacker.source && v.inStep })
	if i >= 0 && lacker.inStep && len(l.suspects) < maxSuspects {
		l.suspects = append(l.suspects, suspect{*r, l.holders[i], lacker})
	}
}

// recheck reads the suspects again, until they are cleared or patience ends.
func (c *checker) recheck(ctx context.Context) error {
	// A replica that is behind has yet to learn of deletions too.
	behind := c.behind()
	c.suspects = slices.DeleteFunc(c.suspects, func(s suspect) bool { return behind[s.holder] > 0 })
	for _, pause := range []time.Duration{0, c.patience / 4, c.patience} {
		if len(c.suspects) == 0 {
			return nil
		}
		if err := natsconn.Sleep(ctx, pause); err != nil {
			return err
		}
		if err := c.survey(ctx); err != nil {
			return err
		}
		slices.SortStableFunc(c.suspects, func(a, b suspect) int { return a.key.compare(b.key) })
		held := map[*view]map[key]bool{}
		for _, v := range c.views {
			held[v] = v.stillHolds(ctx, c.suspects)
		}
		c.suspects = slices.DeleteFunc(c.suspects, func(s suspect) bool {
			return !held[s.holder][s.key] || held[s.lacker] == nil || held[s.lacker][s.key]
		})
	}
	fronts := map[*view]key{}
	for _, s := range c.suspects {
		if _, known := fronts[s.lacker]; !known {
			fronts[s.lacker] = s.lacker.front(ctx)
		}
		if fronts[s.lacker].before(s.key) { // or retention has overtaken the reading
			c.fork = c.describeMissing(s)
			break
		}
	}
	return context.Cause(ctx)
}

// stillHolds reads the suspects, which rise, from the view. It is nil if it cannot tell.
func (v *view) stillHolds(ctx context.Context, suspects []suspect) map[key]bool {
	if v.err != nil || !v.inStep {
		return nil
	}
	held := map[key]bool{}
	for b, err := range v.read(ctx, suspects[0].key.previous()) {
		if v.err = err; err != nil {
			return nil
		}
		for _, r := range b.records {
			for len(suspects) > 0 && !r.key.before(suspects[0].key) {
				held[suspects[0].key] = suspects[0].key == r.key
				suspects = suspects[1:]
			}
		}
		if len(suspects) == 0 {
			break
		}
	}
	return held
}

// front returns the key of the view's first record, or lastKey.
func (v *view) front(ctx context.Context) key {
	for b, err := range v.read(ctx, key{}) {
		if v.err = err; len(b.records) > 0 {
			return b.records[0].key
		}
	}
	return lastKey
}

func (c *checker) describeMissing(first suspect) *Fork {
	holders, lackers := &side{records: []record{first.record}}, &side{}
	for _, v := range c.views {
		if slices.ContainsFunc(c.suspects, func(s suspect) bool { return s.key == first.key && s.lacker == v }) {
			lackers.names = append(lackers.names, v.name)
		} else if v.source == first.holder.source && v.err == nil && v.first <= first.position && first.position <= v.last {
			holders.names = append(holders.names, v.name)
		}
	}
	words := fmt.Sprintf("%s a record that %s, although the cluster calls them up to date", lackers.has("lacks", "lack"), holders.holds())
	return c.newFork(&first.record, Missing, words, []*side{holders, lackers})
}

// rollback returns the fork of a view that ends before what it must hold, or nil.
// A view must hold what it has shown. One that is new, or newly promoted, takes
// the place of those that went furthest, unless one of them is still there.
func (c *checker) rollback() *Fork {
	furthestIsThere := slices.ContainsFunc(c.views, func(v *view) bool { return v.err == nil && !v.reached.before(c.furthest) })
	var lost *view
	for _, v := range c.views {
		// No lines at all are what rotation leaves, or a dump that failed.
		if v.err != nil || c.kind == ofLines && v.count == 0 {
			continue
		}
		c.furthest = later(c.furthest, v.reached)
		owed, known := c.shown[v.name]
		if !known && !furthestIsThere {
			owed = c.furthest
		}
		switch {
		case v.follower:
			delete(c.shown, v.name)
		case !v.reached.before(owed):
			c.shown[v.name] = v.reached
		case lost == nil:
			lost = v
		}
	}
	if lost == nil {
		return nil
	}
	before := &side{names: []string{c.memoryName()}, records: c.remembered.read(c.remembered.after(lost.reached), drawn)}
	at := record{position: lost.last + 1}
	if len(before.records) > 0 {
		at = before.records[0]
	}
	words := fmt.Sprintf("%s has lost what %s saw from there on", lost.name, c.memoryName())
	if lost.absent != nil {
		words += ": the stream is gone"
	}
	return c.newFork(&at, RolledBack, words, []*side{before, {names: []string{lost.name}}})
}
