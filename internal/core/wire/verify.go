package wire

import (
	"crypto/ed25519"
	"encoding/hex"
	"sync"

	"filippo.io/edwards25519"
	"github.com/hdevalence/ed25519consensus"
	"github.com/zeebo/blake3"
)

// PublicKey returns the public half of signer.
func PublicKey(signer ed25519.PrivateKey) Key { return Key(signer[ed25519.SeedSize:]) }

// Verify checks a signature by the rules of ZIP-215, under which single and
// batch verification agree on every input.
func (k Key) Verify(message, signature []byte) bool {
	return ed25519consensus.Verify(k[:], message, signature)
}

// Usable reports whether k is a curve point of large order. Anyone can sign
// for the other keys.
func (k Key) Usable() bool {
	p, err := new(edwards25519.Point).SetBytes(k[:])
	return err == nil && p.MultByCofactor(p).Equal(edwards25519.NewIdentityPoint()) == 0
}

// Fingerprint is a key's short name, for people to compare.
func (k Key) Fingerprint() string {
	h, _ := fingerprinters.Get().(*blake3.Hasher)
	defer fingerprinters.Put(h)
	h.Reset()
	_, _ = h.Write(k[:]) // never fails
	return hex.EncodeToString(h.Sum(nil)[:16])
}

// fingerprinters spares every member of every status a hasher, which takes kilobytes.
var fingerprinters = sync.Pool{New: func() any { return blake3.NewDeriveKey("samepage key fingerprint v1") }}

// Verify reports whether key signed the packet, and remembers the answer.
func (p *Packet) Verify(key Key) bool {
	if !p.checked || p.checkedKey != key {
		p.checkedKey, p.checked, p.valid = key, true, key.Verify(p.signed(), p.signature())
	}
	return p.valid
}
