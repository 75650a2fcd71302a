package mls

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
)

const (
	protocolVersion = 1 // mls10
	cipherSuite     = 1 // MLS_128_DHKEMX25519_AES128GCM_SHA256_Ed25519

	hashSize      = sha256.Size
	publicKeySize = 32
	aeadKeySize   = 16
	aeadNonceSize = 12
	labelPrefix   = "MLS 1.0 "
)

type (
	secret [hashSize]byte
	digest [hashSize]byte
)

// must unwraps a call that fails only on sizes which this package fixes.
func must[T any](v T, err error) T {
	if err != nil {
		panic("mls: " + err.Error())
	}
	return v
}

func randomSecret() (s secret) {
	must(rand.Read(s[:]))
	return s
}

func refHash(label string, value []byte) digest {
	return sha256.Sum256(appendVec(appendVec(nil, label), value))
}

func mac(key secret, data []byte) []byte {
	h := hmac.New(sha256.New, key[:])
	h.Write(data)
	return h.Sum(nil)
}

func extract(salt secret, ikm []byte) secret {
	return secret(must(hkdf.Extract(sha256.New, ikm, salt[:])))
}

// labeled appends the label and content pair that signing, encryption and key
// derivation all take.
func labeled(b []byte, label string, content []byte) []byte {
	return appendVec(appendVec(b, labelPrefix+label), content)
}

func (s secret) expand(label string, context []byte, length int) []byte {
	info := labeled(appendU16(nil, uint16(length)), label, context)
	return must(hkdf.Expand(sha256.New, s[:], string(info), length))
}

func (s secret) derive(label string) secret {
	return secret(s.expand(label, nil, hashSize))
}

func newAEAD(key []byte) cipher.AEAD {
	return must(cipher.NewGCM(must(aes.NewCipher(key))))
}

func publicOf(signer ed25519.PrivateKey) []byte {
	return bytes.Clone(signer[ed25519.SeedSize:])
}

// checkSigner verifies that signer is the private half of public.
func checkSigner(signer ed25519.PrivateKey, public []byte) error {
	if len(signer) != ed25519.PrivateKeySize || !bytes.Equal(publicOf(signer), public) {
		return fmt.Errorf("%w: not the one in this member's leaf", errSigner)
	}
	return nil
}

// A keyPair is an X25519 key pair for HPKE.
type keyPair struct {
	private secret
	public  [publicKeySize]byte
}

func deriveKeyPair(ikm secret) keyPair {
	k := must(kem.DeriveKeyPair(ikm[:]))
	return keyPair{secret(must(k.Bytes())), [publicKeySize]byte(k.PublicKey().Bytes())}
}

func keyPairOf(private secret) keyPair {
	k := must(kem.NewPrivateKey(private[:]))
	return keyPair{private, [publicKeySize]byte(k.PublicKey().Bytes())}
}

func (k keyPair) matches(public []byte) bool { return bytes.Equal(k.public[:], public) }

// lowOrderKeys holds the X25519 points of order 8 or less, except -1.
var lowOrderKeys = [][publicKeySize]byte{
	{0},
	{1},
	{
		0xe0, 0xeb, 0x7a, 0x7c, 0x3b, 0x41, 0xb8, 0xae, 0x16, 0x56, 0xe3, 0xfa, 0xf1, 0x9f, 0xc4, 0x6a,
		0xda, 0x09, 0x8d, 0xeb, 0x9c, 0x32, 0xb1, 0xfd, 0x86, 0x62, 0x05, 0x16, 0x5f, 0x49, 0xb8, 0x00,
	},
	{
		0x5f, 0x9c, 0x95, 0xbc, 0xa3, 0x50, 0x8c, 0x24, 0xb1, 0xd0, 0xb1, 0x55, 0x9c, 0x83, 0xef, 0x5b,
		0x04, 0x44, 0x5c, 0xc4, 0x58, 0x1c, 0x8e, 0x86, 0xd8, 0x22, 0x4e, 0xdd, 0xd0, 0x9f, 0x11, 0x57,
	},
}

// checkPublicKey refuses the keys that HPKE cannot encrypt to, since one of
// them in the tree would stop every later rekey. It also refuses unreduced
// encodings, which would let one key pass as two.
func checkPublicKey(key []byte) error {
	if len(key) != publicKeySize {
		return fmt.Errorf("%w: %d bytes long", errPublicKey, len(key))
	}
	// Little-endian, 2^255-20 (which is -1) is ec ff ... ff 7f.
	atLeastMinusOne := key[31] == 0x7f && key[0] >= 0xec && bytes.Count(key[1:31], []byte{0xff}) == 30
	if key[31] > 0x7f || atLeastMinusOne {
		return fmt.Errorf("%w: out of range", errPublicKey)
	}
	for _, low := range lowOrderKeys {
		if low == [publicKeySize]byte(key) {
			return fmt.Errorf("%w: low order", errPublicKey)
		}
	}
	return nil
}
