// Package sframe seals and opens frames as RFC 9605 specifies, with cipher
// suite 4 (AES_128_GCM_SHA256_128).
//
// A frame is a header, holding a key ID and a counter, then the ciphertext and
// a 16-byte tag. The header and the caller's metadata are the associated data.
// The package keeps no counters: the caller must never seal twice with one key
// and counter, and is the one to notice replays.
package sframe

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
)

const (
	cipherSuite = 4
	keySize     = 16
	nonceSize   = 12
	tagSize     = 16
)

// MaxOverhead is the most bytes by which a frame is longer than its plaintext.
const MaxOverhead = maxHeaderSize + tagSize

// Errors from [Key.Open], besides [ErrHeader].
var (
	ErrKeyID          = errors.New("sframe: frame is for another key")
	ErrAuthentication = errors.New("sframe: frame fails authentication")
)

// A Key seals and opens the frames of one key ID. It is safe for concurrent use.
type Key struct {
	id   KeyID
	aead cipher.AEAD
	salt [nonceSize]byte
}

// NewKey derives the key for id from baseKey, a secret of 16 bytes or more.
// Different IDs give independent keys from one base key.
func NewKey(id KeyID, baseKey []byte) (*Key, error) {
	if len(baseKey) < keySize {
		return nil, fmt.Errorf("sframe: base key has %d bytes, needs at least %d", len(baseKey), keySize)
	}
	suffix := string(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(nil, uint64(id)), cipherSuite))
	key, keyErr := hkdf.Key(sha256.New, baseKey, nil, "SFrame 1.0 Secret key "+suffix, keySize)
	salt, saltErr := hkdf.Key(sha256.New, baseKey, nil, "SFrame 1.0 Secret salt "+suffix, nonceSize)
	if err := errors.Join(keyErr, saltErr); err != nil {
		return nil, fmt.Errorf("sframe: %w", err)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, fmt.Errorf("sframe: %w", err)
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, fmt.Errorf("sframe: %w", err)
	}
	return &Key{id: id, aead: aead, salt: [nonceSize]byte(salt)}, nil
}

// Seal appends the frame for plaintext to dst. The frame authenticates
// metadata without holding it. The spare capacity of dst must not overlap
// plaintext or metadata; metadata may be dst itself.
func (k *Key) Seal(dst []byte, ctr Counter, metadata, plaintext []byte) []byte {
	var buf [maxHeaderSize]byte
	header := appendHeader(buf[:0], k.id, ctr)
	in := k.inputs(ctr, header, metadata)
	defer in.release()
	dst = append(slices.Grow(dst, len(header)+len(plaintext)+tagSize), header...)
	return k.aead.Seal(dst, in.nonce[:], plaintext, in.aad)
}

// Open authenticates frame and metadata, and appends the plaintext to dst,
// whose spare capacity must not overlap frame.
func (k *Key) Open(dst, metadata, frame []byte) ([]byte, error) {
	id, ctr, size, err := ParseHeader(frame)
	if err != nil {
		return nil, err
	}
	if id != k.id {
		return nil, ErrKeyID
	}
	in := k.inputs(ctr, frame[:size], metadata)
	defer in.release()
	dst, err = k.aead.Open(dst, in.nonce[:], frame[size:], in.aad)
	if err != nil {
		return nil, ErrAuthentication
	}
	return dst, nil
}

// aeadInputs is pooled because whatever is passed to a cipher.AEAD escapes to
// the heap.
type aeadInputs struct {
	nonce [nonceSize]byte
	aad   []byte
}

const maxPooledAAD = 64 << 10

var inputPool = sync.Pool{New: func() any { return new(aeadInputs) }}

func (k *Key) inputs(ctr Counter, header, metadata []byte) *aeadInputs {
	in := inputPool.Get().(*aeadInputs)
	in.nonce = k.salt
	low := in.nonce[nonceSize-8:]
	binary.BigEndian.PutUint64(low, binary.BigEndian.Uint64(low)^uint64(ctr))
	in.aad = append(append(in.aad[:0], header...), metadata...)
	return in
}

func (in *aeadInputs) release() {
	if cap(in.aad) <= maxPooledAAD {
		inputPool.Put(in)
	}
}
