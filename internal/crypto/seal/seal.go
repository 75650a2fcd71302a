// Package seal encrypts message bodies:
//
//	body       = commitment || SFrame(salt || text)
//	commitment = BLAKE3-derive-key("samepage message commitment v1", salt || text)
//
// The commitment lets a member show one message's text to an auditor, who
// checks it against the signed packet, without giving away any key. It also
// keeps a sender from making one ciphertext that opens to two texts, which
// AES-GCM alone allows.
package seal

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/sframe"
	"github.com/samepage-go/samepage/membership"
)

// EpochsKept is the most epochs whose secrets a Keyring holds, while it waits
// for messages that lost a race with a commit.
const EpochsKept = 64

// Salt hides a text from anyone who has only its commitment.
type Salt [16]byte

// Commitment binds a packet to one text.
type Commitment [32]byte

// Overhead is the most that sealing adds to a text.
const Overhead = len(Commitment{}) + len(Salt{}) + sframe.MaxOverhead

const commitmentContext = "samepage message commitment v1"

// ErrUnreadable is the error for a body that these keys cannot open.
var ErrUnreadable = errors.New("the message cannot be decrypted")

// Commit returns the commitment to a text.
func Commit(salt Salt, text string) (c Commitment) {
	blake3.DeriveKey(commitmentContext, append(salt[:], text...), c[:])
	return c
}

// CommitmentOf returns the commitment in a message's body.
func CommitmentOf(body []byte) (c Commitment) {
	copy(c[:], body)
	return c
}

type epochSecret struct {
	epoch  wire.Epoch
	secret membership.Secret
}

type senderKey struct {
	epoch wire.Epoch
	id    sframe.KeyID
	key   *sframe.Key
}

// Keyring holds the secrets of recent epochs. The zero value is empty.
type Keyring struct {
	secrets []epochSecret // oldest first
	keys    map[wire.UID]senderKey
	sending senderKey
	hasher  *blake3.Hasher
}

// Add keeps the secret of a new epoch.
func (k *Keyring) Add(epoch wire.Epoch, secret membership.Secret) {
	k.secrets = append(k.secrets, epochSecret{epoch, secret})
	if len(k.secrets) > EpochsKept {
		k.DropBefore(k.secrets[1].epoch)
	}
}

// Len returns the number of epochs held.
func (k *Keyring) Len() int { return len(k.secrets) }

// DropBefore forgets the secrets of earlier epochs.
func (k *Keyring) DropBefore(epoch wire.Epoch) {
	if len(k.secrets) > 0 && k.secrets[0].epoch < epoch {
		k.secrets = slices.DeleteFunc(k.secrets, func(s epochSecret) bool { return s.epoch < epoch })
		k.keys, k.sending = nil, senderKey{}
	}
}

func (k *Keyring) derive(epoch wire.Epoch, id sframe.KeyID) (senderKey, error) {
	i := slices.IndexFunc(k.secrets, func(s epochSecret) bool { return s.epoch == epoch })
	if i < 0 {
		return senderKey{}, ErrUnreadable
	}
	key, err := sframe.NewKey(id, k.secrets[i].secret[:])
	return senderKey{epoch, id, key}, err
}

func (k *Keyring) commit(plain []byte) (c Commitment) {
	if k.hasher == nil {
		k.hasher = blake3.NewDeriveKey(commitmentContext)
	}
	k.hasher.Reset()
	_, _ = k.hasher.Write(plain) // never fails
	k.hasher.Sum(c[:0])
	return c
}

// Seal returns the body of the message with header h and this envelope.
//
// The SFrame counter is the message's, which is on disk before it is sent. The
// key id is the sender's UID and 32 bits drawn afresh in every process, so even
// a restored or copied store, which repeats counters, does not repeat a nonce.
func (k *Keyring) Seal(h wire.Header, envelope []byte, text string) ([]byte, error) {
	return k.SealSalted(h, envelope, NewSalt(), text)
}

// NewSalt draws a salt.
func NewSalt() (s Salt) {
	_, _ = rand.Read(s[:]) // never fails
	return s
}

// SealSalted is like Seal with a given salt, which gives a known commitment.
func (k *Keyring) SealSalted(h wire.Header, envelope []byte, salt Salt, text string) ([]byte, error) {
	counter := sframe.Counter(h.Counter)
	if h.Kind != wire.Message {
		counter |= 1 << 63 // it counts in another lane
	}
	if k.sending.key == nil || k.sending.epoch != h.Epoch {
		var random [4]byte
		_, _ = rand.Read(random[:]) // never fails
		key, err := k.derive(h.Epoch, sframe.KeyID(h.Sender)<<32|sframe.KeyID(binary.BigEndian.Uint32(random[:])))
		if err != nil {
			return nil, err
		}
		k.sending = key
	}
	plain := append(append(make([]byte, 0, len(salt)+len(text)), salt[:]...), text...)
	commitment := k.commit(plain)
	body := append(make([]byte, 0, Overhead+len(text)), commitment[:]...)
	return k.sending.key.Seal(body, counter, envelope, plain), nil
}

// Open decrypts a message.
func (k *Keyring) Open(p *wire.Packet) (Salt, string, error) {
	frame := p.Body[min(len(p.Body), len(Commitment{})):]
	id, _, _, err := sframe.ParseHeader(frame)
	if err != nil || wire.UID(id>>32) != p.Sender {
		return Salt{}, "", ErrUnreadable
	}
	key := k.keys[p.Sender]
	if key.key == nil || key.epoch != p.Epoch || key.id != id {
		if key, err = k.derive(p.Epoch, id); err != nil {
			return Salt{}, "", err
		}
		if k.keys == nil {
			k.keys = map[wire.UID]senderKey{}
		}
		k.keys[p.Sender] = key
	}
	plain, err := key.key.Open(nil, p.Envelope(), frame)
	if err != nil || len(plain) < len(Salt{}) || len(plain) > len(Salt{})+wire.MaxText || k.commit(plain) != CommitmentOf(p.Body) {
		return Salt{}, "", ErrUnreadable
	}
	return Salt(plain), string(plain[len(Salt{}):]), nil
}

// Code encodes or decodes the secrets.
func (k *Keyring) Code(c *wire.Codec) {
	wire.Slice(c, &k.secrets, EpochsKept, func(s *epochSecret, c *wire.Codec) {
		wire.Uint(c, &s.epoch)
		c.Fixed(s.secret[:])
	})
}
