package samepage

import "sync"

// eventsKept is how many unstored events a reader may fall behind by before it
// misses some.
const eventsKept = 1024

// feed tells readers how far to read the stored events, and keeps the recent ones
// that are not stored. It never makes the loop wait for a reader.
type feed struct {
	start Seq // the last record before the Room was opened

	mu      sync.Mutex
	entries []Event
	dropped int // entries before these
	missed  Seq // that of the last one dropped
	upTo    Seq
	changed chan struct{} // closed by the next add
}

// add says that events are stored up to a record, and keeps the unstored events
// that follow it.
func (f *feed) add(upTo Seq, unstored ...Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.upTo = max(f.upTo, upTo)
	for _, e := range unstored {
		e.Seq = f.upTo
		f.entries = append(f.entries, e)
	}
	for len(f.entries) > eventsKept {
		f.missed, f.dropped = f.entries[0].Seq, f.dropped+1
		f.entries[0], f.entries = Event{}, f.entries[1:]
	}
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// reach is add, but wakes no reader unless the record is news.
func (f *feed) reach(record Seq) {
	f.mu.Lock()
	news := record > f.upTo
	f.mu.Unlock()
	if news {
		f.add(record)
	}
}

// place is how far one reader has got.
type place struct {
	read  Seq // in the store
	entry int // in the feed, counting those dropped
}

// next returns the reader's next unstored event, which comes after the stored
// ones up to its Seq. If there is none the event has only that Seq, and more is
// closed when there is news.
func (f *feed) next(p *place) (e Event, lagged bool, more <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	lagged = p.entry < f.dropped && p.read <= f.missed
	p.entry = max(p.entry, f.dropped)
	for _, e := range f.entries[p.entry-f.dropped:] {
		p.entry++
		if e.Seq >= p.read {
			return e, lagged, nil
		}
	}
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return Event{Seq: f.upTo}, lagged, f.changed
}
