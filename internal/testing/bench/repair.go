package main

import (
	"fmt"
	"runtime/metrics"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage"
)

// repair compares a member that reads a history from the server with one that gets
// it from another member, after the server has let it expire.
func (b *bench) repair() {
	n := b.size(400_000, 100) // a tenth of it must still fill the buffers
	_, _, small := b.repairHistory(n / 10)
	read, repaired, large := b.repairHistory(n)
	within(&b.report, fmt.Sprintf("Repair of %s expired messages, against catching up", number(n)), repaired, read, duration, 3)
	within(&b.report, "Peak heap in a repair, tenfold history", large, small, byteCount.String, 1.5)
	b.method("repair", "one member catches up from `serve`. Then the stream drops all but its last entry, and another, which missed the same, "+
		"is repaired by a third. Each is timed from Open until it has every message and its ack is echoed. "+
		"The heap is the most that stayed live in the asker and the answerer together.")
}

func (b *bench) repairHistory(messages int) (read, repaired time.Duration, heap byteCount) {
	h := b.newHistory(messages)
	url := b.serveLabs(h.lab)
	var opts []samepage.Options
	for _, m := range []*labMember{h.founder(), h.absent[0], h.absent[1]} {
		opts = append(opts, options(roomsIn(b.newDir()), url))
		h.save(m, opts[len(opts)-1].Dir, url)
	}
	h.log, h.online, h.absent = nil, nil, nil
	b.comeBack(h, opts[1])
	holder := b.openSynced(opts[0], h.room)
	defer func() { check(holder.Close()) }()
	b.expire(url)
	heap = peakHeap(func() { b.comeBack(h, opts[2]) })
	return h.catchUp[0], h.catchUp[1], heap
}

// expire leaves only the last entry in the server's one stream.
func (b *bench) expire(url string) {
	conn := must(natsgo.Connect(url))
	defer conn.Close()
	js := must(jetstream.New(conn))
	config := (<-js.ListStreams(b.ctx).Info()).Config
	short := config
	short.MaxMsgs, short.Discard = 1, jetstream.DiscardOld
	require(must(js.UpdateStream(b.ctx, short)).CachedInfo().State.Msgs == 1, "the stream did not expire")
	must(js.UpdateStream(b.ctx, config))
}

// peakHeap returns the most that any collection found live while fn ran.
func peakHeap(fn func()) (peak byteCount) {
	liveHeap()
	done := make(chan error)
	go func() { done <- try(fn) }()
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for {
		metrics.Read(sample)
		peak = max(peak, byteCount(sample[0].Value.Uint64()))
		select {
		case err := <-done:
			check(err)
			return peak
		case <-time.After(2 * time.Millisecond):
		}
	}
}
