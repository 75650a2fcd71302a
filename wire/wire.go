// Package wire names the ids, claims and packets that packages chain, acks and
// membership take and return. Where their signatures say wire.Claim, import this
// package and write the same. docs/protocol.md specifies the encodings.
//
// An app that uses a samepage.Room, or package check, has no need of it.
package wire

import (
	"crypto/ed25519"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Numbers, ids and keys.
type (
	RoomID    = wire.RoomID    // a room's UUID
	UID       = wire.UID       // a member's number, from 1 in order of arrival
	Counter   = wire.Counter   // a packet's number among its sender's in one Lane, from 1
	Epoch     = wire.Epoch     // counts a room's changes of key
	Era       = wire.Era       // counts a room's recoveries
	Origin    = wire.Origin    // tells rival eras of one number apart
	Position  = wire.Position  // counts chained packets from 1
	PacketID  = wire.PacketID  // the hash of a packet's bytes
	ChainHash = wire.ChainHash // commits to every chained packet so far, in order
	Key       = wire.Key       // an Ed25519 public key
	Signature = wire.Signature // an Ed25519 signature
)

// Packets, and their parts.
type (
	Packet    = wire.Packet    // a Header, Parents and a Body, signed
	Header    = wire.Header    // the packet's Kind, Room, Sender, Counter and Claim
	Claim     = wire.Claim     // "my chain of N packets ends with ID, and hashes to Hash"
	Statement = wire.Statement // a signed Header, which proves a Claim without its packet
	Parent    = wire.Parent    // names a message that the sender has delivered
	Protocol  = wire.Protocol  // a version of the protocol
	Kind      = wire.Kind      // what a packet is for
	Lane      = wire.Lane      // a run of counters, which some Kinds share
	Slot      = wire.Slot      // a sender, a Lane and a Counter
	Signed    = wire.Signed    // a key, a message and a signature
	AppState  = wire.AppState  // the digest of an app's state in a claim of package check
)

// The kinds of packet that package membership makes or reads, then messages and acks.
const (
	Genesis = wire.Genesis
	Invite  = wire.Invite
	Join    = wire.Join
	Notice  = wire.Notice
	Initial = wire.Initial
	Final   = wire.Final
	Restart = wire.Restart
	Message = wire.Message
	Ack     = wire.Ack
)

// Identify returns the id of a packet's bytes.
func Identify(raw []byte) PacketID { return wire.Identify(raw) }

// PublicKey returns the key that verifies a signer's packets.
func PublicKey(signer ed25519.PrivateKey) Key { return wire.PublicKey(signer) }

// Sign makes a packet. Parents must be in rising order of sender.
func Sign(signer ed25519.PrivateKey, h Header, parents []Parent, body []byte) (*Packet, error) {
	return wire.Sign(signer, wire.Envelope(h, parents), body)
}

// Parse reads a packet. It leaves the signature for Packet.Verify to check.
func Parse(raw []byte) (*Packet, error) { return wire.Parse(raw) }

// Codec is what a Code method takes. Encode and Decode supply it.
type Codec = wire.Codec

// Encode returns the bytes that a Code method writes, as in Encode(roster.Code).
func Encode(code func(*Codec)) []byte { return wire.Encode(code) }

// Decode reads what Encode wrote, as in Decode(data, roster.Code).
func Decode(data []byte, code func(*Codec)) error { return wire.Decode(data, code) }
