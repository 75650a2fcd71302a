package membership_test

import (
	"bytes"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	. "github.com/samepage-go/samepage/membership"
)

// Each case starts from alice, bob and carol, with dave and erin pending.
func TestRejections(t *testing.T) {
	const alice, bob, carol, dave, erin = 1, 2, 3, 4, 5
	type script struct {
		*room
		do func(wire.UID, Draft)
	}
	welcome := func(s script) { s.do(alice, s.draft(s.users[0])) }
	for _, tc := range []struct {
		name, why string
		last      func(s script) (wire.UID, Draft)
	}{
		{"invite from a leaver", "its sender is being removed", func(s script) (wire.UID, Draft) {
			s.do(bob, Left.Draft(0))
			return bob, invitation(wire.PublicKey(keyFor("x")), start)
		}},
		{"weak invite", "weak", func(script) (wire.UID, Draft) { return bob, invitation(wire.Key{1}, start) }},
		{"invite made twice", "already in use", func(s script) (wire.UID, Draft) {
			return bob, invitation(wire.PublicKey(s.invite(s.users[0])), start)
		}},
		{"expelling back", "its sender is being removed", func(s script) (wire.UID, Draft) {
			s.do(alice, Expel.Draft(bob))
			return bob, Expel.Draft(alice)
		}},
		{"stranger", "not in the room", func(script) (wire.UID, Draft) { return bob, Evict.Draft(99) }},
		{"away twice", "changes nothing", func(s script) (wire.UID, Draft) {
			s.do(bob, Away.Draft(alice))
			return carol, Away.Draft(alice)
		}},
		{"joiner away", "changes nothing", func(script) (wire.UID, Draft) { return bob, Away.Draft(dave) }},
		{"back from nowhere", "changes nothing", func(script) (wire.UID, Draft) { return bob, Back.Draft(0) }},
		{"refusal by another", "only the committer may refuse", func(script) (wire.UID, Draft) { return bob, Refuse.Draft(dave) }},
		{"refusal of a member", "only a pending joiner", func(script) (wire.UID, Draft) { return alice, Refuse.Draft(bob) }},
		{"removed twice", "already being removed", func(s script) (wire.UID, Draft) {
			s.do(carol, Left.Draft(0))
			return bob, Expel.Draft(carol)
		}},
		{"pI from a leaver", "its sender is being removed", func(s script) (wire.UID, Draft) {
			s.do(bob, Left.Draft(0))
			return bob, s.pI(OpRekey, 0).Draft()
		}},
		{"pI from one away", "marked away", func(s script) (wire.UID, Draft) {
			s.do(bob, Away.Draft(alice))
			return alice, s.pI(OpAdd, dave).Draft()
		}},
		{"add by another", "not the committer", func(s script) (wire.UID, Draft) { return bob, s.pI(OpAdd, dave).Draft() }},
		{"add out of order", "not the next pending", func(s script) (wire.UID, Draft) { return alice, s.pI(OpAdd, erin).Draft() }},
		{"remove before add", "not the next pending", func(s script) (wire.UID, Draft) {
			s.do(carol, Left.Draft(0))
			return alice, s.pI(OpRemove, carol).Draft()
		}},
		{"reset of a future epoch", "not of the present group", func(s script) (wire.UID, Draft) {
			pI := s.pI(OpReset, 0)
			pI.Broken++
			return bob, pI.Draft()
		}},
		{"reset without its sender", "leaves out its own sender", func(s script) (wire.UID, Draft) {
			pI := s.pI(OpReset, 0)
			pI.Dropped = []wire.UID{carol, bob}
			return bob, pI.Draft()
		}},
		{"last epoch", "no epochs left", func(s script) (wire.UID, Draft) {
			s.UseUpEpochs()
			return bob, s.pI(OpRekey, 0).Draft()
		}},
		{"pF with no pI", "not the open one", func(script) (wire.UID, Draft) { return alice, PF(wire.PacketID{}, Complete) }},
		{"pF of another pI", "not the open one", func(s script) (wire.UID, Draft) {
			welcome(s)
			return alice, PF(s.LastFinal(), Complete)
		}},
		{"pF from a leaver", "its sender is being removed", func(s script) (wire.UID, Draft) {
			welcome(s)
			s.do(bob, Expel.Draft(alice))
			return alice, PF(s.OpenPI(), Complete)
		}},
		{"abort by another", "only the committer may abort", func(s script) (wire.UID, Draft) {
			welcome(s)
			return bob, PF(s.OpenPI(), Abort)
		}},
		{"complete by another", "only the author", func(s script) (wire.UID, Draft) {
			welcome(s)
			s.do(bob, Away.Draft(alice))
			return bob, PF(s.OpenPI(), Complete)
		}},
		{"fail by another", "only the author", func(s script) (wire.UID, Draft) {
			welcome(s)
			return bob, PF(s.OpenPI(), Fail)
		}},
		{"joiner left", "the joiner has left", func(s script) (wire.UID, Draft) {
			welcome(s)
			s.do(dave, Left.Draft(0))
			return alice, PF(s.OpenPI(), Complete)
		}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r, _ := newRoom(t, "alice", "bob", "carol")
			r.ask("dave")
			r.ask("erin")
			sender, draft := tc.last(script{r, func(u wire.UID, d Draft) { r.accept(r.users[u-1], d) }})
			before := wire.Encode(r.Code)
			r.reject(r.users[sender-1], draft, tc.why)
			if !bytes.Equal(before, wire.Encode(r.Code)) {
				t.Error("the rejected packet changed the roster")
			}
		})
	}
}

