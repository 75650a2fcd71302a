package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
)

const (
	catchUpRuns = 3
	startUpRuns = 15
)

// history is a room that went on while some members were offline, and what it
// cost them to come back.
type history struct {
	*lab
	messages, packetSize int
	absent               []*labMember
	homes                []string

	catchUp, startUp, status []time.Duration
	heap                     []byteCount
}

// newHistory has two members send messages while catchUpRuns others are away.
// A store cannot be used twice, since its member would meet its own later acks.
func (b *bench) newHistory(messages int) *history {
	// The members who are away must not set off resends or alerts.
	h := &history{lab: b.newLab(groupkeys.New, samepage.Policy{Timeout: 4 * time.Hour, Grace: time.Hour}), messages: messages}
	for range 1 + catchUpRuns {
		h.admit()
	}
	h.online, h.absent = h.online[:2], h.online[2:]
	const burst = 100
	for sent := 0; sent < messages; {
		m := h.online[sent/burst%2]
		for end := min(sent+burst, messages); sent < end; sent++ {
			must(m.Send(h.now, text))
		}
		m.wake = h.now
		h.settle()
	}
	h.packetSize = len(h.log[len(h.log)-1].Packet.Raw)
	for _, m := range h.online {
		m.AckNow()
		m.wake = h.now
	}
	h.settle()
	return h
}

func (b *bench) catchUp() {
	n := b.size(100_000, 100)
	small, large := b.newHistory(n/10), b.newHistory(n)
	both := []*history{small, large}
	url := b.serveLabs(small.lab, large.lab)
	for _, h := range both {
		for _, m := range h.absent {
			home := b.newDir()
			h.save(m, roomsIn(home), url)
			h.homes = append(h.homes, home)
		}
		h.log, h.online, h.absent = nil, nil, nil // or the collector would be measured on them
	}

	var verify []time.Duration
	for run := range catchUpRuns {
		verify = append(verify, b.verifyTime(large.packetSize))
		for _, h := range both {
			b.comeBack(h, options(roomsIn(h.homes[run]), url))
		}
	}
	for range b.size(startUpRuns, 1) {
		for _, h := range both {
			home := h.homes[catchUpRuns-1] // it has heard everyone's acks
			var room *samepage.Room
			h.startUp = append(h.startUp, timed(func() { room = b.openSynced(options(roomsIn(home), url), h.room) }))
			check(room.Close())
			_, used := b.command(nil, "--home", home, "status")
			h.status = append(h.status, used.Wall)
		}
	}

	b.faster(fmt.Sprintf("Catching up on %s packets", number(n)), median(large.catchUp), median(verify)*time.Duration(n), 1.5)
	const tenfold = ", tenfold history"
	within(&b.report, "Catching up"+tenfold, median(large.catchUp), median(small.catchUp), duration, 12)
	within(&b.report, "Start-up"+tenfold, median(large.startUp), median(small.startUp), duration, 1.5)
	within(&b.report, "`status`"+tenfold, median(large.status), median(small.status), duration, 1.5)
	within(&b.report, "A member's heap"+tenfold, median(large.heap), median(small.heap), byteCount.String, 1.5)
	file := must(os.Stat(filepath.Join(roomsIn(large.homes[0]), large.room.String()+".db")))
	b.note("A message in the store", "%s", byteCount(file.Size()/int64(n)))
	b.method("catchup", "a Room with a synced store opens, reads its history from `serve`, and has its ack echoed; the median of %d members. "+
		"The baseline is crypto/ed25519 on one core, %s a packet, sampled between the runs. The heap is what stays live after catching up. "+
		"Start-up is from Open until online.", catchUpRuns, duration(median(verify)))
}

func (b *bench) openSynced(opts samepage.Options, id samepage.RoomID) *samepage.Room {
	room := must(samepage.Open(opts, id))
	if err := room.Sync(b.ctx); err != nil {
		_ = room.Close() // the first error says more
		check(err)
	}
	return room
}

// comeBack measures one member's catching up.
func (b *bench) comeBack(h *history, opts samepage.Options) {
	var room *samepage.Room
	before := liveHeap()
	b.profile("catchup", func() { h.catchUp = append(h.catchUp, timed(func() { room = b.openSynced(opts, h.room) })) })
	defer func() { check(room.Close()) }()
	h.heap = append(h.heap, liveHeap()-before)
	read := 0
	for m, err := range room.Messages(b.ctx, 0) {
		if check(err); m.Text == text {
			read++
		}
	}
	require(read == h.messages, "the member decrypted %d messages of %d", read, h.messages)
}

// roomsIn is where the command keeps a home's rooms.
func roomsIn(home string) string { return filepath.Join(home, "rooms") }
