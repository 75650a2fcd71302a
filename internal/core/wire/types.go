// Package wire holds the names, limits and canonical encodings that all of
// samepage shares. docs/protocol.md specifies them.
package wire

import (
	"crypto/ed25519"
	"encoding/hex"
	"fmt"

	"github.com/gofrs/uuid/v5"
	"github.com/zeebo/blake3"
)

// Limits on what a packet may hold.
const (
	MaxPacket  = 4 << 20 // bytes in a packet
	MaxText    = 1 << 20 // bytes in a message's text
	MaxName    = 128     // bytes in a member's name
	MaxMembers = 2048    // members and pending joiners in a room
	MaxParents = 256     // causal parents in a packet
	// Window is how far a sender's counter may run ahead of its first gap.
	Window = 4096
)

type (
	// RoomID is a room's UUID.
	RoomID [16]byte
	// UID numbers a room's members from 1, in order of arrival.
	UID uint32
	// Counter numbers one sender's packets in one Lane, from 1.
	Counter uint64
	// Epoch counts a room's changes of key.
	Epoch uint64
	// Era counts a room's recoveries. Packets of an earlier era are junk.
	Era uint32
	// Origin names an era by the start of the pId of the Restart that began it.
	// It is zero for the first era, and for one begun in protocol 1.
	Origin [16]byte
	// Position counts chained packets from 1.
	Position uint64
	// PacketID is a pId: the BLAKE3 hash of a packet's bytes.
	PacketID [32]byte
	// ChainHash is a CH: it commits to every chained packet so far, in order.
	ChainHash [32]byte
	// Key is an Ed25519 public key.
	Key [ed25519.PublicKeySize]byte
	// Signature is an Ed25519 signature.
	Signature [ed25519.SignatureSize]byte
)

// Claim says "my chain of N packets ends with ID, and hashes to Hash".
type Claim struct {
	N    Position
	ID   PacketID
	Hash ChainHash
}

// Code encodes or decodes the claim.
func (cl *Claim) Code(c *Codec) {
	Uint(c, &cl.N)
	c.Fixed(cl.ID[:])
	c.Fixed(cl.Hash[:])
}

// Next returns the claim of this chain with one more packet.
func (cl Claim) Next(id PacketID) Claim {
	// A link is 32 or 64 bytes and a packet is always longer, so neither hash
	// can stand in for the other.
	var link [64]byte
	copy(link[:], cl.Hash[:])
	copy(link[32:], id[:])
	input := link[:]
	if cl.N == 0 {
		input = link[32:]
	}
	return Claim{N: cl.N + 1, ID: id, Hash: blake3.Sum256(input)}
}

// Parent says "I delivered this message, and its sender's earlier ones". The
// epoch lets a newcomer tell that the message was never meant for it.
type Parent struct {
	Sender  UID
	Counter Counter
	Epoch   Epoch
	ID      PacketID
}

// Code encodes or decodes the parent.
func (p *Parent) Code(c *Codec) {
	Uint(c, &p.Sender)
	Uint(c, &p.Counter)
	Uint(c, &p.Epoch)
	c.Fixed(p.ID[:])
}

// Slot is the one place that a packet may take among its sender's.
type Slot struct {
	Sender  UID
	Lane    Lane
	Counter Counter
}

func (id RoomID) String() string   { return uuid.UUID(id).String() }
func (id PacketID) String() string { return hex.EncodeToString(id[:]) }
func (h ChainHash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText gives the UUID's canonical form.
func (id RoomID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// MarshalText gives lower-case hex.
func (id PacketID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// MarshalText gives lower-case hex.
func (h ChainHash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// MarshalText gives lower-case hex.
func (k Key) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText reads a UUID.
func (id *RoomID) UnmarshalText(text []byte) error { return (*uuid.UUID)(id).UnmarshalText(text) }

// UnmarshalText reads hex.
func (id *PacketID) UnmarshalText(text []byte) error { return unhex(id[:], text) }

// UnmarshalText reads hex.
func (h *ChainHash) UnmarshalText(text []byte) error { return unhex(h[:], text) }

// UnmarshalText reads hex.
func (k *Key) UnmarshalText(text []byte) error { return unhex(k[:], text) }

func unhex(dst, text []byte) error {
	if len(text) != 2*len(dst) {
		return fmt.Errorf("want %d hex digits, have %d", 2*len(dst), len(text))
	}
	_, err := hex.Decode(dst, text)
	return err
}

// Code encodes or decodes the key.
func (k *Key) Code(c *Codec) { c.Fixed(k[:]) }
