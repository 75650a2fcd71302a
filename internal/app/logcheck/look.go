package logcheck

import (
	"cmp"
	"context"
	"iter"
	"sync"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// look reads every view once, side by side, from where it stopped to its end.
// Each record is compared with the other views' and with the checker's memory.
type look struct {
	*checker
	memory   *view // reads checker.remembered
	all      []*view
	merged   tape // what is to be remembered
	position wire.Position
	holders  []*view // of the record at hand, without the memory
}

func (c *checker) look(ctx context.Context) error {
	reading, stop := context.WithCancel(ctx)
	var readers sync.WaitGroup
	l := &look{checker: c}
	start := l.begin(reading, &readers)
	defer func() {
		stop()
		readers.Wait()
		l.merged.close()
		for _, v := range l.all {
			if !v.adrift() || !v.oneWay {
				v.spool.close()
			}
		}
	}()
	if c.kind == ofLines {
		l.align()
	}
	for ctx.Err() == nil && c.fork == nil && l.step() {
	}
	err := cmp.Or(context.Cause(ctx), l.merged.err)
	for _, v := range l.all {
		err = cmp.Or(err, v.spool.err)
	}
	if c.fork != nil && err == nil {
		l.count()
	}
	stop()
	readers.Wait()
	if err = cmp.Or(err, c.remembered.err); err != nil {
		c.fork = nil // a view that was cut off proves nothing
	}
	if err != nil || c.fork != nil {
		return err
	}
	for _, v := range c.views {
		v.reached = later(v.reached, v.end)
	}
	c.remembered.replace(start, &l.merged)
	return c.remembered.err
}

// begin starts the readers, and returns where in the memory the look starts.
func (l *look) begin(ctx context.Context, readers *sync.WaitGroup) int {
	from := lastKey
	for _, v := range l.views {
		if v.err == nil && v.resume.before(from) {
			from, l.position = v.resume, v.last
		}
	}
	start := l.remembered.after(from)
	l.memory = &view{replica: replica{name: l.memoryName(), read: func(context.Context, key) iter.Seq2[batch, error] {
		return func(yield func(batch, error) bool) {
			l.remembered.batches(start, func(records []record) bool { return yield(batch{records: records}, nil) })
		}
	}}}
	l.all = append([]*view{l.memory}, l.views...)
	for _, v := range l.all {
		v.begin(ctx, readers)
	}
	return start
}

// step compares the next record, and reports whether there was one.
func (l *look) step() bool {
	next := l.next()
	if next == nil {
		return false
	}
	r := *next
	if l.kind == ofRedis {
		r.position = max(r.position, l.position+1)
	} else {
		r.position = wire.Position(r.key.major)
	}
	l.position = r.position

	remembered := l.memory.isAt(r.key)
	if !l.sort(&r, remembered) {
		l.fork = l.describeFork(&r)
		return false
	}
	if remembered {
		l.overlapped = l.overlapped || len(l.holders) > 0
		l.memory.take(r.position)
	}
	// A record is remembered until every view has passed it, or for later looks.
	passedByAll, suspected := true, len(l.suspects)
	for _, v := range l.views {
		switch {
		case v.isAt(r.key) && v.ahead[0].digest == r.digest:
			passedByAll = passedByAll && !v.ahead[0].open
			v.take(r.position)
		case v.isAt(r.key): // its writer has not finished the line
			v.ahead, passedByAll = v.ahead[1:], false
			v.reached, v.passed = v.resume, r.position-1
		case v.lacks(r.key, remembered):
			l.excuse(v, &r)
		case !v.closed:
			passedByAll = passedByAll && v.hasBeenAt(r.key)
		}
	}
	gone := passedByAll && len(l.holders) == 0 && !l.anyHasBeenAt(r.key) && len(l.suspects) == suspected
	if gone {
		l.gone++
	} else if l.keep || !passedByAll {
		l.merged.add(&r)
	}
	l.recent[l.steps%len(l.recent)] = r
	if l.steps++; l.steps%batchRecords == 0 {
		l.compared.Store(uint64(l.steps))
	}
	return true
}

// next returns the record with the lowest key. Of several it prefers a longer
// line, and then one that has its text.
func (l *look) next() (next *record) {
	var position wire.Position
	for _, v := range l.all {
		switch r := v.head(); {
		case r == nil:
		case next == nil || r.key.before(next.key):
			next, position = r, r.position
		case r.key == next.key:
			if position = max(position, r.position); r.size >= next.size {
				next = r
			}
		}
	}
	if next != nil {
		next.position = position
	}
	return next
}

// sort finds the views that hold r, and reports whether no view contradicts it.
func (l *look) sort(r *record, remembered bool) bool {
	l.holders = l.holders[:0]
	agreed := !remembered || l.memory.ahead[0].agrees(r)
	for _, v := range l.views {
		switch {
		case v.isAt(r.key):
			l.holders = append(l.holders, v)
			agreed = agreed && v.ahead[0].agrees(r)
		case v.lacks(r.key, remembered):
			agreed = agreed && v.admits(r.key)
		}
	}
	return agreed
}

func (v *view) isAt(k key) bool { return len(v.ahead) > 0 && v.ahead[0].key == k }

// hasBeenAt reports whether an earlier look took the view to k.
func (v *view) hasBeenAt(k key) bool { return !v.from.before(k) }

func (l *look) anyHasBeenAt(k key) bool {
	for _, v := range l.views {
		if v.hasBeenAt(k) {
			return true
		}
	}
	return false
}

// lacks reports whether a view that is not at k goes past it. If it did so in an
// earlier look, what it held there is remembered, and has been judged.
func (v *view) lacks(k key, remembered bool) bool {
	if v.hasBeenAt(k) {
		return !remembered
	}
	return len(v.ahead) > 0 || v.err == nil && !v.end.before(k)
}

// admits reports whether the view's server owns up to having removed k.
func (v *view) admits(k key) bool { return !v.losses.upTo.before(k) && v.lacked < v.losses.count }

// excuse notes that v has trimmed or deleted r.
func (l *look) excuse(v *view, r *record) {
	v.lacked++
	v.passed = max(v.passed, r.position)
	inside := v.first != 0 && r.position >= v.first
	switch {
	case len(l.holders) == 0:
		if l.locked && v.appendOnly && inside {
			l.addSuspect(suspect{record: *r, lacker: v, remembered: true})
		}
	case !inside && !v.unlimited:
		v.trimmed++
	default:
		v.deleted++
		l.suspect(v, r)
	}
}

// count reads the views to their ends after a fork, to say how long each is.
func (l *look) count() {
	for _, v := range l.views {
		for position := l.position; v.head() != nil; position++ {
			if l.kind != ofRedis {
				position = wire.Position(v.ahead[0].key.major)
			}
			v.take(position)
		}
	}
}
