package chain_test

import (
	"crypto/ed25519"
	"fmt"
	"log"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/wire"
)

// The server swaps two packets for bob. His claim then differs from alice's
// chain, and their two signed claims prove that to anyone.
func Example() {
	alice := newReader("alice", 1, "hello", "pay 10", "cancel")
	bob := newReader("bob", 2, "hello", "cancel", "pay 10")

	fromBob := bob.testify()
	fmt.Println("differs:", alice.chain.Check(fromBob.Statement.Claim) == chain.Differs)

	_, first := alice.chain.Compare(bob.chain.Trail(3))
	fmt.Println("first at:", first)

	evidence := chain.Evidence{A: alice.testify(), B: fromBob}
	fmt.Println(evidence.Check())
	// Output:
	// differs: true
	// first at: 2
	// diverged 3 <nil>
}

// reader is one member. It is also its chain's History.
type reader struct {
	name   string
	uid    wire.UID
	chain  *chain.Chain
	hashes map[wire.Position]wire.ChainHash
}

func newReader(name string, uid wire.UID, packets ...string) *reader {
	r := &reader{name: name, uid: uid, hashes: map[wire.Position]wire.ChainHash{}}
	r.chain = chain.New(wire.Claim{}, r)
	for _, packet := range packets {
		head := r.chain.Append(wire.Identify([]byte(packet)))
		r.hashes[head.N] = head.Hash
	}
	return r
}

func (r *reader) Hash(n wire.Position) (wire.ChainHash, bool) {
	hash, kept := r.hashes[n]
	return hash, kept
}

// testify signs the chain's head. A real member keeps its key, and counts its packets.
func (r *reader) testify() chain.Testimony {
	_, signer, err := ed25519.GenerateKey(nil)
	if err != nil {
		log.Fatal(err)
	}
	ack, err := wire.Sign(signer, wire.Header{Kind: wire.Ack, Sender: r.uid, Counter: 1, Claim: r.chain.Head()}, nil, nil)
	if err != nil {
		log.Fatal(err)
	}
	return chain.Testimony{Name: r.name, Key: wire.PublicKey(signer), Statement: ack.Statement()}
}
