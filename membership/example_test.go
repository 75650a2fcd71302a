package membership_test

import (
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/wire"
)

// Alice founds a room and invites bob, who asks to join. Anyone who reads those
// three packets can tell who must do what next.
func Example() {
	var roster membership.Roster
	var counter wire.Counter
	// publish stands for the server, and for a member that reads it.
	publish := func(sender wire.UID, signer ed25519.PrivateKey, draft membership.Draft) {
		counter++
		header := wire.Header{Kind: draft.Kind, Sender: sender, Counter: counter}
		packet, err := wire.Sign(signer, header, nil, draft.Body)
		orExit(err)
		body, err := membership.ParseBody(packet)
		orExit(err)
		key, entitled := roster.Signer(packet, body)
		if entitled && packet.Verify(key) {
			roster.Apply(packet, body)
		}
	}
	aliceKey, bobKey, inviteKey := newKey(), newKey(), newKey()
	now := time.Now()

	alice := membership.NewActor(placeholderKeys{}, aliceKey, "alice")
	genesis, err := alice.Found(membership.Policy{}.WithDefaults())
	orExit(err)
	publish(1, aliceKey, genesis)

	invite := membership.Invitation{Key: wire.PublicKey(inviteKey), Issued: now, Expires: now.Add(time.Hour)}
	publish(1, aliceKey, membership.Draft{Kind: wire.Invite, Body: wire.Encode(invite.Code)})

	bob := membership.NewActor(placeholderKeys{}, bobKey, "bob")
	bob.Accept(inviteKey)
	join, _, err := bob.Next(&roster, membership.Situation{Now: now, MaxBody: 1 << 20})
	orExit(err)
	counter = 0 // bob's first packet
	publish(0, join.Signer, join)

	op, target := roster.Work()
	fmt.Println(roster.Member(roster.Committer()).Name, "must", op, roster.Member(target).Name)
	// Output: alice must add bob
}

// Two members begin an operation on the same state. The server's order decides.
func ExampleArbiter() {
	var arbiter membership.Arbiter
	state := arbiter.LastFinal()
	alices, bobs := wire.Identify([]byte("add carol")), wire.Identify([]byte("rekey"))

	fmt.Println("alice begins:", arbiter.Begin(alices, state))
	fmt.Println("bob begins:", arbiter.Begin(bobs, state))
	fmt.Println("alice ends:", arbiter.End(wire.Identify([]byte("carol is in")), alices))
	fmt.Println("bob tries again:", arbiter.Begin(wire.Identify([]byte("rekey again")), arbiter.LastFinal()))
	// Output:
	// alice begins: true
	// bob begins: false
	// alice ends: true
	// bob tries again: true
}

// placeholderKeys takes the place of a key agreement such as MLS, as far as the
// example needs one.
type placeholderKeys struct{ membership.Keys }

func (placeholderKeys) Offer() (offer, secret []byte, err error) {
	return []byte("key package"), []byte("its secret"), nil
}

func (placeholderKeys) Found([]membership.Candidate) (membership.Group, []byte, []int, error) {
	return nil, nil, nil, nil
}

func newKey() ed25519.PrivateKey {
	_, key, err := ed25519.GenerateKey(nil)
	orExit(err)
	return key
}

func orExit(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
