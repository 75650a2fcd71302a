package check_test

import (
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/samepage-go/samepage/check"
)

func Example() {
	aliceKey, aliceSecret, _ := ed25519.GenerateKey(nil)
	_, bobSecret, _ := ed25519.GenerateKey(nil)
	alice, _ := check.New(check.Config{Group: []byte("team"), Name: "alice", Key: aliceSecret})
	bob, _ := check.New(check.Config{Group: []byte("team"), Name: "bob", Key: bobSecret})
	now := time.Now()
	if err := bob.Add(now, "alice", aliceKey); err != nil {
		log.Fatal(err)
	}

	// The server shows them the same packets in different orders.
	alice.Packet(now, []byte("sell"))
	alice.Packet(now, []byte("do not"))
	bob.Packet(now, []byte("do not"))
	bob.Packet(now, []byte("sell"))

	// Alice's claim reaches Bob by any route.
	if err := bob.Witness(now, alice.Claim()); err != nil {
		log.Fatal(err)
	}
	status := bob.Status(now)
	fmt.Println(status.Verdict, status.Alerts)
	// Output: forked [{fork alice 2}]
}
