// Package edbatch verifies many Ed25519 signatures at once, by the rules of
// ZIP-215. It accepts what ed25519consensus accepts, and is tested against it.
// It is faster when keys repeat, and when there are hundreds of signatures.
package edbatch

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha512"

	"filippo.io/edwards25519"
)

// Signed is a signature, and what it is to be checked against.
type Signed struct {
	Key                ed25519.PublicKey
	Message, Signature []byte
}

// Verify reports whether all the signatures are good. It checks the batch equation
//
//	[8]( -[Σ zᵢsᵢ]B + Σ [zᵢ]Rᵢ + Σ over keys A of [Σ zᵢkᵢ]A ) = 0
//
// with random 128-bit zᵢ. Where there are few signers, summing each key's scalars
// first leaves one point and a half-length scalar for each signature.
func Verify(all []Signed) bool {
	random := make([]byte, 16*len(all))
	_, _ = rand.Read(random) // never fails
	base := edwards25519.NewScalar()
	scalars, points := []*edwards25519.Scalar{base}, []*edwards25519.Point{edwards25519.NewGeneratorPoint()}
	sums := map[[ed25519.PublicKeySize]byte]*edwards25519.Scalar{}
	hash := sha512.New()
	var buf [sha512.Size]byte
	for i, signed := range all {
		if len(signed.Key) != ed25519.PublicKeySize || len(signed.Signature) != ed25519.SignatureSize {
			return false
		}
		key := [ed25519.PublicKeySize]byte(signed.Key)
		sum := sums[key]
		if sum == nil {
			a, err := new(edwards25519.Point).SetBytes(signed.Key)
			if err != nil {
				return false
			}
			sum = edwards25519.NewScalar()
			sums[key], scalars, points = sum, append(scalars, sum), append(points, a)
		}
		r, badR := new(edwards25519.Point).SetBytes(signed.Signature[:32])
		s, badS := new(edwards25519.Scalar).SetCanonicalBytes(signed.Signature[32:])
		if badR != nil || badS != nil {
			return false
		}
		var short [32]byte
		copy(short[:16], random[16*i:])
		z, _ := new(edwards25519.Scalar).SetCanonicalBytes(short[:]) // under 2^128
		hash.Reset()
		hash.Write(signed.Signature[:32])
		hash.Write(signed.Key)
		hash.Write(signed.Message)
		k, _ := new(edwards25519.Scalar).SetUniformBytes(hash.Sum(buf[:0])) // 64 bytes
		base.MultiplyAdd(z, s, base)
		sum.MultiplyAdd(z, k, sum)
		scalars, points = append(scalars, z), append(points, r)
	}
	base.Negate(base)
	total := sumOfMultiples(scalars, points)
	return total.MultByCofactor(total).Equal(edwards25519.NewIdentityPoint()) == 1
}
