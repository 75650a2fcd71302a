package membership_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	. "github.com/samepage-go/samepage/membership"
)

func TestInviteAdmitsOne(t *testing.T) {
	r, u := newRoom(t, "alice")
	secret := r.invite(u[0])
	bob, carol := r.newUser("bob"), r.newUser("carol")
	bob.Accept(secret)
	carol.Accept(secret)
	first, second := r.draft(bob), r.draft(carol)
	bob.uid = r.accept(bob, first).Target
	if r.send(carol, second) != nil || r.send(bob, first) != nil {
		t.Fatal("a used invite is honoured")
	}
	r.silent(carol)
	r.settle()
	r.did("add by 1")
}

func TestJoinRejections(t *testing.T) {
	stranger, alice := keyFor("stranger"), keyFor("user 0")
	key := wire.PublicKey(stranger)
	for name, tc := range map[string]struct {
		name    string
		key     wire.Key
		prover  []byte
		prepare func(*Roster)
		why     string
	}{
		"another's key": {"bob", key, alice, nil, "does not hold its key"},
		"weak key":      {"bob", wire.Key{1}, stranger, nil, "does not hold its key"},
		"taken name":    {"alice", key, stranger, nil, "the name is taken"},
		"taken key":     {"bob", wire.PublicKey(alice), alice, nil, "the key is in use"},
		"full room":     {"bob", key, stranger, (*Roster).Fill, "the room is full"},
		"no UIDs left":  {"bob", key, stranger, (*Roster).UseUpUIDs, "the room is full"},
	} {
		t.Run(name, func(t *testing.T) {
			r, u := newRoom(t, "alice")
			secret := r.invite(u[0])
			if tc.prepare != nil {
				tc.prepare(r.Roster)
			}
			members, request := len(r.Members()), JoinRequest(secret, tc.name, tc.key, tc.prover, nil)
			r.reject(u[0], request, tc.why)
			if len(r.Members()) != members || r.send(u[0], request) != nil {
				t.Error("the joiner got in, or its request can be replayed")
			}
		})
	}
}

func TestJoinerKeepsItsInviteWhileItsNameIsTaken(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	second := r.newUser("bob")
	second.Accept(r.invite(u[0]))
	r.silent(second)
	r.accept(u[1], Left.Draft(0))
	r.settle()
	if m := r.ByName("bob"); m == nil || m.UID != 3 || m.Since != 4 {
		t.Fatalf("the second bob is %+v, want UID 3 since epoch 4", m)
	}
}

func TestCommitterRefuses(t *testing.T) {
	for name, spoil := range map[string]func(*room){
		"an expired invite":  func(r *room) { r.ask("bob"); r.situation.Now = start.Add(time.Hour + 1) },
		"too long a Welcome": func(r *room) { r.ask("bob"); r.situation.MaxBody = 100 },
		"a bad key package": func(r *room) {
			bob := keyFor("bob")
			r.accept(r.users[0], JoinRequest(r.invite(r.users[0]), "bob", wire.PublicKey(bob), bob, []byte("junk")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, u := newRoom(t, "alice")
			spoil(r)
			if c := r.accept(u[0], r.draft(u[0])); c.Notice != Refuse || len(c.Removed) != 1 {
				t.Fatalf("alice sends %+v", c)
			}
			r.situation.MaxBody = 1 << 20
			if carol := r.ask("carol"); carol.uid != 3 {
				t.Errorf("carol gets UID %d, want 3", carol.uid)
			}
			r.settle()
			r.did("add by 1")
		})
	}
}

func TestInviteIsGoodUntilItExpires(t *testing.T) {
	r, u := newRoom(t, "alice")
	unused := wire.PublicKey(r.invite(u[0]))
	r.ask("bob")
	r.situation.Now = start.Add(time.Hour)
	r.settle()
	r.did("add by 1")
	if r.invite(u[0]); !r.Invited(unused) {
		t.Fatal("an invite is dropped early")
	}
	r.situation.Now = start.Add(time.Hour + 1)
	if r.invite(u[0]); r.Invited(unused) {
		t.Fatal("an expired invite outlasts a later one's making")
	}
}

func TestOnlyExpulsionRevokesInvites(t *testing.T) {
	for notice, survives := range map[Notice]bool{Expel: false, Evict: true, Left: true} {
		r, u := newRoom(t, "alice", "bob")
		alices, bobs := wire.PublicKey(r.invite(u[0])), wire.PublicKey(r.invite(u[1]))
		if notice == Left {
			r.accept(u[1], Left.Draft(0))
		} else {
			r.accept(u[0], notice.Draft(2))
		}
		r.settle()
		if !r.Invited(alices) || r.Invited(bobs) != survives {
			t.Errorf("after %s: alice's invite open %t, bob's %t", notice, r.Invited(alices), r.Invited(bobs))
		}
	}
}

func TestOneInviteTooManyEndsTheOldest(t *testing.T) {
	r, _ := newRoom(t, "alice")
	var keys []wire.Key
	for i := range MaxInvites + 1 {
		keys = append(keys, wire.PublicKey(keyFor(fmt.Sprint(i))))
		p := r.packet(1, invitation(keys[i], start))
		body, err := ParseBody(p)
		if err != nil || r.Apply(p, body).Rejected != "" {
			t.Fatalf("invite %d fails", i)
		}
	}
	if loaded := r.snapshot(); loaded.Invited(keys[0]) || !loaded.Invited(keys[1]) || !loaded.Invited(keys[MaxInvites]) {
		t.Fatal("the wrong invite ended")
	}
}
