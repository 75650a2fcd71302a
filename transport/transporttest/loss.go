package transporttest

import (
	"bytes"
	"fmt"
	"slices"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/transport"
)

// reading is what a stream gave until it was live, or failed.
type reading struct {
	entries []transport.Entry
	past    bool
	gapAt   int // the entries before the first gap, or -1
	err     error
}

// readUntil reads from s until enough says so, or s reports a gap or an error.
func readUntil(t *trial, s transport.Stream, enough func(reading, transport.Batch) bool) reading {
	r, ctx := reading{gapAt: -1}, tt.Context(t)
	for {
		batch, err := s.Next(ctx)
		if r.err = err; err != nil {
			if ctx.Err() != nil {
				t.Fatalf("Next gave %d entries, and then waited, with no gap and no error", len(r.entries))
			}
			return r
		}
		r.entries, r.past = append(r.entries, batch.Entries...), r.past || batch.Past
		r.gapAt = slices.IndexFunc(r.entries, func(e transport.Entry) bool { return e.AfterGap })
		if r.gapAt < 0 && batch.Gap {
			r.gapAt = len(r.entries)
		}
		if r.gapAt >= 0 || enough(r, batch) {
			return r
		}
	}
}

// expire has all but kept expire, and checks that they have.
func (t *trial) expire(room transport.Room, kept [][]byte) {
	t.must("Server.Expire", t.server.Expire(room, len(kept)))
	t.during(fmt.Sprintf("reading from the oldest, after Server.Expire was to keep %d", len(kept)), func() {
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, t.dial(), room, transport.Options{})), kept)
	})
}

// expiryIsReported opens a room at each of its entries, after some or all have expired.
func expiryIsReported(t *trial) {
	t.need(t.server.Expire != nil, "Server.Expire")
	t.gaps = true
	tr, room := t.dial(), tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	want := tt.Packets("alice", 5, 100)
	tt.Publish(t, s, want...)
	live := tt.Read(t, s, len(want))
	_ = s.Close()
	for _, oldest := range []int{3, len(want)} {
		t.expire(room, want[oldest:])
		for i, e := range live {
			for _, after := range []bool{false, true} {
				t.during(fmt.Sprintf("opening From entry %d with After %v, once %d of %d have expired", i, after, oldest, len(want)), func() {
					judgeExpiry(t, readFrom(t, tr, room, transport.Options{From: e.Cursor, After: after}), want[i:], oldest-i)
				})
			}
		}
	}
}

func readFrom(t *trial, tr *client, room transport.Room, opts transport.Options) reading {
	s, err := tr.Open(tt.Context(t), room, opts)
	if err != nil {
		return reading{gapAt: -1, err: err}
	}
	defer func() { _ = s.Close() }()
	return readUntil(t, s, func(_ reading, batch transport.Batch) bool { return batch.Live })
}

// judgeExpiry checks a reading that began at the first of want, of which the
// first few are gone.
func judgeExpiry(t *trial, r reading, want [][]byte, gone int) {
	switch {
	case gone <= 0 && (r.err != nil || r.gapAt >= 0 || r.past):
		t.Fatalf("nothing from there on is missing, yet the stream reports a gap, Past or an error (%v)", r.err)
	case gone <= 0:
		tt.Expect(t, r.entries, want)
	case r.err != nil:
		tt.ExpectError(t, r.err, transport.ErrNoCursor, "")
	case r.gapAt == 0:
	case !r.past:
		t.Fatalf("the stream skipped %d entries without saying so: give ErrNoCursor, or set AfterGap or Gap", gone)
	case gone > 1:
		t.Fatalf("the stream reports Past, although %d entries after From have expired too", gone-1)
	default:
		tt.Expect(t, r.entries, want[1:])
		if r.gapAt >= 0 {
			t.Fatalf("the stream reports a gap after entries that follow From with none missing")
		}
	}
}

