package membership_test

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
	. "github.com/samepage-go/samepage/membership"
)

func mlsRoom(t *testing.T, names ...string) (*room, []*user) {
	t.Helper()
	return newRoomWith(t, groupkeys.New, names...)
}

// spoil returns a pI whose commit or Welcome nobody can process.
func spoil(d Draft) Draft {
	pI := ReadPI(d)
	pI.Payload = []byte("junk")
	return pI.Draft()
}

func TestEveryEpochHasANewSecret(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	seen := map[Secret]bool{}
	for _, step := range []func(){
		func() {},
		func() { r.ask("carol") },
		func() { u[1].Rekey() },
		func() { r.accept(u[1], Expel.Draft(1)) },
		func() { r.ask("alice") },
	} {
		step()
		r.settle()
		secret, _ := u[1].Secret()
		seen[secret] = true
	}
	r.did("add by 1", "rekey by 2", "remove by 2", "add by 2")
	if len(seen) != 5 || r.Epoch() != 6 {
		t.Fatalf("%d secrets by epoch %d", len(seen), r.Epoch())
	}
}

func TestLongestNamesFit(t *testing.T) {
	r, u := mlsRoom(t, strings.Repeat("a", wire.MaxName), strings.Repeat("b", wire.MaxName))
	if offer, _, err := u[0].keys.Offer(); err != nil || len(offer) > MaxOffer {
		t.Fatalf("a key package takes %d bytes, of %d allowed: %v", len(offer), MaxOffer, err)
	}
	r.accept(u[0], spoil(r.rekey(u[0])))
	r.settle()
	r.did("rekey by 1", "reset by 2")
}

func TestJoinerUsesTheWelcomeThatWon(t *testing.T) {
	for _, abortWins := range []bool{true, false} {
		r, u := mlsRoom(t, "alice", "bob")
		alice, bob, carol := u[0], u[1], r.ask("carol")
		welcome := r.draft(alice)
		r.accept(alice, welcome)
		add := r.draft(alice)
		r.accept(bob, Away.Draft(alice.uid))
		abort := r.draft(bob)
		if _, keyed := carol.Secret(); keyed {
			t.Fatal("carol uses a Welcome before its Add")
		}
		if !abortWins {
			r.accept(alice, add)
			r.reject(bob, abort, "not the open one")
			r.settle()
			r.did("add by 1")
			continue
		}
		r.accept(bob, abort)
		r.accept(bob, r.draft(bob))
		r.reject(alice, add, "not the open one")
		r.reject(alice, welcome, "marked away")
		r.accept(bob, r.draft(bob))
		r.settle()
		r.did("add by 2")
	}
}

func TestBadCommitIsBlamedAndRepaired(t *testing.T) {
	// forge returns alice's rekey with another commit, which MLS itself accepts.
	forge := func(r *room, next Group, commit []byte, err error) Draft {
		if err != nil {
			r.Fatal(err)
		}
		pI := ReadPI(r.rekey(r.users[0]))
		pI.Payload, pI.Check = commit, next.Secret().Check()
		return pI.Draft()
	}
	for name, bad := range map[string]func(r *room, alice *user) Draft{
		"junk": func(r *room, alice *user) Draft { return spoil(r.rekey(alice)) },
		"another secret": func(r *room, alice *user) Draft {
			pI := ReadPI(r.rekey(alice))
			pI.Check[0] ^= 1
			return pI.Draft()
		},
		"adds an eavesdropper": func(r *room, alice *user) Draft {
			eve := keyFor("eve")
			offer, _, _ := groupkeys.New(wire.RoomID{1}, eve, "eve").Offer()
			next, _, commit, err := alice.Group().Add(Candidate{Identity: Identity{Name: "eve", Key: wire.PublicKey(eve)}, Offer: offer})
			return forge(r, next, commit, err)
		},
		"removes a member quietly": func(r *room, alice *user) Draft {
			next, commit, err := alice.Group().Remove(r.Member(3).Key)
			return forge(r, next, commit, err)
		},
		"keeps one that it says it removes": func(r *room, alice *user) Draft {
			r.accept(r.users[3], Left.Draft(0))
			next, commit, err := alice.Group().Rekey()
			pI := ReadPI(forge(r, next, commit, err))
			pI.Op, pI.Target = OpRemove, 4
			return pI.Draft()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, u := mlsRoom(t, "alice", "bob", "carol", "dave")
			r.accept(u[0], bad(r, u[0]))
			for _, victim := range u[1:] {
				if _, keyed := victim.Secret(); keyed {
					t.Fatalf("%s follows the commit", victim.name)
				}
			}
			first, second := r.draft(u[1]), r.draft(u[2])
			r.accept(u[1], first)
			r.reject(u[2], second, "not of the present group")
			r.ops = nil
			r.ask("erin")
			r.settle()
			r.did("add by 2")
			r.accused(1)
		})
	}
}

func TestBadWelcomeIsBlamedAndRepaired(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	r.ask("carol")
	r.accept(u[0], spoil(r.draft(u[0])))
	r.settle()
	r.did("add by 1", "reset by 3")
	r.accused(1)
}

