package membership_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	. "github.com/samepage-go/samepage/membership"
)

func TestRestartKeepsJoinersAndEndsTheRest(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob", "carol", "dave", "erin")
	alice, bob, carol, dave := u[0], u[1], u[2], u[3]
	alices, daves := wire.PublicKey(r.invite(alice)), wire.PublicKey(r.invite(dave))
	r.ask("frank")
	r.accept(carol, Left.Draft(0))
	r.accept(alice, r.draft(alice))
	r.reject(dave, r.rekey(dave), "accepted first")
	r.accept(alice, Away.Draft(bob.uid))

	c := r.restart(bob, r.snapshot(), dave.uid)
	if len(c.Removed) != 2 || r.ByName("carol") != nil || r.ByName("dave") != nil {
		t.Errorf("the Restart removes %+v, want carol and dave", c.Removed)
	}
	if r.Era() != 1 || r.Member(bob.uid).Away || !r.Invited(alices) || r.Invited(daves) {
		t.Errorf("era %d, bob away %t, alice's invite %t, dave's %t", r.Era(), r.Member(bob.uid).Away, r.Invited(alices), r.Invited(daves))
	}
	r.settle()
	r.did("reset by 2", "add by 1")
	r.accused()
}

func TestRestartTakesMembersBackToOlderStandbys(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	kept := r.snapshot()
	for range StandbysKept - 1 {
		r.accept(u[1], r.rekey(u[1]))
	}
	r.ops = nil
	r.restart(u[0], kept)
	r.settle()
	r.did("reset by 1")
}

func TestMembersThatLostTheirStandbysBlameNobody(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob", "carol")
	kept := r.snapshot()
	for range StandbysKept {
		r.accept(u[1], r.rekey(u[1]))
		r.accept(u[2], r.rekey(u[2]))
	}
	r.ops = nil
	r.restart(u[0], kept)
	r.settle()
	r.did("reset by 1", "reset by 2", "reset by 3")
	r.accused()
}

func TestRestartFromBeforeAnAdd(t *testing.T) {
	r, u := mlsRoom(t, "alice")
	bob := r.ask("bob")
	kept := r.snapshot()
	r.settle()
	r.restart(u[0], kept)
	if _, keyed := bob.Secret(); keyed {
		t.Fatal("bob keeps the keys of the abandoned branch")
	}
	r.settle()
	r.did("add by 1", "reset by 1", "add by 1")
}

func TestRestartFromBeforeAnAddAndManyRekeys(t *testing.T) {
	r, u := mlsRoom(t, "alice")
	bob := r.ask("bob")
	kept := r.snapshot()
	r.settle()
	for range StandbysKept {
		r.accept(bob, r.rekey(bob))
	}
	r.ops = nil
	r.restart(u[0], kept)
	r.settle()
	r.did("reset by 1", "add by 1", "reset by 2")
	r.accused()
}

func TestRestartOvertakenByItsAuthorsOwnRekey(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	rekey, kept := r.rekey(u[0]), r.snapshot()
	keys, err := u[0].Regroup(kept, nil)
	if err != nil {
		t.Fatal(err)
	}
	r.accept(u[0], rekey)
	r.follow(u[0], kept, keys)
	r.settle()
	r.did("rekey by 1", "reset by 1")
}

func TestUnreadableRestartIsBlamed(t *testing.T) {
	r, u := mlsRoom(t, "alice", "bob")
	r.follow(u[0], r.snapshot(), RestartKeys())
	r.accept(u[1], r.draft(u[1]))
	r.settle()
	r.accused(1)
}

func TestBadRestartsChangeNothing(t *testing.T) {
	for name, tc := range map[string]struct {
		sender    wire.UID
		keys      []byte
		lastEpoch bool
	}{
		"malformed keys":     {1, []byte{1}, false},
		"from a stranger":    {9, RestartKeys(), false},
		"from a joiner":      {4, RestartKeys(), false},
		"from a leaver":      {3, RestartKeys(), false},
		"without its sender": {1, RestartKeys(2, 1), false},
		"in the last epoch":  {1, RestartKeys(), true},
	} {
		r := busyRoom(t)
		if tc.lastEpoch {
			r.UseUpEpochs()
		}
		before := wire.Encode(r.Code)
		_, err := r.Restart(r.packet(tc.sender, Draft{Kind: wire.Restart}), tc.keys)
		if !errors.Is(err, wire.ErrMalformed) || !bytes.Equal(before, wire.Encode(r.Code)) {
			t.Errorf("%s: got %v, or the roster changed", name, err)
		}
	}
}