// expiryUnderAReader has entries expire that an open stream has yet to give.
func expiryUnderAReader(t *trial) {
	t.need(t.server.Expire != nil, "Server.Expire")
	t.gaps = true
	room := tt.NewRoom()
	reader := tt.Open(t, t.dial(), room, create)
	want := tt.Packets("alice", 1500, 40) // more than a stream is likely to read ahead
	tt.Publish(t, reader, want[0])
	tt.Read(t, reader, 1)
	tt.Publish(t, tt.Open(t, t.dial(), room, transport.Options{}), want[1:]...)
	t.expire(room, want[len(want)-1:])
	last := want[len(want)-1]
	r := readUntil(t, reader, func(r reading, _ transport.Batch) bool {
		return len(r.entries) > 0 && bytes.Equal(r.entries[len(r.entries)-1].Data, last)
	})
	if r.gapAt >= 0 {
		r.entries = r.entries[:r.gapAt]
	}
	t.during("a stream that has missed entries must fail, or set AfterGap or Gap", func() {
		tt.Expect(t, r.entries, want[1:min(1+len(r.entries), len(want))])
	})
}

func remove(t *trial) {
	remover, tr, room := t.dial().remover(), t.dial(), tt.NewRoom()
	t.during("removing a room that was never made", func() {
		tt.ExpectError(t, remover.Remove(tt.Context(t), room), transport.ErrNoRoom, "")
	})
	s := tt.Open(t, tr, room, create)
	tt.Publish(t, s, tt.Packets("alice", 3, 100)...)
	tt.Read(t, s, 3)
	t.must("Remove", remover.Remove(tt.Context(t), room))
	t.during("after the room was removed", func() {
		tt.ExpectError(t, tt.Failure(t, s), nil, "")
		_, err := tr.Open(tt.Context(t), room, transport.Options{})
		tt.ExpectError(t, err, transport.ErrNoRoom, "")
	})
}

// reusedIDs makes a room again, which on some servers starts its ids again. An
// old cursor must be unknown, or lead to a packet that the reader can tell
// from the one it had; and no new packet may be lost for sharing an old id.
func reusedIDs(t *trial) {
	tr, room := t.dial(), tt.NewRoom()
	remover := tr.remover()
	old := tt.Open(t, tr, room, create)
	tt.Publish(t, old, tt.Packets("before", 3, 100)...)
	from := tt.Read(t, old, 3)[1].Cursor
	t.must("Remove", remover.Remove(tt.Context(t), room))
	want := tt.Packets("after", 5, 100)
	tt.Publish(t, tt.Open(t, tr, room, create), want...)
	if batch, err := old.Next(tt.Context(t)); err == nil {
		t.Fatalf("a stream went on into a new room, with %d entries", len(batch.Entries))
	}
	tt.Expect(t, tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{})), want)
	if first, err := tt.First(t, tr, room, from); err == nil {
		tt.Expect(t, []transport.Entry{first}, want[1:2])
	} else {
		tt.ExpectError(t, err, transport.ErrNoCursor, "")
	}
}

// outage stops the server for the length of steps.
func (t *trial) outage(steps func()) {
	t.must("Server.Stop", t.server.Stop())
	defer func() { t.must("Server.Start", t.server.Start()) }()
	t.during("while the server is down", steps)
}

func restartDropsUs(t *trial) {
	t.need(t.server.Stop != nil && t.server.Start != nil, "Server.Stop and Server.Start")
	tr, fresh, room := t.dial(), t.dial(), tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	want := tt.Packets("alice", 4, 100)
	tt.Publish(t, s, want[:3]...)
	from := tt.Read(t, s, 3)[1].Cursor
	t.outage(func() {
		tt.ExpectError(t, tt.Failure(t, s), nil, "")
		for _, tr := range []*client{tr, fresh} {
			_, err := tr.Open(tt.Context(t), room, transport.Options{From: from})
			tt.ExpectError(t, err, nil, "")
		}
	})
	s, err := tt.Reopen(tt.Context(t), tr, room, from)
	t.must("opening again with the same transport, which must reconnect", err)
	tt.Expect(t, tt.CatchUp(t, s), want[1:3])
	tt.Publish(t, s, want[3])
	tt.Expect(t, tt.Read(t, s, 1), want[3:])
}

func restartInMidConversation(t *trial) {
	t.need(t.server.Stop != nil && t.server.Start != nil, "Server.Stop and Server.Start")
	tt.Converse(t, func() transport.Transport { return t.dial() }, func(transport.Room) { t.outage(func() {}) })
}
