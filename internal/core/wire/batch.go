package wire

import (
	"crypto/rand"
	"crypto/sha512"

	"filippo.io/edwards25519"
)

// VerifyBatch does the work of packets[i].Verify(keys[i]) for every i, in
// about a third of the time. Verify then gives each answer at no cost.
func VerifyBatch(packets []*Packet, keys []Key) {
	all := len(packets) > 1 && allSigned(packets, keys)
	for i, p := range packets {
		if all {
			p.checkedKey, p.checked, p.valid = keys[i], true, true
		}
		p.Verify(keys[i])
	}
}

// Signed is a signature, and what it is to be checked against.
type Signed struct {
	Key                Key
	Message, Signature []byte
}

// VerifyProofs is like VerifyBatch for packets whose bodies hold a second
// signature, proofs[i]. If any is bad it does nothing, and leaves the work to
// Verify and VerifyProof.
func VerifyProofs(packets []*Packet, keys []Key, proofs []Signed) {
	if len(packets) > 0 && allSigned(packets, keys, proofs...) {
		for i, p := range packets {
			p.checkedKey, p.checked, p.valid, p.proven = keys[i], true, true, true
		}
	}
}

// VerifyProof checks the second signature in a packet's body, unless VerifyProofs has.
func (p *Packet) VerifyProof(proof Signed) bool {
	return p.proven || proof.Key.Verify(proof.Message, proof.Signature)
}

// allSigned checks the ZIP-215 batch equation for keys[i] on packets[i], and more:
//
//	[8]( -[Σ zᵢsᵢ]B + Σ [zᵢ]Rᵢ + Σ over keys A of [Σ zᵢkᵢ]A ) = 0
//
// with random 128-bit zᵢ. It is ed25519consensus's equation, and is tested
// against it. A room has few senders, so summing each key's scalars first leaves
// one point and a half-length scalar for each packet, which halves the work.
func allSigned(packets []*Packet, keys []Key, more ...Signed) bool {
	all := append(make([]Signed, 0, len(more)+len(packets)), more...)
	for i, p := range packets {
		all = append(all, Signed{keys[i], p.signed(), p.signature()})
	}
	random := make([]byte, 16*len(all))
	_, _ = rand.Read(random) // never fails
	base := edwards25519.NewScalar()
	scalars, points := []*edwards25519.Scalar{base}, []*edwards25519.Point{edwards25519.NewGeneratorPoint()}
	sums := map[Key]*edwards25519.Scalar{}
	hash := sha512.New()
	for i := range all {
		key, signature := &all[i].Key, all[i].Signature
		sum := sums[*key]
		if sum == nil {
			a, err := new(edwards25519.Point).SetBytes(key[:])
			if err != nil {
				return false
			}
			sum = edwards25519.NewScalar()
			sums[*key], scalars, points = sum, append(scalars, sum), append(points, a)
		}
		r, badR := new(edwards25519.Point).SetBytes(signature[:32])
		s, badS := new(edwards25519.Scalar).SetCanonicalBytes(signature[32:])
		if badR != nil || badS != nil {
			return false
		}
		var buf [64]byte
		copy(buf[:16], random[16*i:])
		z, _ := new(edwards25519.Scalar).SetCanonicalBytes(buf[:32]) // under 2^128
		hash.Reset()
		hash.Write(signature[:32])
		hash.Write(key[:])
		hash.Write(all[i].Message)
		k, _ := new(edwards25519.Scalar).SetUniformBytes(hash.Sum(buf[:0])) // 64 bytes
		base.MultiplyAdd(z, s, base)
		sum.MultiplyAdd(z, k, sum)
		scalars, points = append(scalars, z), append(points, r)
	}
	base.Negate(base)
	total := new(edwards25519.Point).VarTimeMultiScalarMult(scalars, points)
	return total.MultByCofactor(total).Equal(edwards25519.NewIdentityPoint()) == 1
}
