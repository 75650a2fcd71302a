package fault

import (
	"slices"
	"strconv"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// receive turns a batch of the server's into what the member is shown.
func (s *stream) receive(batch transport.Batch) {
	f := s.f
	f.mu.Lock()
	defer f.mu.Unlock()
	s.live = batch.Live
	for _, e := range batch.Entries {
		s.gap = s.gap || e.AfterGap
		switch f.kind {
		case Expiry, SwapExpiry:
			s.expire(e)
		case Swap:
			s.swap(e)
		case Drop:
			s.drop(e)
		case Fork:
			s.fork(e)
		case Rollback:
			s.rollBack(e)
		case Duplicate, Inject:
			s.pad(e)
		case Delay:
			if s.show(e.Cursor, e.Data); f.armed {
				s.due = time.Now().Add(Lag)
				f.act()
			}
		}
	}
	s.gap = s.gap || batch.Gap
}

// expire passes entries on up to a swap or a new chained packet. The history then
// begins after the last that this stream has read.
func (s *stream) expire(e transport.Entry) {
	f := s.f
	if f.expired && !s.crash {
		if !f.trunk[e.Cursor] {
			s.show(e.Cursor, e.Data)
		}
		return
	}
	f.trunk[e.Cursor], f.tip = true, e.Cursor
	switch {
	case s.crash:
	case f.kind == SwapExpiry:
		s.swap(e)
		s.crash = f.swapped != nil
	case f.fresh(e.Data) != nil && f.armed:
		s.crash = true
	default:
		s.show(e.Cursor, e.Data)
	}
	f.expired = s.crash
}

// swap exchanges two entries' packets and leaves their cursors in order.
func (s *stream) swap(e transport.Entry) {
	f := s.f
	if f.swapped == nil {
		switch p := f.fresh(e.Data); {
		case p == nil || !f.armed:
		case f.target == nil:
			f.target, f.targetAt = p, e.Cursor
		default:
			f.swapped = map[transport.Cursor][]byte{f.targetAt: p.Raw, e.Cursor: f.target.Raw}
			f.act()
		}
	}
	s.held = append(s.held, e)
	if f.swapped == nil && f.target != nil && s.held[0].Cursor == f.targetAt {
		return
	}
	for _, e := range s.held {
		if other, ok := f.swapped[e.Cursor]; ok {
			e.Data = other
		}
		s.show(e.Cursor, e.Data)
	}
	s.held = nil
}

func (s *stream) drop(e transport.Entry) {
	f := s.f
	if f.target == nil {
		if p := f.fresh(e.Data); p != nil && f.armed {
			f.target = p
			f.act()
		}
	}
	if !f.isTarget(e.Data) {
		s.show(e.Cursor, e.Data)
	}
}

func (s *stream) rollBack(e transport.Entry) {
	f := s.f
	if f.fresh(e.Data); f.target == nil {
		f.tip = e.Cursor
	}
	if s.reused {
		e.Cursor, s.reused = lostCursor, false
	}
	if !s.crash {
		s.show(e.Cursor, e.Data)
	}
}

func (s *stream) fork(e transport.Entry) {
	f := s.f
	fresh := f.fresh(e.Data) != nil
	if !f.armed && !f.trunk[e.Cursor] {
		f.trunk[e.Cursor], f.tip = true, e.Cursor
	}
	switch {
	case !f.trunk[e.Cursor]:
		f.grown(false, fresh)
	case !s.onBranch:
		s.show(e.Cursor, e.Data)
	}
}

// grown notes a chained packet on either side of a fork.
func (f *Injector) grown(ours, theirs bool) {
	if f.ours, f.theirs = f.ours || ours, f.theirs || theirs; f.ours && f.theirs {
		f.act()
	}
}

// pad puts extra entries ahead of a real one, under its cursor and in its batch.
// So a reader only ever resumes from a real entry, and finds it there first.
func (s *stream) pad(e transport.Entry) {
	var extra [][]byte
	switch f := s.f; {
	case !f.armed || e.Cursor == s.from:
	case f.kind == Inject:
		if p, err := wire.Parse(e.Data); err == nil {
			extra = junk(p)
		}
	case f.chained(e.Data) != nil:
		// A replay may draw an ack, so one after every ack would never end.
		if extra = [][]byte{e.Data}; s.earlier != nil {
			extra = append(extra, s.earlier)
		}
		s.earlier = e.Data
	default:
		extra = [][]byte{e.Data}
	}
	for _, data := range extra {
		s.show(e.Cursor, data)
		s.f.act()
	}
	s.show(e.Cursor, e.Data)
}

// divert takes out the packets that the real server is not to have.
func (s *stream) divert(packets [][]byte) (rest [][]byte) {
	f := s.f
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, data := range packets {
		if f.kind == Rollback && f.target == nil {
			if p := f.fresh(slices.Clone(data)); f.armed {
				f.target = p
			}
		}
		switch {
		case f.kind == Fork && f.armed:
			cursor := transport.Cursor(branchPrefix + strconv.Itoa(len(f.branch)))
			f.branch = append(f.branch, transport.Entry{Cursor: cursor, Data: slices.Clone(data)})
			f.grown(f.fresh(data) != nil, false)
		case f.kind != Rollback || !f.isTarget(data):
			rest = append(rest, data)
			continue
		case !f.noticed && !s.crash: // again, if the member never stored the first echo
			s.show(lostCursor, data)
			s.crash = true
		}
		select {
		case s.echoed <- struct{}{}:
		default:
		}
	}
	return rest
}
