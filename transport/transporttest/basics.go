package transporttest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/transport"
)

var create = transport.Options{Create: true}

func becomesLive(t *trial) {
	room := tt.NewRoom()
	s := tt.Open(t, t.dial(), room, create)
	t.during("in an empty room", func() { tt.Expect(t, tt.CatchUp(t, s), nil) })
	want := tt.Packets("alice", 300, 100)
	tt.Publish(t, s, want...)
	t.during("reading a room's history until Live", func() {
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, t.dial(), room, transport.Options{})), want)
	})
}

func missingRoom(t *trial) {
	tr, room := t.dial(), tt.NewRoom()
	t.during("opening a room that was never made, without Create", func() {
		for range 2 { // Looking must not make it.
			_, err := tr.Open(tt.Context(t), room, transport.Options{})
			tt.ExpectError(t, err, transport.ErrNoRoom, "")
		}
	})
}

func echoAndResend(t *trial) {
	room := tt.NewRoom()
	s := tt.Open(t, t.dial(), room, create)
	tt.CatchUp(t, s)
	want := [][]byte{[]byte("once"), []byte("twice"), []byte("twice"), {}, {0, 0xff, '<', '&', '\r', '\n'}}
	t.during("echoing packets, among them a repeated one, an empty one and one that is not text", func() {
		tt.Publish(t, s)
		tt.Publish(t, s, want...)
		tt.Expect(t, tt.Read(t, s, len(want)), want)
	})
	t.during("echoing a packet that is sent again", func() {
		tt.Publish(t, s, want[0])
		tt.Expect(t, tt.Read(t, s, 1), want[:1])
	})
	t.during("opening with Create a room that exists, which must leave it as it is", func() {
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, t.dial(), room, create)), append(want, want[0]))
	})
}

func resumeFromEveryCursor(t *trial) { resume(t, 5, 0, 1, 2, 3, 4) }
func resumeInsideABulkSend(t *trial) { resume(t, 200, 0, 1, 63, 64, 65, 199) }

// resume publishes n packets at once, and reads again from some of them.
func resume(t *trial, n int, places ...int) {
	tr, room := t.dial(), tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	want := tt.Packets("alice", n, 100)
	tt.Publish(t, s, want...)
	live := tt.Read(t, s, n)
	tt.Expect(t, live, want)
	for _, i := range places {
		t.during(fmt.Sprintf("opening From entry %d, which must be delivered itself", i), func() {
			again := tt.Open(t, tr, room, transport.Options{From: live[i].Cursor, After: i%2 == 1})
			got := tt.CatchUp(t, again)
			tt.Expect(t, got, want[i:])
			if got[0].Cursor != live[i].Cursor {
				t.Errorf("it has the cursor %q live and %q from history", live[i].Cursor, got[0].Cursor)
			}
			_ = again.Close()
		})
	}
}

func unknownCursor(t *trial) {
	tr, long, short, empty := t.dial(), tt.NewRoom(), tt.NewRoom(), tt.NewRoom()
	s := tt.Open(t, tr, long, create)
	tt.Publish(t, s, tt.Packets("alice", 5, 100)...)
	foreign := tt.Read(t, s, 5)[4].Cursor
	tt.Publish(t, tt.Open(t, tr, short, create), tt.Packets("bob", 2, 100)...)
	tt.Open(t, tr, empty, create)
	for _, room := range []transport.Room{short, empty} {
		for _, from := range []transport.Cursor{foreign, "no such\ncursor"} {
			t.during(fmt.Sprintf("opening From %q, which the room does not have", from), func() {
				_, err := tt.First(t, tr, room, from)
				tt.ExpectError(t, err, transport.ErrNoCursor, "")
			})
		}
	}
}

func sharedTransport(t *trial) {
	tr, one, two := t.dial(), tt.NewRoom(), tt.NewRoom()
	a, b, other := tt.Open(t, tr, one, create), tt.Open(t, tr, one, transport.Options{}), tt.Open(t, tr, two, create)
	first, second := tt.Packets("alice", 3, 100), tt.Packets("bob", 3, 100)
	tt.Publish(t, a, first...)
	tt.Publish(t, other, second...)
	got := tt.Read(t, a, 3)
	tt.Expect(t, got, first)
	clear(got[0].Data)
	t.during("after another reader has written over its entries, whose bytes it owns", func() {
		tt.Expect(t, tt.Read(t, b, 3), first)
	})
	tt.Expect(t, tt.Read(t, other, 3), second)

	_ = a.Close()
	tt.Publish(t, b, second...)
	tt.Expect(t, tt.Read(t, b, 3), second)
}

func cancelAndClose(t *trial) {
	tr, room := t.dial(), tt.NewRoom()
	opening, cancel := context.WithCancel(tt.Context(t))
	s, err := tr.Open(opening, room, create)
	cancel()
	t.must("Open", err)
	t.during("after Open's context has ended, which must not end the stream", func() { tt.CatchUp(t, s) })
	brief, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := s.Next(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("Next in a quiet room gave %v, want its context's error", err)
	}
	if err := s.Publish(opening, tt.Packets("never", 1, 100)); !errors.Is(err, context.Canceled) {
		t.Fatalf("a cancelled Publish gave %v, want its context's error", err)
	}
	want := tt.Packets("alice", 1, 100)
	t.during("after cancelled calls, which must leave the stream as it was", func() {
		tt.Publish(t, s, want...)
		tt.Expect(t, tt.Read(t, s, 1), want)
	})

	other := tt.Open(t, tr, room, transport.Options{})
	t.during("after the stream's Close", func() {
		time.AfterFunc(20*time.Millisecond, func() { _ = s.Close() })
		tt.ExpectError(t, tt.Failure(t, s), nil, "")
		tt.ExpectError(t, s.Publish(tt.Context(t), want), nil, "")
	})
	if _, ok := tr.inner.(io.Closer); ok {
		t.during("after the transport's Close", func() {
			time.AfterFunc(20*time.Millisecond, tr.close)
			tt.ExpectError(t, tt.Failure(t, other), nil, "")
			_, err = tr.Open(tt.Context(t), room, create)
			tt.ExpectError(t, err, nil, "")
		})
	}
}
