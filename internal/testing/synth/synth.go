// Package synth makes long, valid transcripts for tests and benchmarks. Their
// signatures are real. Their key agreement is a stand-in and their ciphertexts
// are random bytes, neither of which an auditor looks into.
package synth

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

const (
	// Founding is how many packets it takes to bring the three members in.
	Founding = 9
	// A member sends burst messages under one claim. The others then ack them.
	burst = 64
)

// Write writes alice's transcript of a consistent room of three, with this many
// chained packets. After the Founding, each is a message of textBytes.
func Write(w io.Writer, packets, textBytes int) error {
	return WriteEach([]io.Writer{w}, packets, textBytes)
}

// WriteEach is like Write, for the transcripts of alice, bob and carol, or of as
// many of them as there are writers.
func WriteEach(writers []io.Writer, packets, textBytes int) error {
	if packets < Founding || len(writers) > 3 {
		return fmt.Errorf("a room of three has at least %d packets, and at most 3 transcripts", Founding)
	}
	var r room
	if err := r.found(); err != nil {
		return err
	}
	for i, w := range writers {
		n := r.members[i]
		t := transcript.NewWriter(w, transcript.Header{Room: n.Room, Member: n.Name})
		kv, at := n.Journal()
		for record, err := range journal.Records(kv, at.First, at.Last, 0) {
			r.err = errors.Join(r.err, err, t.Write(record))
		}
		r.transcripts = append(r.transcripts, t)
	}
	r.talk(wire.Position(packets), textBytes)
	for i, t := range r.transcripts {
		r.err = errors.Join(r.err, t.Close(r.members[i].Signer()))
	}
	return r.err
}

// room is real members and a server that is a slice.
type room struct {
	members     []*node.Node
	read        []int // how many entries each has had
	entries     []node.Entry
	now         time.Time
	transcripts []*transcript.Writer
	err         error
}

func (r *room) add(n *node.Node, from int) error {
	n.Open()
	r.members, r.read = append(r.members, n), append(r.read, from)
	return r.settle()
}

// settle runs the members until none has more to say.
func (r *room) settle() error {
	for quiet := 0; quiet < 2; quiet++ {
		for i, n := range r.members {
			n.Receive(r.now, node.Batch{Entries: r.entries[r.read[i]:], Live: true, MaxPacket: wire.MaxPacket})
			r.read[i] = len(r.entries)
			n.AckNow()
			out, err := n.Flush(r.now)
			if err != nil {
				return err
			}
			for _, raw := range out.Publish {
				r.entries, quiet = append(r.entries, node.ParseEntry(transport.Entry{Cursor: transport.Cursor(fmt.Sprint(len(r.entries))), Data: raw})), -1
			}
		}
	}
	return nil
}

func (r *room) found() error {
	cfg := node.Config{Keys: fakekeys.New, Rand: rand.Reader}
	r.now = time.Unix(1e9, 0)
	alice, err := node.Found(new(journal.Memory), cfg, r.now, wire.RoomID([]byte(rand.Text())), "alice", membership.Policy{}.WithDefaults())
	if err != nil {
		return err
	}
	if err := r.add(alice, 0); err != nil {
		return err
	}
	for _, name := range []string{"bob", "carol"} {
		from := len(r.entries) - 1
		t, err := alice.Invite(r.now, r.now.Add(time.Hour))
		if err = errors.Join(err, r.settle()); err != nil {
			return err
		}
		n, err := node.Enter(new(journal.Memory), cfg, r.now, t, r.entries[from+1].Packet, name)
		if err != nil {
			return err
		}
		if err := r.add(n, from); err != nil {
			return err
		}
	}
	if v := alice.View(); v.Chain.Head().N != Founding || v.Verdict() != chain.Consistent {
		return fmt.Errorf("the room is %s after %d packets", v.Verdict(), v.Chain.Head().N)
	}
	return nil
}

// talk signs packets directly, since members would keep them all in memory.
func (r *room) talk(length wire.Position, textBytes int) {
	first := r.members[0].View()
	c := chain.New(first.Chain.Head(), nil)
	counters := map[wire.Slot]wire.Counter{}
	emit := func(n *node.Node, kind wire.Kind, claim wire.Claim, body []byte) {
		lane := wire.Slot{Sender: n.View().Self, Lane: kind.Lane()}
		counters[lane]++
		h := wire.Header{Kind: kind, Room: n.Room, Sender: lane.Sender, Counter: counters[lane], Epoch: first.Roster.Epoch(), Claim: claim}
		if kind == wire.Ack {
			h.Counter += wire.Counter(len(r.entries)) // past those of the founding
		}
		p, err := wire.Sign(n.Signer(), wire.Envelope(h, nil), body)
		if err != nil {
			r.err = err
			return
		}
		record := journal.Record{Type: journal.TypePacket, Packet: p.Raw}
		if kind == wire.Message {
			record.Position = c.Append(p.ID).N
		}
		for _, t := range r.transcripts {
			r.err = errors.Join(r.err, t.Write(record))
		}
	}
	ack := wire.Encode((&view.Body{Sealing: first.Roster.Epoch()}).Layout(wire.Ack))
	body, noise := make([]byte, textBytes+seal.Overhead), mathrand.NewChaCha8([32]byte{})
	for turn := 0; c.Head().N < length && r.err == nil; turn++ {
		claim := c.Head()
		for range min(burst, length-claim.N) {
			_, _ = noise.Read(body) // never fails
			emit(r.members[turn%len(r.members)], wire.Message, claim, body)
		}
		for _, n := range r.members {
			emit(n, wire.Ack, c.Head(), ack)
		}
	}
}
