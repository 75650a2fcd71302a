package main

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

// counter is a transport that rooms share, and so may not close. It counts the
// packets that they publish.
type counter struct {
	server  transport.Transport
	packets atomic.Int64
}

type countedStream struct {
	transport.Stream
	packets *atomic.Int64
}

func (c *counter) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	stream, err := c.server.Open(ctx, room, opts)
	if err != nil {
		return nil, err
	}
	return countedStream{stream, &c.packets}, nil
}

func (s countedStream) Publish(ctx context.Context, packets [][]byte) error {
	s.packets.Add(int64(len(packets)))
	return s.Stream.Publish(ctx, packets)
}

// footprint is what the process and the server hold.
type footprint struct {
	heap, resident, server  byteCount
	goroutines, descriptors int
}

func measureFootprint(serverPID int) footprint {
	heap := liveHeap()
	debug.FreeOSMemory()
	return footprint{heap, resident(os.Getpid()), resident(serverPID), runtime.NumGoroutine(), descriptors()}
}

func (b *bench) idle() {
	url, serverPID := b.serve(b.newDir())
	server := must(nats.New(url, nats.Options{}))
	b.closeAtEnd(server)
	shared := &counter{server: server}
	opts := samepage.Options{Dir: b.newDir(), Server: url, Dial: func(string) (transport.Transport, error) { return shared, nil }}

	const workers = 8
	rooms := make([]*samepage.Room, b.size(1000, 3))
	b.atEnd(func() {
		inParallel(len(rooms), workers, func(i int) {
			if rooms[i] != nil {
				_ = rooms[i].Close() // its store is deleted next
			}
		})
	})
	before := measureFootprint(serverPID)
	inParallel(len(rooms), workers, func(i int) {
		rooms[i] = must(samepage.Create(b.ctx, opts, "alice", samepage.Policy{}))
		must(rooms[i].Send(b.ctx, text))
		check(rooms[i].Sync(b.ctx))
	})
	after := measureFootprint(serverPID)

	window := time.Duration(b.size(20_000, 100)) * time.Millisecond
	var cpu time.Duration
	require(shared.packets.Swap(0) >= int64(len(rooms)), "the rooms' packets were not counted")
	b.profile("idle", func() {
		cpu = -cpuTime()
		select {
		case <-time.After(window):
		case <-b.ctx.Done():
		}
		cpu += cpuTime()
	})
	for _, room := range rooms {
		require(must(room.Status(b.ctx)).Online, "a room went offline")
	}

	title := fmt.Sprintf("%s idle rooms, ", number(len(rooms)))
	b.note(title+"heap", "%s", after.heap-before.heap)
	if after.resident > 0 {
		b.note(title+"resident", "%s, server %s", after.resident-before.resident, after.server-before.server)
	}
	b.note(title+"load", "%s%% CPU, %d packets", figure(100*cpu.Seconds()/window.Seconds()), shared.packets.Load())
	b.aside(title+"goroutines and descriptors", "%s and %s", number(after.goroutines-before.goroutines), number(after.descriptors-before.descriptors))
	b.method("idle", "Rooms of one member, each with a store of its own and one message, on one connection to `serve`. Memory and counts are the increase from before the first.")
}
