package view

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
)

// memory is a Log that keeps the chain hashes alone.
type memory map[wire.Position]wire.ChainHash

func (m memory) Record(_ *wire.Packet, at wire.Claim) { m[at.N] = at.Hash }
func (m memory) ID(wire.Slot) (wire.PacketID, bool)   { return wire.PacketID{}, false }
func (m memory) Hash(n wire.Position) (wire.ChainHash, bool) {
	hash, ok := m[n]
	return hash, ok
}

const alice, bob, stranger wire.UID = 1, 2, 3

func key(uid wire.UID) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(uid)}, ed25519.SeedSize))
}

// fixture is alice's view of a room of alice and bob, in which all is acked.
type fixture struct {
	*View
	t        testing.TB
	protocol wire.Protocol
	sent     map[wire.Slot]wire.Counter // by sender and lane
	packets  []*wire.Packet
}

func newFixture(t testing.TB, order membership.Order) *fixture {
	return fixtureOf(t, order, wire.Protocol2)
}

func fixtureOf(t testing.TB, order membership.Order, protocol wire.Protocol) *fixture {
	f := &fixture{View: New(wire.RoomID{1}, wire.PublicKey(key(alice)), memory{}), t: t, protocol: protocol, sent: map[wire.Slot]wire.Counter{}}
	actors := map[wire.UID]*membership.Actor{}
	for uid, name := range map[wire.UID]string{alice: "alice", bob: "bob"} {
		actors[uid] = membership.NewActor(fakekeys.New(f.Room, key(uid), name), key(uid), name)
	}
	apply := func(by wire.UID, d membership.Draft, err error) {
		if err != nil {
			t.Fatal(err)
		}
		h, signer := f.header(by, d.Kind), key(by)
		if d.Signer != nil {
			h, signer = f.header(0, d.Kind), d.Signer
			f.sent[wire.Slot{Sender: by}]--
		}
		change := f.step(f.sign(signer, h, d.Body), Chained).Change
		actors[alice].Observe(f.Roster, change)
		actors[bob].Observe(f.Roster, change)
	}
	genesis, err := actors[alice].Found(membership.Policy{Order: order}.WithDefaults())
	apply(alice, genesis, err)
	invite := membership.Invitation{Key: wire.PublicKey(key(9)), Issued: time.Unix(1, 0), Expires: time.Unix(2, 0)}
	apply(alice, membership.Draft{Kind: wire.Invite, Body: wire.Encode(invite.Code)}, nil)
	actors[bob].Accept(key(9))
	for _, by := range []wire.UID{bob, alice, alice} { // Join, Welcome, Add
		draft, _, err := actors[by].Next(f.Roster, membership.Situation{Now: invite.Issued, MaxBody: wire.MaxPacket})
		apply(by, draft, err)
	}
	f.step(f.ack(f.header(alice, wire.Ack), Body{}), Loose)
	f.step(f.ack(f.header(bob, wire.Ack), Body{}), Loose)
	f.want(chain.Consistent)
	return f
}

func (f *fixture) header(by wire.UID, kind wire.Kind) wire.Header {
	lane := wire.Slot{Sender: by, Lane: kind.Lane()}
	f.sent[lane]++
	return wire.Header{Protocol: f.protocol, Kind: kind, Room: f.Room, Sender: by, Counter: f.sent[lane], Epoch: f.Roster.Epoch(), Claim: f.Chain.Head()}
}

func (f *fixture) sign(signer ed25519.PrivateKey, h wire.Header, body []byte, parents ...wire.Parent) *wire.Packet {
	p, err := wire.Sign(signer, wire.Envelope(h, parents), body)
	if err != nil {
		f.t.Fatal(err)
	}
	return p
}

func (f *fixture) ack(h wire.Header, body Body) *wire.Packet {
	body.Protocol = h.Protocol
	return f.sign(key(h.Sender), h, wire.Encode(body.Layout(h.Kind)))
}

