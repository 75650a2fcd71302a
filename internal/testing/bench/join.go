package main

import (
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

// joinRuns is odd. A room starts short of its size by half of it, and so has
// that size in the middle run.
const joinRuns = 9

// bigRoom is an MLS room with two members online, and what joining it cost.
type bigRoom struct {
	*lab
	size              int
	url               string
	committer, member *samepage.Room
	added             chan error // once from each of the two, for each joiner

	times []time.Duration
	bytes map[wire.Kind][]byteCount
}

func (b *bench) newBigRoom(size, runs int) *bigRoom {
	// The members who are only keys must not set off resends or alerts.
	r := &bigRoom{lab: b.newLab(groupkeys.New, samepage.Policy{Timeout: 4 * time.Hour, Grace: time.Hour}), size: size,
		added: make(chan error, 2), bytes: map[wire.Kind][]byteCount{}}
	r.admit()
	signers := r.crowd(size - runs/2 - len(r.online) - 1)
	// Everyone acks, so that the measured members have no old debts to go over.
	v := r.founder().View()
	body := view.Body{Sealing: v.Roster.Epoch()}
	for _, signer := range signers {
		h := wire.Header{Kind: wire.Ack, Room: r.room, Sender: v.Roster.ByKey(wire.PublicKey(signer)).UID, Counter: 1, Epoch: v.Roster.Epoch(), Claim: v.Chain.Head()}
		r.publish([][]byte{must(wire.Sign(signer, wire.Envelope(h, nil), wire.Encode(body.Layout(wire.Ack)))).Raw})
	}
	r.settle()
	return r
}

func (b *bench) join() {
	runs := b.size(joinRuns, 3) | 1
	size := b.size(1000, 50) / 10 * 10
	small, large := b.newBigRoom(size/10, runs), b.newBigRoom(size, runs)
	both := []*bigRoom{small, large}
	url := b.serveLabs(small.lab, large.lab)
	for _, r := range both {
		r.url = url
		r.committer, r.member = b.bringOnline(r, r.online[0]), b.bringOnline(r, r.online[1])
		r.log, r.online = nil, nil
	}
	liveHeap() // the set-up's garbage is not to be collected on the clock
	for run := range runs {
		for _, r := range both {
			b.joinOnce(r, fmt.Sprint("joiner", run))
		}
	}

	within(&b.report, fmt.Sprintf("A join at %s members, against %s", number(large.size), number(small.size)), median(large.times), median(small.times), duration, 15)
	for _, r := range both {
		at := fmt.Sprintf("A join at %s members, ", number(r.size))
		invite, request, welcome, commit := slices.Max(r.bytes[wire.Invite]), median(r.bytes[wire.Join]), median(r.bytes[wire.Initial]), median(r.bytes[wire.Final])
		b.aside(at+"bytes", "%s: invite %s (the least was %s), request %s, Welcome %s, commit %s",
			invite+request+welcome+commit, invite, slices.Min(r.bytes[wire.Invite]), request, welcome, commit)
		if r == large {
			b.note(at+"traffic with the roster", "%s", invite+request+welcome+commit)
		}
		invitation := must(r.committer.Invite(b.ctx, 0))
		b.aside(at+"as the joiner waits for it (one run)", "%s", duration(timed(func() {
			b.closeAtEnd(must(samepage.Join(b.ctx, options(b.newDir(), url), invitation, "last")))
		})))
	}
	b.method("join", "real MLS rooms, grown one member at a time. The committer and one member are Rooms with synced stores on `serve`, and the rest are offline. "+
		"The time covers the invite, and then the request until both have stored the commit; the joiner's own work is left out. The medians of %d.", runs)
}

// bringOnline turns a lab member into a Room that reports each addition.
func (b *bench) bringOnline(r *bigRoom, m *labMember) *samepage.Room {
	dir := b.newDir()
	r.save(m, dir, r.url)
	room := b.openSynced(options(dir, r.url), r.room)
	b.closeAtEnd(room)
	go func() {
		for event, err := range room.Events(b.ctx) {
			if err != nil || event.Type == samepage.EventMemberAdded {
				r.added <- err
			}
		}
	}()
	return room
}

func (b *bench) joinOnce(r *bigRoom, name string) {
	var invite string
	var took time.Duration
	profile := fmt.Sprint("join", r.size)
	b.profile(profile, func() {
		took = timed(func() {
			length := must(r.member.Status(b.ctx)).Length
			for invite = must(r.committer.Invite(b.ctx, 0)); must(r.member.Status(b.ctx)).Length == length; {
				time.Sleep(50 * time.Microsecond)
			}
		})
	})

	t := must(token.Parse(invite))
	server := must(nats.New(r.url, nats.Options{}))
	defer func() { _ = server.Close() }()
	stream := must(server.Open(b.ctx, transport.Room(r.room.String()), transport.Options{From: t.Cursor}))
	var entries []node.Entry
	at := 0
	readTo := func(wanted func(*wire.Packet) bool) *wire.Packet {
		for ; ; at++ {
			for at == len(entries) {
				for _, e := range must(stream.Next(b.ctx)).Entries {
					entries = append(entries, node.ParseEntry(e))
				}
			}
			if wanted(entries[at].Packet) {
				return entries[at].Packet
			}
		}
	}
	count := func(p *wire.Packet) { r.bytes[p.Kind] = append(r.bytes[p.Kind], byteCount(len(p.Raw))) }
	anchor := readTo(func(p *wire.Packet) bool { return p.ID == t.Invite })
	count(readTo(func(p *wire.Packet) bool { return p.ID == t.Opener() }))
	now := time.Now()
	joiner := must(node.Enter(memory{}, node.Config{Keys: groupkeys.New, Rand: rand.Reader}, now, t, anchor, name))
	joiner.Open()
	joiner.Receive(now, node.Batch{Entries: entries, Live: true, MaxPacket: wire.MaxPacket})
	request := must(joiner.Flush(now)).Publish
	require(len(request) == 1, "the joiner made %d packets", len(request))

	b.profile(profile, func() {
		took += timed(func() {
			check(stream.Publish(b.ctx, request))
			for range 2 {
				select {
				case err := <-r.added:
					check(err)
				case <-b.ctx.Done():
					check(b.ctx.Err())
				}
			}
		})
	})
	r.times = append(r.times, took)

	for _, kind := range []wire.Kind{wire.Join, wire.Initial, wire.Final} {
		count(readTo(func(p *wire.Packet) bool { return p.Kind == kind }))
	}
	epoch := func(room *samepage.Room) samepage.Epoch { return must(room.Status(b.ctx)).Epoch }
	require(epoch(r.committer) == epoch(r.member), "the committer and the member are in different epochs")
}
