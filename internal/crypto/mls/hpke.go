package mls

import (
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/hpke"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/cloudflare/circl/dh/x25519"
)

// The suite IDs of RFC 9180, for DHKEM(X25519), HKDF-SHA256 and AES-128-GCM.
const (
	kemSuite  = "HPKE-v1" + "KEM\x00\x20"
	hpkeSuite = "HPKE-v1" + "HPKE\x00\x20\x00\x01\x00\x01"
)

var kem = hpke.DHKEM(ecdh.X25519())

type hpkeCiphertext struct{ kemOutput, ciphertext []byte }

func readCiphertext(r *reader) hpkeCiphertext { return hpkeCiphertext{r.vec(), r.vec()} }

func (c hpkeCiphertext) appendTo(b []byte) []byte {
	return appendVec(appendVec(b, c.kemOutput), c.ciphertext)
}

// A sealer encrypts to any number of keys under one label and context, in the
// base mode of RFC 9180. Each ciphertext has an ephemeral key of its own.
//
// crypto/hpke, which decrypts them, would hash the context again for each
// recipient. In a Welcome the context is the whole encrypted tree.
type sealer struct{ scheduleContext []byte }

func newSealer(label string, context []byte) sealer {
	const modeBase = 0
	pskID := labeledExtract(hpkeSuite, nil, "psk_id_hash", nil)
	info := labeledExtract(hpkeSuite, nil, "info_hash", labeled(nil, label, context))
	return sealer{slices.Concat([]byte{modeBase}, pskID, info)}
}

// seal follows sections 4.1 and 5.1 of RFC 9180.
func (s sealer) seal(public, plaintext []byte) (hpkeCiphertext, error) {
	ephemeral, dh, err := exchange(public)
	if err != nil {
		return hpkeCiphertext{}, err
	}
	prk := labeledExtract(kemSuite, nil, "eae_prk", dh)
	shared := labeledExpand(kemSuite, prk, "shared_secret", slices.Concat(ephemeral, public), hashSize)
	prk = labeledExtract(hpkeSuite, shared, "secret", nil)
	key := labeledExpand(hpkeSuite, prk, "key", s.scheduleContext, aeadKeySize)
	nonce := labeledExpand(hpkeSuite, prk, "base_nonce", s.scheduleContext, aeadNonceSize)
	return hpkeCiphertext{ephemeral, newAEAD(key).Seal(nil, nonce, plaintext, nil)}, nil
}

// exchange returns a new X25519 public key, and the secret that it shares with public.
func exchange(public []byte) (ephemeral, dh []byte, err error) {
	if err := checkPublicKey(public); err != nil {
		return nil, nil, err
	}
	private := x25519.Key(randomSecret())
	var ours, shared x25519.Key
	x25519.KeyGen(&ours, &private)
	if !x25519.Shared(&shared, &private, (*x25519.Key)(public)) {
		return nil, nil, fmt.Errorf("%w: low order", errPublicKey)
	}
	return ours[:], shared[:], nil
}

func labeledExtract(suite string, salt []byte, label string, ikm []byte) []byte {
	return must(hkdf.Extract(sha256.New, slices.Concat([]byte(suite), []byte(label), ikm), salt))
}

func labeledExpand(suite string, prk []byte, label string, info []byte, length int) []byte {
	return must(hkdf.Expand(sha256.New, prk, string(appendU16(nil, uint16(length)))+suite+label+string(info), length))
}

func (k keyPair) decrypt(label string, context []byte, c hpkeCiphertext) ([]byte, error) {
	key := must(kem.NewPrivateKey(k.private[:]))
	r, err := hpke.NewRecipient(c.kemOutput, key, hpke.HKDFSHA256(), hpke.AES128GCM(), labeled(nil, label, context))
	if err != nil {
		return nil, fmt.Errorf("%w %s: %w", errDecrypt, label, err)
	}
	plaintext, err := r.Open(nil, c.ciphertext)
	if err != nil {
		return nil, fmt.Errorf("%w %s: %w", errDecrypt, label, err)
	}
	return plaintext, nil
}
