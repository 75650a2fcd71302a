package membership_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
)

var start = time.Unix(1_000_000, 0)

type keyMaker func(wire.RoomID, ed25519.PrivateKey, string) membership.Keys

func keyFor(label string) ed25519.PrivateKey {
	seed := wire.Identify([]byte(label))
	return ed25519.NewKeyFromSeed(seed[:])
}

type user struct {
	*membership.Actor
	name   string
	signer ed25519.PrivateKey
	keys   membership.Keys
	uid    wire.UID
}

// reload takes the actor through its encoding, as a restart does.
func (u *user) reload(t testing.TB) {
	t.Helper()
	data := wire.Encode(u.Code)
	u.Actor = membership.NewActor(u.keys, u.signer, u.name)
	if err := wire.Decode(data, u.Code); err != nil {
		t.Fatalf("%s cannot be loaded: %v", u.name, err)
	}
}

// room is one log, which every user reads at once.
type room struct {
	testing.TB
	*membership.Roster
	newKeys   keyMaker
	users     []*user
	situation membership.Situation
	log       []*wire.Packet
	ops       []string // the completed operations, such as "rekey by 2"
}

// newRoom founds a room with fake keys, and adds the other names.
func newRoom(t testing.TB, names ...string) (*room, []*user) {
	t.Helper()
	return newRoomWith(t, fakekeys.New, names...)
}

func newRoomWith(t testing.TB, newKeys keyMaker, names ...string) (*room, []*user) {
	t.Helper()
	r := &room{TB: t, Roster: new(membership.Roster), newKeys: newKeys, situation: membership.Situation{Now: start, MaxBody: 1 << 20}}
	founder := r.newUser(names[0])
	genesis, err := founder.Found(membership.Policy{}.WithDefaults())
	if err != nil {
		t.Fatal(err)
	}
	founder.uid = 1
	r.accept(founder, genesis)
	for _, name := range names[1:] {
		r.ask(name)
		r.settle()
	}
	r.ops = nil
	return r, slices.Clone(r.users)
}

func (r *room) newUser(name string) *user {
	u := &user{name: name, signer: keyFor(fmt.Sprint("user ", len(r.users)))}
	u.keys = r.newKeys(wire.RoomID{1}, u.signer, name)
	u.Actor = membership.NewActor(u.keys, u.signer, name)
	r.users = append(r.users, u)
	return u
}

func invitation(key wire.Key, issued time.Time) membership.Draft {
	body := membership.Invitation{Key: key, Issued: issued, Expires: issued.Add(time.Hour)}
	return membership.Draft{Kind: wire.Invite, Body: wire.Encode(body.Code)}
}

func (r *room) invite(by *user) ed25519.PrivateKey {
	r.Helper()
	secret := keyFor(fmt.Sprint("invite ", len(r.log)))
	r.accept(by, invitation(wire.PublicKey(secret), r.situation.Now))
	return secret
}

// ask makes a pending joiner, invited by the committer.
func (r *room) ask(name string) *user {
	r.Helper()
	secret := r.invite(r.users[slices.IndexFunc(r.users, func(u *user) bool { return u.uid == r.Committer() })])
	u := r.newUser(name)
	u.Accept(secret)
	u.uid = r.accept(u, r.draft(u)).Target
	return u
}

func (r *room) next(u *user) (membership.Draft, bool) {
	r.Helper()
	d, ok, err := u.Next(r.Roster, r.situation)
	if err != nil {
		r.Fatalf("%s: %v", u.name, err)
	}
	return d, ok
}

func (r *room) draft(u *user) membership.Draft {
	r.Helper()
	d, ok := r.next(u)
	if !ok {
		r.Fatalf("%s has nothing to send", u.name)
	}
	return d
}

func (r *room) silent(u *user) {
	r.Helper()
	if d, ok := r.next(u); ok {
		r.Fatalf("%s sends a %s, and should send nothing", u.name, d.Kind)
	}
}

func (r *room) packet(sender wire.UID, d membership.Draft) *wire.Packet {
	p := &wire.Packet{Header: wire.Header{Kind: d.Kind, Sender: sender}, Body: d.Body, ID: wire.Identify(fmt.Append(nil, len(r.log), d.Body))}
	if d.Kind == wire.Join {
		p.Sender = 0
	}
	return p
}

// send orders a packet, and returns nil if it is junk.
func (r *room) send(u *user, d membership.Draft) *membership.Change {
	r.Helper()
	p := r.packet(u.uid, d)
	body, err := membership.ParseBody(p)
	if err != nil {
		r.Fatalf("%s's %s: %v", u.name, d.Kind, err)
	}
	signer := u.signer
	if d.Signer != nil {
		signer = d.Signer
	}
	if key, entitled := r.Signer(p, body); !entitled || key != wire.PublicKey(signer) {
		return nil
	}
	return r.observe(p, r.Apply(p, body))
}

