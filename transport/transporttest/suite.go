// Package transporttest is the conformance suite that every transport passes,
// on every server, and the helpers that it is written with.
package transporttest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

var create = transport.Options{Create: true}

// Run holds the transport for srv to the contract in package transport. It
// restarts the server, so nothing else may be using it.
func Run(t *testing.T, srv *testservers.Server) {
	for _, c := range []struct {
		name string
		run  func(*testing.T, *testservers.Server)
	}{
		{"MissingRoom", missingRoom},
		{"EchoAndResend", echoAndResend},
		{"ResumeFromEveryCursor", resumeFromEveryCursor},
		{"ResumeInsideABulkSend", resumeInsideABulkSend},
		{"UnknownCursor", unknownCursor},
		{"RoomsAndReadersShareATransport", sharedTransport},
		{"LargePackets", largePackets},
		{"ConcurrentSenders", concurrentSenders},
		{"CatchUpOn5000", catchUpOn5000},
		{"CancelAndClose", cancelAndClose},
		{"Remove", remove},
		{"Row17PacketsSentDuringReconnect", sentDuringReconnect},
		{"Row19ReusedIDs", reusedIDs},
		{"Row18RestartedServerDropsUs", restartDropsUs},
		{"RestartInMidConversation", func(t *testing.T, srv *testservers.Server) {
			Converse(t, srv, func(transport.Room) { srv.Restart(t) })
		}},
	} {
		srv.Start(t) // A failed case may have left it stopped.
		t.Run(c.name, func(t *testing.T) { c.run(t, srv) })
	}
}

func missingRoom(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	for range 2 { // Looking must not make it.
		_, err := tr.Open(Context(t), room, transport.Options{})
		ExpectError(t, err, transport.ErrNoRoom, string(room))
	}
	ExpectError(t, tr.Remove(Context(t), room), transport.ErrNoRoom, string(room))
	_, err := tr.Open(Context(t), "a.b c/>@", create)
	ExpectError(t, err, transport.ErrRefused, "UUID")
}

func echoAndResend(t *testing.T, srv *testservers.Server) {
	room := NewRoom()
	s := Open(t, srv.Dial(t), room, create)
	Expect(t, CatchUp(t, s), nil)
	want := [][]byte{[]byte("once"), []byte("twice"), []byte("twice"), {}, {0, 0xff, '<', '&', '\r', '\n'}}
	Publish(t, s)
	Publish(t, s, want...)
	Expect(t, Read(t, s, len(want)), want)

	Publish(t, s, want[0])
	batch, err := s.Next(Context(t))
	if err != nil || !batch.Live {
		t.Fatalf("after a resend, Next gave %+v, %v", batch, err)
	}
	Expect(t, batch.Entries, want[:1])
	// Creating a room that exists leaves it as it is.
	Expect(t, CatchUp(t, Open(t, srv.Dial(t), room, create)), append(want, want[0]))
}

func resumeFromEveryCursor(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	s := Open(t, tr, room, create)
	want := Packets("alice", 5, 100)
	Publish(t, s, want...)
	live := Read(t, s, len(want))
	for i, e := range live {
		again := Open(t, tr, room, transport.Options{From: e.Cursor})
		got := CatchUp(t, again)
		Expect(t, got, want[i:])
		if got[0].Cursor != e.Cursor {
			t.Errorf("entry %d has the cursor %q live and %q from history", i, e.Cursor, got[0].Cursor)
		}
		_ = again.Close()
	}
}

func resumeInsideABulkSend(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	s := Open(t, tr, room, create)
	want := Packets("alice", 200, 100)
	Publish(t, s, want...)
	live := Read(t, s, len(want))
	Expect(t, live, want)
	for _, i := range []int{0, 1, 63, 64, 65, 199} {
		again := Open(t, tr, room, transport.Options{From: live[i].Cursor})
		Expect(t, CatchUp(t, again), want[i:])
		_ = again.Close()
	}
}

func unknownCursor(t *testing.T, srv *testservers.Server) {
	tr, long, short, empty := srv.Dial(t), NewRoom(), NewRoom(), NewRoom()
	s := Open(t, tr, long, create)
	Publish(t, s, Packets("alice", 5, 100)...)
	foreign := Read(t, s, 5)[4].Cursor
	Publish(t, Open(t, tr, short, create), Packets("bob", 2, 100)...)
	Open(t, tr, empty, create)
	for _, room := range []transport.Room{short, empty} {
		for _, from := range []transport.Cursor{foreign, "no such\ncursor"} {
			_, err := First(t, tr, room, from)
			ExpectError(t, err, transport.ErrNoCursor, "")
		}
	}
}

func sharedTransport(t *testing.T, srv *testservers.Server) {
	tr, one, two := srv.Dial(t), NewRoom(), NewRoom()
	a, b, other := Open(t, tr, one, create), Open(t, tr, one, transport.Options{}), Open(t, tr, two, create)
	first, second := Packets("alice", 3, 100), Packets("bob", 3, 100)
	Publish(t, a, first...)
	Publish(t, other, second...)
	got := Read(t, a, 3)
	Expect(t, got, first)
	clear(got[0].Data) // The bytes are this reader's own.
	Expect(t, Read(t, b, 3), first)
	Expect(t, Read(t, other, 3), second)

	_ = a.Close()
	Publish(t, b, second...)
	Expect(t, Read(t, b, 3), second)
}

