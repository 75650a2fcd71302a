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

// suspect is a record that one replica of a stream has passed without holding it.
// It was deleted or trimmed during the reading, unless the difference lasts.
type suspect struct {
	record
	lacker  *view
	holders []*view // at the last reading
	// remembered says that only the memory holds it, and that the log is locked.
	remembered bool
}

func (l *look) suspect(lacker *view, r *record) {
	heldBeside := slices.ContainsFunc(l.holders, func(v *view) bool { return v.source == lacker.source })
	if heldBeside && lacker.inStep {
		l.addSuspect(suspect{record: *r, lacker: lacker})
	}
}

func (c *checker) addSuspect(s suspect) {
	if len(c.suspects) < maxSuspects {
		c.suspects = append(c.suspects, s)
	}
}

// noteLock sets locked, after a round that has read the views from their start.
func (c *checker) noteLock() {
	whole := len(c.behind()) == 0
	for _, v := range c.views {
		if v.err == nil && !v.appendOnly || len(c.sources) > 1 {
			c.locked = false
			return
		}
		whole = whole && v.err == nil
	}
	c.locked = c.locked || whole
}

// recheck reads the suspects again, until they are cleared or patience ends. One
// that lasts is a fork if a replica that is up to date holds it. The replica that
// lacks it need not be up to date: lagging deletes nothing.
func (c *checker) recheck(ctx context.Context) error {
	slices.SortStableFunc(c.suspects, func(a, b suspect) int { return a.key.compare(b.key) })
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
		c.clearSuspects(ctx)
	}
	for _, s := range c.suspects {
		if s.remembered || slices.ContainsFunc(s.holders, func(v *view) bool { return v.current }) {
			c.fork = c.describeMissing(s)
			break
		}
	}
	return context.Cause(ctx)
}

// clearSuspects reads the suspects from every view, and keeps those that still differ.
func (c *checker) clearSuspects(ctx context.Context) {
	behind := c.behind() // a replica that is behind has yet to learn of deletions too
	held, fronts := map[*view]map[key]bool{}, map[*view]key{}
	for _, v := range c.views {
		if v.err == nil && v.inStep {
			held[v] = v.stillHolds(ctx, c.suspects)
		}
	}
	var lasting []suspect
	for _, s := range c.suspects {
		s.holders = slices.DeleteFunc(slices.Clone(c.views), func(v *view) bool {
			return v.source != s.lacker.source || behind[v] > 0 || !held[v][s.key]
		})
		holds, passed := held[s.lacker][s.key]
		witnessed := s.remembered || len(s.holders) > 0
		if !witnessed || holds || !passed {
			continue
		}
		if _, known := fronts[s.lacker]; !known {
			fronts[s.lacker] = s.lacker.front(ctx)
		}
		// Retention may have overtaken the reading. Limits may have come and gone
		// since the memory was made, but not for one replica alone.
		mayBeTrimmed := s.remembered || !s.lacker.unlimited
		if !mayBeTrimmed || fronts[s.lacker].before(s.key) {
			lasting = append(lasting, s)
		}
	}
	c.suspects = lasting
}

// stillHolds says, of each suspect that the view has passed, whether it holds it.
// The suspects rise.
func (v *view) stillHolds(ctx context.Context, suspects []suspect) map[key]bool {
	held := map[key]bool{}
	pass := func(to key, holds bool) {
		for len(suspects) > 0 && !to.before(suspects[0].key) {
			held[suspects[0].key] = holds && suspects[0].key == to
			suspects = suspects[1:]
		}
	}
	for b, err := range v.read(ctx, suspects[0].key.previous()) {
		if err != nil {
			v.err = err
			return nil
		}
		for _, r := range b.records {
			pass(r.key, true)
		}
		pass(b.end, false)
		if len(suspects) == 0 {
			break
		}
	}
	return held
}

// front returns the key of the view's first record, or lastKey.
func (v *view) front(ctx context.Context) key {
	for b, err := range v.read(ctx, key{}) {
		if err != nil {
			v.err = err
		}
		if len(b.records) > 0 {
			return b.records[0].key
		}
	}
	return lastKey
}

func (c *checker) describeMissing(first suspect) *Fork {
	holders, lackers := &side{records: []record{first.record}}, &side{}
	for _, v := range c.views {
		if slices.Contains(first.holders, v) {
			holders.names = append(holders.names, v.name)
		} else if slices.ContainsFunc(c.suspects, func(s suspect) bool { return s.key == first.key && s.lacker == v }) {
			lackers.names = append(lackers.names, v.name)
		}
	}
	why := "no deletion is on its way"
	if len(holders.names) == 0 {
		holders.names, holders.remember, why = []string{c.memoryName()}, true, "the stream forbids deletions"
	}
	words := fmt.Sprintf("%s a record that %s, and %s", lackers.has("lacks", "lack"), holders.holds(), why)
	return c.newFork(&first.record, Missing, words, []*side{holders, lackers})
}