// observe shows everyone a change, and restarts them all.
func (r *room) observe(p *wire.Packet, c *membership.Change) *membership.Change {
	r.Helper()
	r.log, r.Roster = append(r.log, p), r.snapshot()
	if c.NewEpoch() {
		r.ops = append(r.ops, fmt.Sprintf("%s by %d", c.Op, c.By))
	}
	for _, u := range r.users {
		u.Observe(r.Roster, c)
		u.reload(r)
	}
	return c
}

func (r *room) snapshot() *membership.Roster {
	r.Helper()
	copied := new(membership.Roster)
	if err := wire.Decode(wire.Encode(r.Code), copied.Code); err != nil {
		r.Fatalf("the roster cannot be loaded: %v", err)
	}
	return copied
}

func (r *room) accept(u *user, d membership.Draft) *membership.Change {
	r.Helper()
	c := r.send(u, d)
	if c == nil || c.Rejected != "" {
		r.Fatalf("%s's %s is not accepted: %+v", u.name, d.Kind, c)
	}
	return c
}

func (r *room) reject(u *user, d membership.Draft, why string) *membership.Change {
	r.Helper()
	epoch := r.Epoch()
	c := r.send(u, d)
	if c == nil || !strings.Contains(c.Rejected, why) || c.NewEpoch() || r.Epoch() != epoch {
		r.Fatalf("%s's %s: got %+v, want it rejected with %q", u.name, d.Kind, c, why)
	}
	return c
}

// rekey returns u's rekey, not yet ordered.
func (r *room) rekey(u *user) membership.Draft {
	r.Helper()
	u.Rekey()
	return r.draft(u)
}

// settle lets everyone send until nobody wants to, and requires one secret.
func (r *room) settle() {
	r.Helper()
	for round, busy := 0, true; busy; round++ {
		if busy = false; round == 20 {
			r.Fatalf("the room does not come to rest: %v", r.ops)
		}
		for _, u := range r.users {
			if d, ok := r.next(u); ok {
				busy = true
				r.send(u, d)
			}
		}
	}
	secrets := map[membership.Secret]bool{}
	for _, u := range r.users {
		secret, keyed := u.Secret()
		if member := r.ByKey(wire.PublicKey(u.signer)) != nil; keyed != member {
			r.Fatalf("%s: has keys %t, is a member %t", u.name, keyed, member)
		} else if member {
			secrets[secret] = true
		}
	}
	if len(secrets) != 1 || !r.Idle() || r.Stall().Member != 0 {
		r.Fatalf("at rest: %d secrets, idle %t, waiting for %d", len(secrets), r.Idle(), r.Stall().Member)
	}
}

// did requires these operations since the last call.
func (r *room) did(want ...string) {
	r.Helper()
	if !slices.Equal(r.ops, want) {
		r.Fatalf("operations %q, want %q", r.ops, want)
	}
	r.ops = nil
}

// accused requires that exactly these members stand accused.
func (r *room) accused(want ...wire.UID) {
	r.Helper()
	var got []wire.UID
	for _, m := range r.Members() {
		if m.AccusedBy != 0 {
			got = append(got, m.UID)
		}
	}
	if !slices.Equal(got, want) {
		r.Fatalf("accused %v, want %v", got, want)
	}
}

// restart begins the next era on the branch kept.
func (r *room) restart(leader *user, kept *membership.Roster, without ...wire.UID) *membership.Change {
	r.Helper()
	keys, err := leader.Regroup(kept, without)
	if err != nil {
		r.Fatal(err)
	}
	return r.follow(leader, kept, keys)
}

func (r *room) follow(leader *user, kept *membership.Roster, keys []byte) *membership.Change {
	r.Helper()
	leader.reload(r)
	p := r.packet(leader.uid, membership.Draft{Kind: wire.Restart, Body: keys})
	c, err := kept.Restart(p, keys)
	if err != nil {
		r.Fatal(err)
	}
	r.Roster = kept
	return r.observe(p, c)
}

// pI returns one on the last accepted pF, with no keys in it.
func (r *room) pI(op membership.Op, target wire.UID) membership.PI {
	return membership.PI{Previous: r.LastFinal(), Op: op, Target: target, Broken: r.Epoch()}
}

// busyRoom has a member going, a turn waiting, an invite open and a Welcome out.
func busyRoom(t testing.TB) *room {
	t.Helper()
	r, u := newRoom(t, "alice", "bob", "carol")
	r.accept(u[2], membership.Left.Draft(0))
	r.ask("dave")
	r.invite(u[1])
	r.accept(u[0], r.draft(u[0]))
	r.reject(u[1], r.rekey(u[1]), "accepted first")
	return r
}
