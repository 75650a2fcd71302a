package nats_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

// ownRoom is a room whose stream the operator made, and may delete from.
func ownRoom(t *testing.T, srv *testservers.Server) (transport.Room, jetstream.Stream) {
	t.Helper()
	room := tt.NewRoom()
	js, err := operator(t, srv).CreateStream(tt.Context(t), jetstream.StreamConfig{Name: "samepage-" + string(room), Subjects: []string{"samepage." + string(room)}})
	must(t, err)
	return room, js
}

func reconfigure(t *testing.T, srv *testservers.Server, room transport.Room, change func(*jetstream.StreamConfig)) {
	t.Helper()
	config := streamOf(t, srv, room).CachedInfo().Config
	change(&config)
	_, err := operator(t, srv).UpdateStream(tt.Context(t), config)
	must(t, err)
}

// expectStory reads until it has been told as much as want, which lists the
// cursors read, with "gap" or "past" wherever the stream reports one, and
// "live" where it first says so.
func expectStory(t *testing.T, s transport.Stream, want string) {
	t.Helper()
	var got []string
	for live := !strings.Contains(want, "live"); len(got) < len(strings.Fields(want)); {
		batch, err := s.Next(tt.Context(t))
		if err != nil {
			t.Fatalf("after %q, of %q: %v", got, want, err)
		}
		note := func(word string, reported bool) {
			if reported {
				got = append(got, word)
			}
		}
		note("past", batch.Past)
		for _, e := range batch.Entries {
			note("gap", e.AfterGap)
			got = append(got, string(e.Cursor))
		}
		note("gap", batch.Gap)
		note("live", batch.Live && !live)
		live = live || batch.Live
	}
	if story := strings.Join(got, " "); story != want {
		t.Fatalf("read %q, want %q", story, want)
	}
}

func TestGaps(t *testing.T) { testGaps(t, testservers.Embedded(t)) }

func testGaps(t *testing.T, srv *testservers.Server) {
	t.Parallel()
	tr := srv.Dial(t)
	fill := func(t *testing.T, n, size int) (transport.Room, jetstream.Stream, transport.Stream) {
		t.Parallel()
		room, js := ownRoom(t, srv)
		writer := tt.Open(t, tr, room, transport.Options{})
		expectStory(t, writer, "live")
		tt.Publish(t, writer, tt.Packets("alice", n, size)...)
		return room, js, writer
	}
	open := func(t *testing.T, room transport.Room, from transport.Cursor) transport.Stream {
		return tt.Open(t, tr, room, transport.Options{From: from, After: true})
	}
	expectGone := func(t *testing.T, room transport.Room, from transport.Cursor, after bool) {
		t.Helper()
		_, err := tr.Open(tt.Context(t), room, transport.Options{From: from, After: after})
		tt.ExpectError(t, err, transport.ErrNoCursor, "expired")
	}

	t.Run("Deleted", func(t *testing.T) {
		room, js, writer := fill(t, 6, 100)
		expectStory(t, writer, "1 2 3 4 5 6")
		for _, seq := range []uint64{1, 3, 6} {
			must(t, js.DeleteMsg(tt.Context(t), seq))
			expectGone(t, room, transport.Cursor(fmt.Sprint(seq)), seq != 1)
		}
		expectStory(t, open(t, room, ""), "gap 2 gap 4 5 gap live")
		expectStory(t, open(t, room, "1"), "past 2 gap 4 5 gap live")
		s := open(t, room, "4")
		expectStory(t, s, "4 5 gap live")
		tt.Publish(t, writer, []byte("more"))
		expectStory(t, s, "gap 7")
		expectStory(t, writer, "7")
	})
	t.Run("Expired", func(t *testing.T) {
		room, js, writer := fill(t, 3, 100)
		expectStory(t, writer, "1 2 3")
		reconfigure(t, srv, room, func(c *jetstream.StreamConfig) { c.MaxAge, c.Duplicates = 200*time.Millisecond, 100*time.Millisecond })
		for ctx := tt.Context(t); js.CachedInfo().State.FirstSeq != 4; time.Sleep(20 * time.Millisecond) {
			_, err := js.Info(ctx)
			must(t, err)
		}
		expectStory(t, open(t, room, ""), "gap live")
		expectStory(t, open(t, room, "3"), "past live")
		expectGone(t, room, "3", false)
		expectGone(t, room, "2", true)
	})
	t.Run("PurgedBundle", func(t *testing.T) {
		room, js, writer := fill(t, 128, 100)
		first := tt.Read(t, writer, 128)[:64]
		must(t, js.Purge(tt.Context(t), jetstream.WithPurgeSequence(2)))
		expectGone(t, room, first[0].Cursor, true)
		expectGone(t, room, first[62].Cursor, true)
		batch, err := open(t, room, first[63].Cursor).Next(tt.Context(t))
		if err != nil || !batch.Past || len(batch.Entries) != 64 || batch.Entries[0].AfterGap {
			t.Fatalf("%+v, %v", batch, err)
		}
	})
	// A reader whose queue is full has no pull open, and so misses what goes.
	for name, keep := range map[string]uint64{"PurgedUnderAReader": 0, "ThinnedUnderAReader": 1} {
		t.Run(name, func(t *testing.T) {
			room, js, writer := fill(t, 8, 1<<20)
			late := open(t, room, "")
			must(t, js.Purge(tt.Context(t), jetstream.WithPurgeSequence(9-keep)))
			for _, s := range []transport.Stream{writer, late} {
				var batch transport.Batch
				for read, gap := 0, false; !gap; {
					var err error
					batch, err = s.Next(tt.Context(t))
					must(t, err)
					for _, e := range batch.Entries {
						read++
						if gap = e.AfterGap; gap != (string(e.Cursor) != fmt.Sprint(read)) {
							t.Fatalf("entry %d is %s, and AfterGap is %v", read, e.Cursor, gap)
						}
					}
					gap = gap || batch.Gap
				}
				if !batch.Live || batch.Gap != (keep == 0) {
					t.Fatalf("Live %v, Gap %v", batch.Live, batch.Gap)
				}
			}
		})
	}
	t.Run("NoticeBoard", func(t *testing.T) {
		t.Parallel()
		room, board := "claims-"+tt.NewRoom(), transport.Options{Create: true, Keep: 2}
		tt.Publish(t, tt.Open(t, tr, room, board), tt.Packets("alice", 5, 100)...)
		expectStory(t, tt.Open(t, tr, room, board), "gap 4 5 live")
	})
}
