package membership_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
	. "github.com/samepage-go/samepage/membership"
)

func (r *room) crowd(n int) (joiners []*user) {
	r.Helper()
	for range n {
		joiners = append(joiners, r.ask(fmt.Sprint("joiner", len(r.users))))
	}
	return joiners
}

func TestOneOperationTakesAllWhoWait(t *testing.T) {
	r, u := newRoomWith(t, groupkeys.New, "alice", "bob")
	joiners := r.crowd(4)
	if c := r.accept(u[0], r.draft(u[0])); len(c.Added) > 0 || !slices.Equal(c.Targets, []wire.UID{3, 4, 5, 6}) {
		t.Fatalf("the Welcome is %+v", c)
	}
	r.ask("late")
	r.settle()
	r.did("add by 1", "add by 1")
	for _, i := range []int{2, 0, 3} {
		r.accept(joiners[i], Left.Draft(0))
	}
	removal, _, _ := u[0].NextHolding(r.Roster, r.situation, Hold{From: 6})
	if c := r.accept(u[0], removal); !slices.Equal(c.Targets, []wire.UID{5, 3}) || len(c.Removed) != 2 {
		t.Fatalf("the removal is %+v", c)
	}
	if d, ok, _ := u[0].NextHolding(r.Roster, r.situation, Hold{From: 6}); ok {
		t.Fatalf("a %s for a removal that is put off", d.Kind)
	}
	r.settle()
	r.did("remove by 1", "remove by 1")
}

func TestABadKeyPackageFailsOnlyItsJoiner(t *testing.T) {
	r, u := newRoomWith(t, groupkeys.New, "alice")
	r.crowd(2)
	mallory := r.newUser("mallory")
	r.accept(mallory, JoinRequest(r.invite(u[0]), "mallory", wire.PublicKey(mallory.signer), mallory.signer, []byte("junk")))
	r.crowd(2)
	r.settle()
	r.did("add by 1")
	if by, why := mallory.Refused(); by != 1 || why.Reason != BadKeyPackage || len(r.Members()) != 5 {
		t.Fatalf("refused by %d for %+v, leaving %d members", by, why, len(r.Members()))
	}
}

func TestABatchIsSplitToFitTheServer(t *testing.T) {
	r, u := newRoomWith(t, groupkeys.New, "alice")
	r.crowd(12)
	r.situation.MaxBody = 3300
	for !r.Idle() {
		d := r.draft(u[0])
		if r.accept(u[0], d); len(d.Body) > r.situation.MaxBody {
			t.Fatalf("a %s of %d bytes", d.Kind, len(d.Body))
		}
	}
	if ops := len(r.ops); ops < 2 || ops > 6 || len(r.Members()) != 13 {
		t.Fatalf("%d operations, %d members", ops, len(r.Members()))
	}
	r.settle()
}

func TestABatchMustBeTheNextInLine(t *testing.T) {
	r, u := newRoom(t, "alice")
	joiners := r.crowd(3)
	for target, others := range map[wire.UID]uint32{2: 1, 3: 0, 4: 1, 5: 1<<32 - 1} {
		pI := r.pI(OpAdd, target)
		pI.Others = others
		r.reject(u[0], pI.Draft(), "not the next")
	}
	all := r.draft(u[0])
	r.accept(joiners[1], Left.Draft(0))
	r.reject(u[0], all, "not the next")
	r.settle()
	r.did("add by 1")
}

func TestProtocol1HasNoneOfTheAdditions(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	r.SpeakProtocol1()
	r.crowd(2)
	batch := r.pI(OpAdd, 4)
	batch.Others = 1
	additions := []Draft{batch.Draft(), sharedInvitation(keyFor("party"), 2), new(Roster).Refuse(3, Refusal{Reason: TooLarge}),
		Dismissal("carol"), r.Member(2).Readmission(), Withdrawal{Packet: wire.Parent{Counter: 9}}.Draft()}
	for _, d := range additions {
		if c := r.send(u[0], d); c != nil {
			t.Errorf("a %s of protocol 2 is chained: %+v", d.Kind, c)
		}
	}
	r.settle()
	r.did("add by 1", "add by 1")

	alices := wire.PublicKey(r.invite(u[0]))
	carol := r.ask("carol")
	r.situation.Now = start.Add(48 * time.Hour)
	r.invite(u[1])
	r.settle()
	if by, why := carol.Refused(); r.Invited(alices) || by != 1 || why.Reason != 0 {
		t.Errorf("alice's invite is open: %t; carol is refused by %d for %+v", r.Invited(alices), by, why)
	}
}

