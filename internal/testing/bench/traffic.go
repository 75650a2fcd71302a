package main

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/store"
)

const (
	// tick is the step of the lab's clock, and the time between messages.
	tick = 100 * time.Millisecond
	// busyMessages is how many are sent.
	busyMessages = 30
)

func (b *bench) traffic() {
	large := b.size(1000, 5)
	for _, order := range []samepage.Order{samepage.OrderAll, samepage.OrderMembership} {
		for _, size := range []int{3, large} {
			l := b.fullRoom(order, size)
			var busy tally
			b.profile("traffic", func() { busy = l.converse(busyMessages) })
			added := busy.messageBytes/busyMessages - messageSize
			b.aside(fmt.Sprintf("%s members under `%s`", number(size), order), "a message grows by %s, and draws acks: %s; %d parents at most",
				added, busy.perMessage(busyMessages), busy.parents)
			if each := float64(busy.others) / busyMessages; size == large {
				b.target(fmt.Sprintf("Acks a message, %s members, `%s`", number(size), order), figure(each), "", "", "≤40", each <= 40)
				b.note(fmt.Sprintf("Bytes added to a message, `%s`", order), "%s", added)
			}
		}
	}
	b.method("traffic", "packets counted among real members in memory, all online, with the default grace, a simulated clock, and a stand-in for MLS that changes no message or ack. "+
		"Members take turns to send %d messages, 10 a second. The count runs until all is fully acked. The server sends every packet to every member. "+
		"Parents grow with the senders heard from since a member's last packet, up to the format's limit of %d.", busyMessages, wire.MaxParents)
}

// fullRoom returns a room with all its members online, and nothing unacked.
//
// Having each follow every later join would cost the cube of the size. So they
// join as a crowd, and each is then started again under its own key, from the
// anchor of one last invite and with the founder's copy of the stand-in group.
func (b *bench) fullRoom(order samepage.Order, size int) *lab {
	l := b.newLab(fakekeys.New, samepage.Policy{Order: order})
	signers, last := l.crowd(size-1), l.invite(1)
	group := membership.NewActor(fakekeys.New(l.room, l.founder().Signer(), ""), nil, "")
	check(journal.New(l.founder().kv).LoadState("keys", group.Code))

	members := make([]*labMember, len(signers))
	inParallel(len(members), runtime.GOMAXPROCS(0), func(i int) { members[i] = l.revive(signers[i], memberName(i+2), last, group) })
	for _, m := range members {
		l.connect(m)
	}
	must(l.founder().Rekey(l.now)) // which gives everyone the keys for messages
	l.founder().wake = l.now
	l.converse(0)
	return l
}

func (l *lab) revive(signer ed25519.PrivateKey, name string, inv invitation, group *membership.Actor) *labMember {
	m := l.enter(node.Config{Keys: l.keys, Rand: bytes.NewReader(signer.Seed())}, inv, name)
	must(m.Flush(l.now))
	state := journal.New(m.kv)
	state.SetState("keys", group.Code)
	check(state.Commit())
	m.Node = must(node.Load(withoutAcks{m.kv, append([]byte{byte(wire.Protocol2), byte(wire.Ack)}, l.room[:]...)}, l.config()))
	m.lazy = true
	return m
}

// withoutAcks is a store that forgets the records of acks. Only a transcript
// reads them, and a thousand members' copies would take gigabytes.
type withoutAcks struct {
	memory
	prefix []byte // of every ack
}

func (w withoutAcks) Commit(writes []store.Write) error {
	const records store.Table = 'r'
	return w.memory.Commit(slices.DeleteFunc(writes, func(write store.Write) bool {
		return write.Table == records && bytes.Contains(write.Value, w.prefix)
	}))
}

// tally counts a stretch of a room's packets.
type tally struct {
	messageBytes byteCount
	others       int // acks, and any resends
	otherBytes   byteCount
	parents      int // the most in one packet
}

func (t tally) perMessage(messages int) string {
	return fmt.Sprintf("%s (%s)", figure(float64(t.others)/float64(messages)), t.otherBytes/byteCount(messages))
}

// converse sends a message every tick, and runs the room until everyone knows
// that everyone has acked them all.
func (l *lab) converse(messages int) (t tally) {
	start, sent := len(l.log), map[wire.PacketID]bool{}
	for step := 0; ; step++ {
		if step < messages {
			m := l.online[step%len(l.online)]
			sent[must(m.Send(l.now, text))], m.wake = true, l.now
		}
		l.settle()
		if step+1 >= messages && !slices.ContainsFunc(l.online, func(m *labMember) bool { return m.Verdict() != chain.Consistent }) {
			break
		}
		require(step < messages+600, "a room of %d never became consistent", len(l.online))
		l.now = l.now.Add(tick)
	}
	for _, m := range l.online {
		record, found := m.Message(m.LastMessage)
		require(messages == 0 || found && record.Message.Text == text, "%s could not read the last message", m.Name)
	}
	for _, e := range l.log[start:] {
		size := byteCount(len(e.Packet.Raw))
		if t.parents = max(t.parents, len(e.Packet.Parents)); sent[e.ID] {
			delete(sent, e.ID)
			t.messageBytes += size
		} else {
			t.others, t.otherBytes = t.others+1, t.otherBytes+size
		}
	}
	return t
}