func (f *fixture) step(p *wire.Packet, want Fate) Result {
	f.t.Helper()
	r := f.Step(p)
	if f.packets = append(f.packets, p); r.Fate != want {
		f.t.Fatalf("the fate of %s #%d is %d, want %d", p.Kind, p.Counter, r.Fate, want)
	}
	return r
}

func (f *fixture) want(verdict chain.Verdict) {
	f.t.Helper()
	if got := f.Verdict(); got != verdict {
		f.t.Fatalf("the room is %s, want %s", got, verdict)
	}
}

func (f *fixture) state() []byte { return wire.Append(wire.Encode(f.Roster.Code), f.Code) }

func TestJunkAndDuplicatesLeaveNoTrace(t *testing.T) {
	f := newFixture(t, membership.OrderAll)
	before, good := f.state(), f.header(bob, wire.Message)
	edit := func(change func(*wire.Header)) *wire.Packet {
		h := good
		change(&h)
		return f.sign(key(h.Sender), h, nil)
	}
	for name, p := range map[string]*wire.Packet{
		"another room":          edit(func(h *wire.Header) { h.Room[1]++ }),
		"a stranger":            edit(func(h *wire.Header) { h.Sender = stranger }),
		"past the window":       edit(func(h *wire.Header) { h.Counter = wire.Window + 1 }),
		"a malformed body":      edit(func(h *wire.Header) { h.Kind = wire.Notice }),
		"a malformed ack":       edit(func(h *wire.Header) { h.Kind = wire.Ack }),
		"a malformed restart":   edit(func(h *wire.Header) { h.Kind = wire.Restart }),
		"another's signature":   f.sign(key(alice), good, nil),
		"parents in this order": f.sign(key(bob), good, nil, wire.Parent{Sender: alice, Counter: 1}),
		"a second genesis":      f.sign(key(alice), f.header(alice, wire.Genesis), f.packets[0].Body),
	} {
		if r := f.Step(p); r.Fate != Junk || !bytes.Equal(f.state(), before) {
			t.Errorf("%s: fate %d, or the state changed", name, r.Fate)
		}
	}
	for _, p := range f.packets {
		if r := f.Step(p); r.Fate == Chained || r.Fresh || !bytes.Equal(f.state(), before) {
			t.Errorf("a replayed %s has an effect", p.Kind)
		}
	}
	f.step(edit(func(*wire.Header) {}), Chained)
}

func TestAClaimAheadIsCheckedWhenWeGetThere(t *testing.T) {
	for _, honest := range []bool{true, false} {
		f := newFixture(t, membership.OrderAll)
		message, h := f.sign(key(alice), f.header(alice, wire.Message), nil), f.header(bob, wire.Ack)
		if h.Claim = chain.New(f.Chain.Head(), nil).Append(message.ID); !honest {
			h.Claim.Hash[0]++
		}
		f.step(f.ack(h, Body{}), Loose)
		f.want(chain.Unconfirmed)
		f.step(message, Chained)
		f.Step(f.ack(f.header(alice, wire.Ack), Body{}))
		f.want(map[bool]chain.Verdict{true: chain.Consistent, false: chain.Forked}[honest])
	}
}

func TestNothingExcusesAConflict(t *testing.T) {
	for name, prepare := range map[string]func(*fixture){
		"nothing":       func(*fixture) {},
		"a hole":        func(f *fixture) { f.Pause() },
		"an old hole":   func(f *fixture) { f.Pause(); f.Resume() },
		"a rollback":    func(f *fixture) { f.Rollback(3) },
		"an old excuse": func(f *fixture) { f.Gap() },
	} {
		f := newFixture(t, membership.OrderAll)
		prepare(f)
		h := f.header(bob, wire.Ack)
		h.Claim.Hash[0]++
		if f.Witness(f.ack(h, Body{}).Statement()); f.Verdict() != chain.Forked || !f.Halted() {
			t.Errorf("after %s, the room is %s", name, f.Verdict())
		}
	}
}