func TestWhoMaySign(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	r.accept(u[1], Left.Draft(0))
	r.settle()
	joiner := r.ask("carol")
	genesis := Draft{Kind: wire.Genesis, Body: r.log[0].Body}
	for name, c := range map[string]*Change{
		"a second Genesis":   r.send(u[0], genesis),
		"a removed member":   r.send(u[1], Back.Draft(0)),
		"a joiner's notice":  r.send(joiner, Expel.Draft(1)),
		"a joiner's pI":      r.send(joiner, r.pI(OpRekey, 0).Draft()),
		"a joiner's invite":  r.send(joiner, invitation(wire.PublicKey(keyFor("x")), start)),
		"an uninvited guest": r.send(joiner, JoinRequest(keyFor("x"), "x", wire.PublicKey(keyFor("y")), keyFor("y"), nil)),
	} {
		if c != nil {
			t.Errorf("%s is not junk: %+v", name, c)
		}
	}
	if _, entitled := r.Signer(&wire.Packet{Header: wire.Header{Kind: wire.Message, Sender: joiner.uid}}, nil); entitled {
		t.Error("a joiner may send messages")
	}
	if c := r.accept(joiner, Left.Draft(0)); len(c.Removed) != 1 || !r.Idle() {
		t.Errorf("a joiner's withdrawal gives %+v", c)
	}
}

func TestOvertakenOperationsGoInTurn(t *testing.T) {
	r, u := newRoom(t, "alice", "bob", "carol")
	alice, bob, carol := u[0], u[1], u[2]
	first, second := r.rekey(bob), r.rekey(carol)
	r.accept(alice, r.rekey(alice))
	if c := r.reject(carol, second, "does not follow the last accepted pF"); !c.Overtaken {
		t.Error("carol is not told that she was overtaken")
	}
	r.reject(bob, first, "does not follow")
	if got := r.Stall().Member; got != carol.uid {
		t.Errorf("the room waits for %d, want carol", got)
	}
	r.silent(bob)
	r.reject(alice, r.rekey(alice), "an overtaken operation goes first")
	r.settle()
	r.did("rekey by 1", "rekey by 3", "rekey by 2", "rekey by 1")
	if !alice.Rekeyed(2) || !bob.Rekeyed(1) || bob.Rekeyed(bob.Rekey()) {
		t.Error("Rekeyed is wrong")
	}
	if got := r.Member(bob.uid).Overtaken; got != 1 {
		t.Errorf("bob was overtaken %d times, want 1", got)
	}
	r.settle()
	if got := r.Member(bob.uid).Overtaken; got != 0 {
		t.Errorf("after a win, bob's count is %d", got)
	}
}

func TestCommittersRekeyDoesNotTakeTheWorksTurn(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	alice, bob := u[0], u[1]
	r.ask("carol")
	late := r.draft(alice)
	r.accept(bob, r.rekey(bob))
	rekey := r.rekey(bob)
	r.reject(alice, late, "does not follow")
	r.accept(alice, Left.Draft(0))
	r.reject(bob, rekey, "an overtaken operation goes first")
	r.settle()
	r.did("rekey by 2", "add by 2", "rekey by 2", "remove by 2")
}

func TestAwayMemberLosesItsTurn(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	late := r.rekey(u[1])
	r.accept(u[0], r.rekey(u[0]))
	r.reject(u[1], late, "does not follow")
	r.accept(u[0], Away.Draft(2))
	r.accept(u[0], r.rekey(u[0]))
	r.settle()
	r.did("rekey by 1", "rekey by 1", "rekey by 2")
}

func TestTransientMemberStaysAwayUnlessNeeded(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	r.situation.Transient = true
	r.accept(u[1], Away.Draft(1))
	r.ask("carol")
	r.silent(u[0])
	r.accept(u[0], Away.Draft(2))
	if c := r.accept(u[0], r.draft(u[0])); c.Notice != Back {
		t.Fatalf("with nobody else to add carol, alice sends %+v", c)
	}
	r.settle()
	r.did("add by 1")
}

func TestHeldRemovalWaits(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	r.accept(u[0], Evict.Draft(2))
	r.situation.HoldRemove = true
	r.silent(u[0])
	r.situation.HoldRemove = false
	if c := r.accept(u[0], r.draft(u[0])); len(c.Removed) != 1 || c.Removed[0].Going != Evict {
		t.Fatalf("the removal gives %+v", c)
	}
	r.settle()
}
