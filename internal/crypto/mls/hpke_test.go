package mls

import (
	"bytes"
	"errors"
	"testing"
)

func TestEachCiphertextHasItsOwnEphemeralKey(t *testing.T) {
	pair, context := deriveKeyPair(randomSecret()), []byte("context")
	s := newSealer(pathLabel, context)
	first, second := must(s.seal(pair.public[:], []byte("secret"))), must(s.seal(pair.public[:], []byte("secret")))
	if bytes.Equal(first.kemOutput, second.kemOutput) {
		t.Error("an ephemeral key was used twice")
	}
	for _, c := range []hpkeCiphertext{first, second} {
		plaintext, err := pair.decrypt(pathLabel, context, c)
		if noError(t, err); string(plaintext) != "secret" {
			t.Errorf("crypto/hpke read %q", plaintext)
		}
	}
}

func TestNothingIsSealedToAnUnusableKey(t *testing.T) {
	keys := [][]byte{nil, make([]byte, publicKeySize-1), bytes.Repeat([]byte{0xff}, publicKeySize)}
	for _, low := range lowOrderKeys {
		keys = append(keys, low[:])
	}
	for _, key := range keys {
		if _, err := newSealer(pathLabel, nil).seal(key, nil); !errors.Is(err, errPublicKey) {
			t.Errorf("key %x: %v", key, err)
		}
	}
}