func TestOnlyTheFirstUnreadableCommitIsBlamed(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	r.ask("carol")
	r.accept(u[0], spoil(r.draft(u[0])))
	r.accept(u[0], r.draft(u[0]))
	r.accept(u[1], r.rekey(u[1]))
	r.settle()
	r.did("add by 1", "rekey by 2", "reset by 3")
	r.accused(1)
}

func TestAccusedCommitterServesWhenAlone(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	r.accept(u[0], spoil(r.rekey(u[0])))
	r.settle()
	r.accept(u[1], Left.Draft(0))
	r.settle()
	r.did("rekey by 1", "reset by 2", "remove by 1")
}

func TestAccusationEndsWhenAnotherExpelsTheAccuser(t *testing.T) {
	for name, tc := range map[string]struct {
		act  func(r *room, alice, bob, carol *user)
		want []wire.UID
	}{
		"expelled":                {func(r *room, _, bob, carol *user) { r.accept(carol, Expel.Draft(bob.uid)) }, nil},
		"left out of a Restart":   {func(r *room, _, bob, carol *user) { r.restart(carol, r.snapshot(), bob.uid) }, nil},
		"expelled by the accused": {func(r *room, alice, bob, _ *user) { r.accept(alice, Expel.Draft(bob.uid)) }, []wire.UID{1}},
		"evicted":                 {func(r *room, _, bob, carol *user) { r.accept(carol, Evict.Draft(bob.uid)) }, []wire.UID{1}},
		"left":                    {func(r *room, _, bob, _ *user) { r.accept(bob, Left.Draft(0)) }, []wire.UID{1}},
	} {
		t.Run(name, func(t *testing.T) {
			r, u := newRoom(t, "alice", "bob", "carol")
			r.accept(u[0], spoil(r.rekey(u[0])))
			r.settle()
			r.accused(1)
			tc.act(r, u[0], u[1], u[2])
			r.settle()
			r.accused(tc.want...)
		})
	}
}

func TestKeylessCommitterResetsInTheWorksTurn(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	r.ask("carol")
	late := r.draft(u[0])
	r.accept(u[1], spoil(r.rekey(u[1])))
	r.reject(u[0], late, "does not follow")
	r.settle()
	r.did("rekey by 2", "reset by 1", "add by 1")
	r.accused(2)
}

func TestResetLeavesOutUnusableStandbys(t *testing.T) {
	for name, standby := range map[string]func(r *room, carol *user) []byte{
		"none":      func(*room, *user) []byte { return nil },
		"junk":      func(*room, *user) []byte { return []byte("junk") },
		"another's": func(r *room, _ *user) []byte { return r.Member(4).Standby() },
		"another name": func(_ *room, carol *user) []byte {
			offer, _, _ := groupkeys.New(wire.RoomID{1}, carol.signer, "dave").Offer()
			return offer
		},
		"a copy of alice's encryption key": func(r *room, carol *user) []byte {
			return withLeafKeyOf(r, r.Member(1).Standby(), r.Member(3).Standby(), carol.signer)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, u := mlsRoom(t, "alice", "bob", "carol", "dave")
			pI := ReadPI(r.rekey(u[2]))
			pI.Standby = standby(r, u[2])
			r.accept(u[2], spoil(pI.Draft()))
			if c := r.accept(u[1], r.draft(u[1])); len(c.Removed) != 1 || c.Removed[0].Name != "carol" {
				t.Fatalf("the reset removes %+v", c.Removed)
			}
			r.settle()
			r.did("rekey by 3", "reset by 2")
		})
	}
}

// withLeafKeyOf returns the key package own, validly signed, with the leaf's
// encryption key taken from other. The layout is RFC 9420's, section 10.
func withLeafKeyOf(r *room, other, own []byte, signer ed25519.PrivateKey) []byte {
	const (
		content   = 4          // after the MLSMessage header
		leaf      = 4 + 4 + 33 // after the version, the suite and the init key
		signature = 2 + 64     // with its length
		tail      = 1 + 2 + 64 // no extensions, and the package's signature
	)
	own = append([]byte(nil), own...)
	copy(own[leaf:leaf+33], other[leaf:])
	sign := func(label string, from, to int) {
		label = "MLS 1.0 " + label
		message := append(append([]byte{byte(len(label))}, label...), 0x40|byte((to-from)>>8), byte(to-from))
		copy(own[to+2:], ed25519.Sign(signer, append(message, own[from:to]...)))
	}
	sign("LeafNodeTBS", leaf, len(own)-tail-signature)
	sign("KeyPackageTBS", content, len(own)-signature)
	carol := Candidate{Identity: Identity{Name: "carol", Key: wire.PublicKey(signer)}, Offer: own}
	if _, _, unusable, err := r.users[1].keys.Found([]Candidate{carol}); err != nil || len(unusable) > 0 {
		r.Fatalf("the key package is not valid on its own: %v", err)
	}
	return own
}