func largePackets(t *testing.T, srv *testservers.Server) {
	room := NewRoom()
	s := Open(t, srv.Dial(t), room, create)
	if s.MaxPacket() < 4<<20 {
		t.Fatalf("MaxPacket is %d, under 4 MiB", s.MaxPacket())
	}
	ExpectError(t, s.Publish(Context(t), Packets("huge", 1, s.MaxPacket()+1)), transport.ErrTooLarge, "bytes")
	want := slices.Concat(Packets("small", 1, 100), Packets("welcome", 2, 400<<10), Packets("largest", 1, s.MaxPacket()), Packets("last", 1, 100))
	Publish(t, s, want...)
	live := Read(t, s, len(want))
	Expect(t, live, want)
	Expect(t, CatchUp(t, Open(t, srv.Dial(t), room, transport.Options{From: live[1].Cursor})), want[1:])
}

// concurrentSenders checks that all who are live, one who joins half way and
// one who reads the history see one order, which keeps each sender's own.
func concurrentSenders(t *testing.T, srv *testservers.Server) {
	const senders, each = 4, 100
	room, ctx := NewRoom(), Context(t)
	var streams []transport.Stream
	var sent [][][]byte
	for i := range senders {
		streams = append(streams, Open(t, srv.Dial(t), room, create))
		name := fmt.Sprint("sender", i)
		packets := Packets(name, each, 550)
		packets[each/2] = Packets(name+" large", 1, 300<<10)[0]
		sent = append(sent, packets)
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	for i, s := range streams {
		wg.Go(func() {
			for chunk := range slices.Chunk(sent[i], 1+3*i) {
				if err := s.Publish(ctx, chunk); err != nil {
					t.Errorf("Publish: %v", err)
					return
				}
			}
		})
	}
	order := Read(t, streams[0], senders*each/4)
	streams = append(streams, Open(t, srv.Dial(t), room, transport.Options{}))
	order = append(order, Read(t, streams[0], senders*each-len(order))...)
	for i, want := range sent {
		Expect(t, slices.DeleteFunc(slices.Clone(order), func(e transport.Entry) bool {
			return !bytes.HasPrefix(e.Data, fmt.Append(nil, "sender", i))
		}), want)
	}
	for _, s := range streams[1:] {
		Expect(t, Read(t, s, len(order)), Data(order))
	}
	Expect(t, CatchUp(t, Open(t, srv.Dial(t), room, transport.Options{})), Data(order))
}

func catchUpOn5000(t *testing.T, srv *testservers.Server) {
	room := NewRoom()
	s := Open(t, srv.Dial(t), room, create)
	want := Packets("alice", 5001, 550)
	Publish(t, s, want[0])
	from := Read(t, s, 1)[0].Cursor
	Publish(t, s, want[1:]...)
	Expect(t, CatchUp(t, Open(t, srv.Dial(t), room, transport.Options{From: from})), want)
	// The sender read nothing meanwhile, and has lost nothing for it.
	Expect(t, Read(t, s, 5000), want[1:])
}

func cancelAndClose(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	opening, cancel := context.WithCancel(Context(t))
	s, err := tr.Open(opening, room, create)
	cancel()
	if err != nil {
		t.Fatal(err)
	}
	CatchUp(t, s)
	brief, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := s.Next(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("Next in a quiet room gave %v", err)
	}
	if err := s.Publish(opening, Packets("never", 1, 100)); !errors.Is(err, context.Canceled) {
		t.Fatalf("a cancelled Publish gave %v", err)
	}
	want := Packets("alice", 1, 100)
	Publish(t, s, want...)
	Expect(t, Read(t, s, 1), want)

	other := Open(t, tr, room, transport.Options{})
	time.AfterFunc(20*time.Millisecond, func() { _ = s.Close() })
	ExpectError(t, Failure(t, s), nil, "closed")
	ExpectError(t, s.Publish(Context(t), want), nil, "closed")
	time.AfterFunc(20*time.Millisecond, func() { _ = tr.Close() })
	ExpectError(t, Failure(t, other), nil, "closed")
	_, err = tr.Open(Context(t), room, create)
	ExpectError(t, err, nil, "closed")
}

func remove(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	s := Open(t, tr, room, create)
	Publish(t, s, Packets("alice", 3, 100)...)
	Read(t, s, 3)
	if err := srv.Dial(t).Remove(Context(t), room); err != nil {
		t.Fatal(err)
	}
	ExpectError(t, Failure(t, s), nil, "")
	_, err := tr.Open(Context(t), room, transport.Options{})
	ExpectError(t, err, transport.ErrNoRoom, string(room))
}

// reusedIDs makes a room again, which on some servers starts its ids again. An
// old cursor must be unknown, or lead to a packet that the reader can tell
// from the one it had; and no new packet may be lost for sharing an old id.
func reusedIDs(t *testing.T, srv *testservers.Server) {
	tr, room := srv.Dial(t), NewRoom()
	old := Open(t, tr, room, create)
	Publish(t, old, Packets("before", 3, 100)...)
	from := Read(t, old, 3)[1].Cursor
	if err := tr.Remove(Context(t), room); err != nil {
		t.Fatal(err)
	}
	want := Packets("after", 5, 100)
	Publish(t, Open(t, tr, room, create), want...)
	if batch, err := old.Next(Context(t)); err == nil {
		t.Fatalf("a stream went on into a new room, with %d entries", len(batch.Entries))
	}
	Expect(t, CatchUp(t, Open(t, tr, room, transport.Options{})), want)
	if first, err := First(t, tr, room, from); err == nil {
		Expect(t, []transport.Entry{first}, want[1:2])
	} else {
		ExpectError(t, err, transport.ErrNoCursor, "")
	}
}