func TestAPausedViewIsNotConsistent(t *testing.T) {
	f := newFixture(t, membership.OrderAll)
	f.Pause()
	f.want(chain.Unconfirmed)
	f.Resume()
	f.want(chain.Consistent)
}

// stillLoads fails unless a view's state decodes, to the same bytes.
func stillLoads(t *testing.T, v *View) {
	for _, code := range [][2]func(*wire.Codec){{v.Code, New(v.Room, v.Owner, nil).Code}, {v.Roster.Code, new(membership.Roster).Code}} {
		if state := wire.Encode(code[0]); wire.Decode(state, code[1]) != nil || !bytes.Equal(wire.Encode(code[1]), state) {
			t.Error("the state would not load")
		}
	}
}

func FuzzSnapshot(f *testing.F) {
	room := newFixture(f, membership.OrderAll)
	f.Add(room.Snapshot())
	later := []*wire.Packet{room.sign(key(bob), room.header(bob, wire.Message), nil),
		room.sign(key(bob), room.header(bob, wire.Notice), membership.Expel.Draft(alice).Body)}
	f.Fuzz(func(t *testing.T, snapshot []byte) {
		v, err := FromAnchor(room.Room, room.Owner, Anchor{Snapshot: snapshot}, memory{})
		if err != nil || len(snapshot) == 0 {
			return
		}
		if !bytes.Equal(v.Snapshot(), snapshot) {
			t.Error("it encodes to other bytes")
		}
		for _, p := range append(room.packets, later...) {
			v.Step(p)
		}
		v.Verdict()
		stillLoads(t, v)
	})
}

// FuzzBody gives a view any body under a member's real signature.
func FuzzBody(f *testing.F) {
	room := newFixture(f, membership.OrderAll)
	statement := room.packets[0].Statement()
	witness := chain.Testimony{Key: room.Owner, Statement: statement}
	keys, err := membership.NewActor(fakekeys.New(room.Room, key(bob), "bob"), key(bob), "bob").Regroup(room.Roster, nil)
	if err != nil {
		f.Fatal(err)
	}
	full := Body{Asks: true, Answers: []Answer{{alice, 1, 5}}, Conflict: &statement, Trail: room.Chain.Trail(5),
		Snapshot: room.Snapshot(), Keys: keys, Evidence: &chain.Evidence{A: witness, B: witness}}
	for kind := wire.Ack; kind <= wire.Restart; kind++ {
		f.Add(uint8(kind), wire.Encode(full.Layout(kind)))
	}
	for _, p := range room.packets {
		f.Add(uint8(p.Kind), p.Body)
	}
	f.Fuzz(func(t *testing.T, number uint8, data []byte) {
		kind := wire.Kind(number)
		if kind < wire.Genesis || kind > wire.Restart || kind == wire.Join {
			return
		}
		if code := new(Body).Layout(kind); wire.Decode(data, code) == nil && !bytes.Equal(wire.Encode(code), data) {
			t.Error("it encodes to other bytes")
		}
		v, err := FromAnchor(room.Room, room.Owner, Anchor{Snapshot: full.Snapshot}, memory{})
		if err != nil {
			t.Fatal(err)
		}
		h := wire.Header{Kind: kind, Room: v.Room, Sender: bob, Counter: 1, Claim: v.Chain.Head()}
		if r := v.Step(room.sign(key(bob), h, data)); r.Recovery != nil {
			v = r.Recovery.View
		}
		v.Verdict()
		stillLoads(t, v)
	})
}

func TestANoteAheadCountsBeforeAnyPacketOfItsSigner(t *testing.T) {
	f := newFixture(t, membership.OrderAll)
	f.peers = f.peers[:1]
	note, err := wire.SignNote(key(bob), f.header(bob, wire.Ack), []wire.Claim{{N: f.Chain.Head().N + 1}})
	if err != nil || !f.Witness(note) {
		t.Fatal("the note changed nothing", err)
	}
	f.want(chain.Unconfirmed)
}
