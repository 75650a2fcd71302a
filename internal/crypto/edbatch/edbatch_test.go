package edbatch

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"

	"filippo.io/edwards25519"
	"github.com/hdevalence/ed25519consensus"
)

func signedBy(signers, n int) []Signed {
	all := make([]Signed, n)
	for i := range all {
		key := ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%32d", i%signers))
		message := fmt.Append(nil, "message ", i)
		all[i] = Signed{key.Public().(ed25519.PublicKey), message, ed25519.Sign(key, message)}
	}
	return all
}

func TestOneSignatureDecidesAsItDoesAlone(t *testing.T) {
	flip := func(b []byte, at int, bits byte) []byte {
		b = bytes.Clone(b)
		b[at] ^= bits
		return b
	}
	s := signedBy(1, 1)[0]
	orderEight, _ := hex.DecodeString("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a")
	unreduced, _ := hex.DecodeString("eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f")
	noPoint, zero := append([]byte{2}, make([]byte, 31)...), make([]byte, 32)
	cases := map[string]struct {
		Signed
		good bool
	}{
		"good":          {s, true},
		"small order":   {Signed{orderEight, s.Message, slices.Concat(orderEight, zero)}, true},
		"unreduced":     {Signed{unreduced, s.Message, slices.Concat(unreduced, zero)}, true},
		"message":       {Signed{s.Key, flip(s.Message, 0, 1), s.Signature}, false},
		"another key":   {Signed{signedBy(2, 2)[1].Key, s.Message, s.Signature}, false},
		"negated R":     {Signed{s.Key, s.Message, flip(s.Signature, 31, 0x80)}, false},
		"s":             {Signed{s.Key, s.Message, flip(s.Signature, 32, 1)}, false},
		"s too large":   {Signed{s.Key, s.Message, flip(s.Signature, 63, 0x80)}, false},
		"key off curve": {Signed{noPoint, s.Message, s.Signature}, false},
		"R off curve":   {Signed{s.Key, s.Message, slices.Concat(noPoint, s.Signature[32:])}, false},
		"short key":     {Signed{s.Key[1:], s.Message, s.Signature}, false},
		"cut short":     {Signed{s.Key, s.Message, s.Signature[:63]}, false},
	}
	batches := [][]Signed{nil, signedBy(3, 20), signedBy(manyPoints/2, manyPoints/2)}
	for name, c := range cases {
		if alone := ed25519consensus.Verify(c.Key, c.Message, c.Signature); alone != c.good {
			t.Errorf("%s: ed25519consensus says %v", name, alone)
		}
		for _, others := range batches {
			if got := Verify(slices.Insert(slices.Clone(others), len(others)/2, c.Signed)); got != c.good {
				t.Errorf("%s among %d: got %v", name, len(others), got)
			}
		}
	}
}

func TestErrorsDoNotCancel(t *testing.T) {
	for _, n := range []int{2, manyPoints} {
		all := signedBy(1, n)
		a, b := all[0].Signature, all[1].Signature
		all[0].Signature, all[1].Signature = slices.Concat(a[:32], b[32:]), slices.Concat(b[:32], a[32:])
		if Verify(all) {
			t.Errorf("a batch of %d passed with two scalars swapped", n)
		}
	}
}

func TestBucketsGiveTheLibrarysSum(t *testing.T) {
	random := func() *edwards25519.Scalar {
		var wide [64]byte
		_, _ = rand.Read(wide[:])
		s, _ := edwards25519.NewScalar().SetUniformBytes(wide[:])
		return s
	}
	one, _ := edwards25519.NewScalar().SetCanonicalBytes(append([]byte{1}, make([]byte, 31)...))
	scalars := []*edwards25519.Scalar{one, edwards25519.NewScalar().Negate(one)}
	for _, b := range []byte{0, 0x7f, 0x80, 0xff} { // the edges of a digit, and the longest carries
		s, err := edwards25519.NewScalar().SetCanonicalBytes(append(bytes.Repeat([]byte{b}, 31), b&0xf))
		if err != nil {
			t.Fatal(err)
		}
		scalars = append(scalars, s)
	}
	for len(scalars) < manyPoints {
		scalars = append(scalars, random())
	}
	points := make([]*edwards25519.Point, len(scalars))
	for i := range points {
		points[i] = new(edwards25519.Point).ScalarBaseMult(random())
	}
	if want := edwards25519.NewIdentityPoint().VarTimeMultiScalarMult(scalars, points); sumOfMultiples(scalars, points).Equal(want) != 1 {
		t.Error("the sums differ")
	}
}
