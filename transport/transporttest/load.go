package transporttest

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/transport"
)

func largePackets(t *trial) {
	room := tt.NewRoom()
	s := tt.Open(t, t.dial(), room, create)
	largest := min(s.MaxPacket(), maxBatch)
	want := slices.Concat(tt.Packets("small", 1, 100), tt.Packets("welcome", 2, min(largest, 400<<10)), tt.Packets("largest", 1, largest), tt.Packets("last", 1, 100))
	t.during(fmt.Sprintf("carrying packets of up to %d bytes, which MaxPacket allows", largest), func() {
		tt.Publish(t, s, want...)
		live := tt.Read(t, s, len(want))
		tt.Expect(t, live, want)
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, t.dial(), room, transport.Options{From: live[1].Cursor})), want[1:])
	})
	if s.MaxPacket() > 8*maxBatch {
		return // A larger one would only test the machine's memory.
	}
	t.during("publishing a packet over MaxPacket between two others, which must fail alone", func() {
		want := tt.Packets("around", 2, 100)
		huge := tt.Packets("huge", 1, s.MaxPacket()+1)[0]
		tt.ExpectError(t, s.Publish(tt.Context(t), [][]byte{want[0], huge, want[1]}), transport.ErrTooLarge, "")
		tt.Expect(t, tt.Read(t, s, 2), want)
	})
}

// concurrentSenders checks that all who are live, one who joins half way and
// one who reads the history see one order, which keeps each sender's own.
func concurrentSenders(t *trial) {
	const senders, each = 4, 100
	room, ctx := tt.NewRoom(), tt.Context(t)
	var streams []transport.Stream
	var sent [][][]byte
	for i := range senders {
		streams = append(streams, tt.Open(t, t.dial(), room, create))
		name := fmt.Sprint("sender", i)
		packets := tt.Packets(name, each, 550)
		packets[each/2] = tt.Packets(name+" large", 1, min(300<<10, streams[i].MaxPacket()))[0]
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
	order := tt.Read(t, streams[0], senders*each/4)
	streams = append(streams, tt.Open(t, t.dial(), room, transport.Options{}))
	order = append(order, tt.Read(t, streams[0], senders*each-len(order))...)
	for i, want := range sent {
		tt.Expect(t, slices.DeleteFunc(slices.Clone(order), func(e transport.Entry) bool {
			return !bytes.HasPrefix(e.Data, fmt.Append(nil, "sender", i))
		}), want)
	}
	t.during("comparing the order that two readers saw", func() {
		for _, s := range streams[1:] {
			tt.Expect(t, tt.Read(t, s, len(order)), tt.Data(order))
		}
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, t.dial(), room, transport.Options{})), tt.Data(order))
	})
}

func catchUpOn5000(t *trial) {
	room := tt.NewRoom()
	s := tt.Open(t, t.dial(), room, create)
	want := tt.Packets("alice", 5001, 550)
	tt.Publish(t, s, want[0])
	from := tt.Read(t, s, 1)[0].Cursor
	tt.Publish(t, s, want[1:]...)
	tt.Expect(t, tt.CatchUp(t, tt.Open(t, t.dial(), room, transport.Options{From: from})), want)
	// The sender read nothing meanwhile, and has lost nothing for it.
	tt.Expect(t, tt.Read(t, s, 5000), want[1:])
}

func sentDuringReconnect(t *trial) {
	room, away := tt.NewRoom(), t.dial()
	alice, bob := tt.Open(t, t.dial(), room, create), tt.Open(t, away, room, transport.Options{})
	want := tt.Packets("alice", 300, 550)
	tt.Publish(t, alice, want[:10]...)
	got := tt.Read(t, bob, 10)
	_ = bob.Close()
	away.close()
	tt.Publish(t, alice, want[10:50]...)

	// Alice talks on while bob opens the room again and again, so that her
	// packets fall on each side of the joint between history and the present.
	var wg sync.WaitGroup
	defer wg.Wait()
	ctx := tt.Context(t)
	wg.Go(func() {
		for i := 50; i < len(want); i++ {
			if err := alice.Publish(ctx, want[i:i+1]); err != nil {
				t.Errorf("Publish: %v", err)
				return
			}
		}
	})
	back := t.dial()
	for len(got) < len(want) {
		last := len(got) - 1
		bob = tt.Open(t, back, room, transport.Options{From: got[last].Cursor})
		got = append(got[:last], tt.CatchUp(t, bob)...)
		got = append(got, tt.Read(t, bob, min(10, len(want)-len(got)))...)
		_ = bob.Close()
	}
	tt.Expect(t, got, want)
}
