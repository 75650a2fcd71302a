package logcheck

import (
	"context"
	"iter"
	"sync"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// view is a replica, and how far it has been compared.
type view struct {
	replica
	source source
	progress
	cursor
}

// progress lasts from one look to the next, until the view is read from its start.
type progress struct {
	placed bool  // offset is known
	offset int64 // turns a line's number into its position

	resume      key // its last record that was compared whole
	reached     key // how far its log goes
	passed      wire.Position
	first, last wire.Position
	count       uint64
	losses      losses
	// trimmed and deleted count the records of other views that it lacks.
	trimmed, deleted uint64
}

// cursor is a view's place in one look.
type cursor struct {
	from   key // resume, when the look began
	feed   chan delivery
	end    key
	ahead  []record // read, and not yet compared
	spool  tape     // read past ahead, in search of an overlap
	unwind int      // how much of spool has moved to ahead
	lacked uint64
	aside  []record // ahead, of a view that is left out of this look
	// ambiguous says that its lines repeat so much that an edit and a trimmed
	// front look alike.
	ambiguous bool
}

// flowing reports whether the view is a pipe that has more to deliver.
func (v *view) flowing() bool { return v.oneWay && !v.still }

// adrift reports whether the view overlaps nothing, so that its lines have no position.
func (v *view) adrift() bool { return v.aside != nil }

// setAside leaves the view out of this look. A pipe keeps its lines for the next.
func (v *view) setAside() {
	v.length() // reads it to its end
	v.aside, v.ahead = v.ahead, nil
}

type delivery struct {
	batch
	err error
}

// begin starts to read, beside the other views.
func (v *view) begin(ctx context.Context, readers *sync.WaitGroup) {
	next := cursor{from: v.resume, feed: make(chan delivery, 1)}
	if v.adrift() && v.oneWay {
		next.ahead, next.spool, next.unwind = v.aside, v.spool, v.unwind
	}
	v.cursor = next
	after, feed := v.resume, v.feed
	if after != (key{}) {
		after.major -= uint64(v.offset)
	}
	batches := nothing(ctx, after)
	if v.err == nil {
		batches = v.read(ctx, after)
	}
	readers.Go(func() {
		defer close(feed)
		for b, err := range batches {
			select {
			case feed <- delivery{b, err}:
			case <-ctx.Done():
				return
			}
		}
	})
}

// pull returns the next records from the replica, or none at the look's end.
func (v *view) pull() []record {
	for d := range v.feed {
		v.end, v.losses = later(v.end, d.end), anyLosses
		if d.losses != nil {
			v.losses = *d.losses
		}
		if d.err != nil {
			v.err = d.err
		}
		if len(d.records) > 0 {
			return d.records
		}
	}
	return nil
}

// more adds to ahead, and reports whether there was anything to add.
func (v *view) more() bool {
	records := v.spool.read(v.unwind, batchRecords)
	v.unwind += len(records)
	if len(records) == 0 {
		records = v.pull()
	}
	if len(records) == 0 {
		return false
	}
	if records = v.shift(records); len(v.ahead) == 0 {
		v.ahead = records
	} else {
		v.ahead = append(v.ahead, records...)
	}
	return true
}

// shift numbers lines by their position, and drops those that come before 1.
func (v *view) shift(records []record) []record {
	if v.offset == 0 {
		return records
	}
	for len(records) > 0 && int64(records[0].key.major)+v.offset < 1 {
		records = records[1:]
	}
	for i := range records {
		records[i].key.major += uint64(v.offset)
	}
	return records
}

// head returns the next record to compare, or nil at the look's end.
func (v *view) head() *record {
	for len(v.ahead) == 0 {
		if v.adrift() || !v.more() {
			return nil
		}
	}
	return &v.ahead[0]
}

// take moves past the head, which is at a position.
func (v *view) take(position wire.Position) {
	r := &v.ahead[0]
	if v.reached.before(r.key) || v.count == 0 {
		v.count++
	}
	if v.first == 0 {
		v.first = position
	}
	if !r.open {
		v.resume = r.key
	}
	v.reached, v.last, v.passed, v.ahead = later(v.reached, r.key), position, position, v.ahead[1:]
}

// window returns the next n records, or fewer if they are large.
func (v *view) window(n int) []record {
	for counted, bytes := 0, 0; len(v.ahead) < n; {
		for ; counted < len(v.ahead); counted++ {
			bytes += len(v.ahead[counted].text)
		}
		if bytes > 8*batchBytes || !v.more() {
			break
		}
	}
	return v.ahead[:min(n, len(v.ahead))]
}

// length counts what is left of the look.
func (v *view) length() (n int) {
	for range v.scan() {
		n++
	}
	return n
}

// scan gives all that is left of the look, and leaves it to be compared.
func (v *view) scan() iter.Seq[*record] {
	return func(yield func(*record) bool) {
		records, spooled := v.ahead, v.unwind
		for len(records) > 0 {
			for i := range records {
				if !yield(&records[i]) {
					return
				}
			}
			if records = v.spool.read(spooled, batchRecords); len(records) == 0 {
				records = v.pull()
				for i := range records {
					v.spool.add(&records[i])
				}
			}
			spooled += len(records)
		}
	}
}
