package nats_test

import (
	"context"
	"sync"
	"testing"
	"time"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

// hurried is a transport whose limits run out about twenty times sooner.
func hurried(t *testing.T, url string) *nats.Transport {
	tr := dial(t, url, nats.Options{})
	nats.SetPace(tr, 60*time.Millisecond)
	return tr
}

// retry opens a room, through the time-outs that a busy machine causes a
// hurried transport.
func retry(t *testing.T, tr transport.Transport, room transport.Room) transport.Stream {
	for ctx := tt.Context(t); ; must(t, ctx.Err()) {
		if s, err := tr.Open(ctx, room, create); err == nil {
			return s
		}
	}
}

// cross sends a packet over a slow link, or has it sent from the other side. It
// must arrive on the first connection, while another room on it stays usable.
func cross(t *testing.T, srv *testservers.Server, network testservers.Link, size int, up bool, reach func(*testservers.Server) transport.Transport) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	far, relay := srv.Over(t, network)
	tr, room := reach(far), tt.NewRoom()
	slow, near := retry(t, tr, room), tt.Open(t, srv.Dial(t), room, create)
	connections := relay.Connections()
	from, to := near, slow
	if up {
		from, to = slow, near
	}

	want := tt.Packets("large", 1, size)
	done := make(chan error, 2)
	go func() { done <- from.Publish(ctx, want) }()
	go func() {
		time.Sleep(100 * time.Millisecond) // Its requests then wait behind the packet.
		_, err := tr.Open(ctx, tt.NewRoom(), create)
		done <- err
	}()
	expect := func(s transport.Stream, want [][]byte) {
		var got []transport.Entry
		for len(got) == 0 {
			batch, err := s.Next(ctx)
			must(t, err)
			got = batch.Entries
		}
		tt.Expect(t, got, want)
	}
	expect(to, want)
	must(t, <-done)
	must(t, <-done)
	if !up { // The consumer has outlived the transfer.
		want = tt.Packets("small", 1, 100)
		tt.Publish(t, near, want...)
		expect(slow, want)
	}
	if n := relay.Connections() - connections; n > 0 {
		t.Fatalf("it reconnected %d times", n)
	}
}

// Each transfer takes 5 s, longer than any of the hurried limits.
func TestSlowIsNotDead(t *testing.T) {
	t.Parallel()
	srv := testservers.NATS(t, jetStream+"max_payload: 5MB")
	reach := func(far *testservers.Server) transport.Transport { return hurried(t, far.URL) }
	const size, rate = 4 << 20, 8 * (4 << 20) / 5
	together(t, map[string]func(*testing.T){
		"Down": func(t *testing.T) { cross(t, srv, testservers.Link{BitsPerSecond: rate}, size, false, reach) },
		"Up":   func(t *testing.T) { cross(t, srv, testservers.Link{BitsPerSecond: rate}, size, true, reach) },
		"Proxied": func(t *testing.T) {
			cross(t, srv, testservers.Link{BitsPerSecond: rate, Buffered: true}, size, true, reach)
		},
		"Dead": func(t *testing.T) { deadIsNoticed(t, srv, reach) },
	})
}

// together runs tests that mostly wait, all at once however few the cores.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	var wg sync.WaitGroup
	for name, test := range tests {
		wg.Go(func() { t.Run(name, test) })
	}
	wg.Wait()
}

func deadIsNoticed(t *testing.T, srv *testservers.Server, reach func(*testservers.Server) transport.Transport) {
	far, relay := srv.Over(t, testservers.Link{})
	tr, room := reach(far), tt.NewRoom()
	s := retry(t, tr, room)
	relay.Freeze()
	frozen := time.Now()
	tt.ExpectError(t, s.Publish(tt.Context(t), tt.Packets("lost", 1, 100<<10)), nil, "silent for")
	t.Log("noticed after", time.Since(frozen))
	tt.Expect(t, tt.CatchUp(t, retry(t, tr, room)), nil)
}
