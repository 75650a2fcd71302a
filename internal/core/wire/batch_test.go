package wire

import (
	"bytes"
	"crypto/sha512"
	"encoding/hex"
	"slices"
	"testing"

	"filippo.io/edwards25519"
)

// awkwardPoints returns every encoding of a point of small order, canonical or
// not, and some that are no point at all.
func awkwardPoints(t *testing.T) (encodings [][]byte, torsion *edwards25519.Point) {
	order8, _ := hex.DecodeString("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a")
	torsion, err := new(edwards25519.Point).SetBytes(order8)
	if err != nil {
		t.Fatal(err)
	}
	for p, i := edwards25519.NewIdentityPoint(), 0; i < 8; i++ {
		encodings = append(encodings, p.Add(p, torsion).Bytes())
	}
	for _, low := range []byte{0xed, 0xee, 0xef} { // y = p, p+1, p+2
		encodings = append(encodings, slices.Concat([]byte{low}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f}))
	}
	for _, e := range slices.Clone(encodings) {
		encodings = append(encodings, append(slices.Clone(e[:31]), e[31]^0x80))
	}
	slices.SortFunc(encodings, bytes.Compare)
	return slices.CompactFunc(encodings, bytes.Equal), torsion
}

// A signature on which the two disagreed would split a room.
func TestBatchAgreesWithTheLibraryOnEdgeCases(t *testing.T) {
	good := sample(t)
	accepted, refused := 0, 0
	compare := func(key Key, r, s []byte) {
		p, _ := Parse(slices.Concat(good.Raw[:len(good.Raw)-64], r, s))
		single := key.Verify(p.signed(), p.signature())
		if batch := allSigned([]*Packet{good, p, p}, []Key{PublicKey(signer), key, key}); batch != single {
			t.Errorf("key %x, signature %x: batch %v, single %v", key, p.signature(), batch, single)
		}
		if single {
			accepted++
		} else {
			refused++
		}
	}
	encodings, torsion := awkwardPoints(t)
	groupOrder, _ := hex.DecodeString("edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010")
	for _, a := range encodings {
		for _, r := range encodings {
			compare(Key(a), r, make([]byte, 32))
		}
		compare(Key(a), a, groupOrder) // zero, but not canonical
	}
	if accepted != 14*14 {
		t.Errorf("%d small-order signatures pass; ZIP-215 accepts 196", accepted)
	}

	// A real signature whose key and nonce both have a small-order part.
	secret, _ := new(edwards25519.Scalar).SetUniformBytes(bytes.Repeat([]byte{3}, 64))
	mixed := new(edwards25519.Point).ScalarBaseMult(secret)
	point := mixed.Add(mixed, torsion).Bytes()
	digest := sha512.Sum512(slices.Concat(point, point, good.signed()))
	k, _ := new(edwards25519.Scalar).SetUniformBytes(digest[:])
	compare(Key(point), point, k.MultiplyAdd(k, secret, secret).Bytes())
	if accepted != 14*14+1 {
		t.Error("the mixed-order signature does not pass")
	}

	for i := range 64 {
		signature := slices.Clone(good.signature())
		signature[i] ^= 4
		compare(PublicKey(signer), signature[:32], signature[32:])
	}
	if refused < 64 {
		t.Errorf("only %d were refused", refused)
	}
}

func TestErrorsInABatchDoNotCancelOut(t *testing.T) {
	one, _ := new(edwards25519.Scalar).SetCanonicalBytes(append([]byte{1}, make([]byte, 31)...))
	var packets []*Packet
	for _, shift := range []*edwards25519.Scalar{one, new(edwards25519.Scalar).Negate(one)} {
		p, _ := Parse(slices.Clone(sample(t).Raw))
		s, _ := new(edwards25519.Scalar).SetCanonicalBytes(p.signature()[32:])
		copy(p.signature()[32:], s.Add(s, shift).Bytes())
		packets = append(packets, p)
	}
	if allSigned(packets, []Key{PublicKey(signer), PublicKey(signer)}) {
		t.Error("two bad signatures pass together")
	}
}
