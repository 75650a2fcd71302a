package membership_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	. "github.com/samepage-go/samepage/membership"
)

func TestLyingSnapshotsAreRefused(t *testing.T) {
	r := busyRoom(t)
	for name, lie := range Lies {
		spoilt := r.snapshot()
		lie(spoilt)
		if wire.Decode(wire.Encode(spoilt.Code), new(Roster).Code) == nil {
			t.Errorf("%s: the snapshot decodes", name)
		}
	}
}

func TestCutSnapshotsAreRefused(t *testing.T) {
	data := wire.Encode(busyRoom(t).Code)
	for n := range data {
		if wire.Decode(data[:n], new(Roster).Code) == nil {
			t.Errorf("%d of %d bytes decode", n, len(data))
		}
	}
}

// An anchor may say that we are a member before we have any keys.
func TestMemberOfALyingSnapshotResetsOnce(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	u[1].Actor = NewActor(u[1].keys, u[1].signer, u[1].name)
	r.settle()
	r.did("reset by 2")
	r.accused()
}

func TestJoinerWithALyingSnapshotLeaves(t *testing.T) {
	for _, welcomeOpens := range []bool{true, false} {
		r, u := mlsRoom(t, "alice", "bob")
		carol := r.ask("carol")
		r.users = u
		carols := *r
		carols.Roster, carols.users = r.snapshot(), []*user{carol}
		carols.Omit(2)
		both := func(from *user, d Draft) *Change {
			carols.accept(from, d)
			return r.accept(from, d)
		}
		if welcomeOpens {
			both(u[0], r.draft(u[0]))
			both(u[0], r.draft(u[0]))
		} else {
			both(u[0], spoil(r.draft(u[0])))
			both(u[0], r.draft(u[0]))
			both(carol, carols.draft(carol))
			both(u[0], r.draft(u[0]))
		}
		if c := both(carol, carols.draft(carol)); c.Notice != Left {
			t.Fatalf("carol sends %+v, and should leave", c)
		}
		carols.silent(carol)
		r.settle()
	}
}

func TestMalformedBodies(t *testing.T) {
	for name, d := range map[string]Draft{
		"no such notice":        Notice(8).Draft(1),
		"notice 0":              Notice(0).Draft(1),
		"leaving for another":   Left.Draft(2),
		"expelling nobody":      Expel.Draft(0),
		"no such operation":     PI{Op: 5}.Draft(),
		"a rekey with a target": PI{Op: OpRekey, Target: 1}.Draft(),
		"a long standby":        PI{Op: OpRekey, Standby: make([]byte, MaxOffer+1)}.Draft(),
		"no such outcome":       PF(wire.PacketID{}, 4),
		"a nameless joiner":     JoinRequest(keyFor("x"), "", wire.Key{}, keyFor("y"), nil),
		"a byte too many":       {Kind: wire.Notice, Body: append(Back.Draft(0).Body, 0)},
		"another lane":          {Kind: wire.Message},
	} {
		if _, err := ParseBody(&wire.Packet{Header: wire.Header{Kind: d.Kind}, Body: d.Body}); err == nil {
			t.Errorf("%s parses", name)
		}
	}
}

func FuzzParseBody(f *testing.F) {
	for _, p := range busyRoom(f).log {
		f.Add(uint8(p.Kind), p.Body)
	}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		body, err := ParseBody(&wire.Packet{Header: wire.Header{Kind: wire.Kind(kind)}, Body: data})
		if err == nil && !bytes.Equal(body.Encode(wire.Kind(kind)), data) {
			t.Fatal("the body encodes to other bytes")
		}
	})
}

// FuzzRoster plays a script of well-formed packets on any roster that decodes.
// Nothing may panic, and every roster on the way must decode in its turn.
func FuzzRoster(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	quiet, _ := newRoom(f, "alice", "bob")
	last := quiet.snapshot()
	last.UseUpUIDs()
	last.UseUpEpochs()
	for _, seed := range []*Roster{new(Roster), quiet.Roster, last, busyRoom(f).Roster} {
		for range 12 {
			script := make([]byte, 4*40)
			_, _ = random.Read(script) // never fails
			f.Add(wire.Encode(seed.Code), script)
		}
	}
	f.Fuzz(func(t *testing.T, snapshot, script []byte) {
		roster := new(Roster)
		if wire.Decode(snapshot, roster.Code) != nil {
			return
		}
		if !bytes.Equal(wire.Encode(roster.Code), snapshot) {
			t.Fatal("the roster encodes to other bytes")
		}
		r := busyRoom(t)
		r.newUser("erin")
		for r.Roster = roster; len(script) >= 4; script = script[4:] {
			r.play(script[0], r.users[int(script[1])%len(r.users)], wire.UID(script[2]%7), script[3])
		}
	})
}

// play orders one packet, honest or not, if u may send it.
func (r *room) play(what byte, u *user, target wire.UID, detail byte) {
	u.uid = 1
	if m := r.ByKey(wire.PublicKey(u.signer)); m != nil {
		u.uid = m.UID
	}
	_, _ = r.Stall(), r.Idle()
	invite := keyFor(string(rune(detail % 2)))
	switch what % 12 {
	case 0:
		r.send(u, invitation(wire.PublicKey(invite), start))
	case 1:
		key := wire.PublicKey(u.signer)
		r.send(u, JoinRequest(invite, u.name, key, u.signer, key[:7+target%2]))
	case 2:
		notice := Notice(detail%7 + 1)
		if target++; notice == Back || notice == Part || notice == Left {
			target = 0
		}
		r.send(u, notice.Draft(target))
	case 3:
		pI := r.pI(Op(detail%4+1), target)
		if pI.Dropped = []wire.UID{wire.UID(detail / 16)}; pI.Op == OpRekey {
			pI.Target = 0
		}
		pI.Previous[0] ^= detail & 4
		r.send(u, pI.Draft())
	case 4:
		r.send(u, PF(r.OpenPI(), Outcome(detail%3+1)))
	case 5:
		keys, _ := u.Regroup(r.Roster, []wire.UID{target})
		p := r.packet(u.uid, Draft{Kind: wire.Restart})
		if c, err := r.Restart(p, keys); err == nil {
			r.observe(p, c)
		}
	case 6:
		u.Rekey()
	case 7:
		r.send(u, Draft{Kind: wire.Genesis, Body: r.log[0].Body})
	default:
		if d, ok, err := u.Next(r.Roster, r.situation); ok && err == nil {
			r.send(u, d)
		}
	}
}