func sharedInvitation(secret ed25519.PrivateKey, uses uint32) Draft {
	body := SharedInvitation{Invitation{Key: wire.PublicKey(secret), Issued: start, Expires: start.Add(time.Hour)}, uses - 1, ""}
	return Draft{Kind: wire.Invite, Body: wire.Encode(body.Code)}
}

func TestAnInviteHasItsUsesAndNoMore(t *testing.T) {
	r, u := newRoom(t, "alice")
	secret := keyFor("party")
	r.accept(u[0], sharedInvitation(secret, 3))
	var requests []Draft
	for i := range 4 {
		joiner := r.newUser(fmt.Sprint("joiner", i))
		joiner.Accept(secret)
		requests = append(requests, r.draft(joiner))
	}
	for i, request := range requests {
		if c := r.send(r.users[i+1], request); (c != nil) != (i < 3) {
			t.Fatalf("request %d: %+v", i, c)
		}
		replay := r.log[len(r.log)-1]
		body, _ := ParseBody(replay)
		if _, entitled := r.Signer(replay, body); entitled {
			t.Fatalf("request %d can be replayed", i)
		}
	}
}

func TestCheckingJoinsTogetherChangesNoOutcome(t *testing.T) {
	for _, forged := range []bool{false, true} {
		r, u := newRoom(t, "alice")
		secret := keyFor("party")
		r.accept(u[0], sharedInvitation(secret, 3))
		var packets []*wire.Packet
		for _, name := range []string{"bob", "carol", "dave"} {
			prover := keyFor(name)
			if forged && name == "carol" {
				prover = secret
			}
			d := JoinRequest(secret, name, wire.PublicKey(keyFor(name)), prover, nil)
			signed, _ := wire.Sign(secret, wire.Envelope(wire.Header{Kind: wire.Join, Counter: 1}, nil), d.Body)
			p, _ := wire.Parse(signed.Raw)
			packets = append(packets, p)
		}
		VerifyJoins(packets)
		for i, p := range packets {
			body, _ := ParseBody(p)
			if c := r.Apply(p, body); (c.Rejected != "") != (forged && i == 1) || !p.Verify(wire.PublicKey(secret)) || p.Verify(wire.PublicKey(u[0].signer)) {
				t.Errorf("forged %t, Join %d: %+v", forged, i, c)
			}
		}
	}
}

func TestTailsHaveOneEncoding(t *testing.T) {
	r, _ := newRoom(t, "alice")
	for name, tc := range map[string]struct {
		Draft
		tail []byte
	}{
		"a batch of one":           {r.pI(OpAdd, 2).Draft(), []byte{0}},
		"a batch of rekeys":        {r.pI(OpRekey, 0).Draft(), []byte{1}},
		"a refusal with no reason": {Refuse.Draft(2), []byte{0, 0}},
		"a reason to be away":      {Away.Draft(2), []byte{1, 0}},
		"an invite's empty tail":   {invitation(wire.Key{}, start), []byte{0, 0}},
		"too many uses":            {invitation(wire.Key{}, start), []byte{0x80, 0x10, 0}},
		"an empty title":           {Draft{Kind: wire.Genesis, Body: r.log[0].Body}, []byte{0}},
	} {
		tc.Body = slices.Concat(tc.Body, tc.tail)
		if _, err := ParseBody(r.packet(1, tc.Draft)); err == nil {
			t.Errorf("%s is well formed", name)
		}
	}
}
