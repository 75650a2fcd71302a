package logcheck

import (
	"fmt"
	"slices"
)

// reachesFurthest reports whether some view goes as far as any has ever gone.
func (c *checker) reachesFurthest() bool {
	return slices.ContainsFunc(c.views, func(v *view) bool { return v.err == nil && !v.reached.before(c.furthest) })
}

// rollback returns the fork of a view that ends before what it must hold, or nil.
// A view must hold what it has shown. One that is new, or newly promoted, takes
// the place of those that went furthest, unless one of them is still there.
func (c *checker) rollback() *Fork {
	furthestIsThere := c.reachesFurthest()
	var lost *view
	for _, v := range c.views {
		if v.err != nil {
			continue
		}
		owed, known := c.shown[v.name]
		// No lines at all are what rotation leaves, or a dump that failed.
		if c.kind == ofLines && v.count == 0 {
			c.shown[v.name] = owed
			continue
		}
		c.furthest = later(c.furthest, v.reached)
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
