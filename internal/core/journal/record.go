package journal

import (
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
)

// Seq numbers a journal's records from 1.
type Seq uint64

// Life numbers a journal's views from 0. A recovery or a rejoin begins the next.
type Life uint32

// Type says what a record holds, and so what to do with it in a replay.
type Type uint8

// The record types.
const (
	// TypeAnchor begins a life, or what pruning left of one: view.FromAnchor.
	TypeAnchor Type = iota + 1
	// TypePacket is for View.Step. A Restart packet begins a life too.
	TypePacket
	// TypeMessage holds the text of a message that the last packet delivered.
	TypeMessage
	// TypeWitness is for View.Witness.
	TypeWitness
	// TypeGap is for View.Gap, in protocol 1.
	TypeGap
	// TypeRollback is for View.Rollback.
	TypeRollback
	// TypeCaught is for View.Catch.
	TypeCaught
	// TypePause is for View.Pause.
	TypePause
	// TypeResume is for View.Resume.
	TypeResume
	// TypeWaiting stands for a message of ours that cannot be sent yet, and holds
	// its salt. It has no part in a replay, or in a transcript.
	TypeWaiting
)

// TypeEvent holds something that the member was told, other than a message. It
// has no part in a replay, or in a transcript.
const TypeEvent Type = 12

// Record is one step in a member's history. Type picks the fields in use.
type Record struct {
	Seq  Seq
	Type Type
	Life Life
	Time time.Time // when this member took it in

	Packet []byte
	// Position is a packet's place in the chain, or 0; or what a rollback lost.
	Position wire.Position
	Owner    wire.Key // of an anchor: the member's key in this life
	Anchor   *view.Anchor
	Message  *Message
	Witness  *wire.Statement
	Caught   *chain.Evidence
	Event    []byte // as the node encodes it
}

// Message is a delivered message.
type Message struct {
	ID       wire.PacketID
	Sender   wire.UID
	Epoch    wire.Epoch
	Position wire.Position // 0 if it is not chained
	Head     wire.Position // the chain's length at its delivery
	Mark     acks.Mark
	// Unreadable: it could not be decrypted. Unsent: it is ours, and a recovery
	// came before it was delivered, so no packet in the journal need hold it.
	Unreadable, Unsent bool
	// TooLarge: it is Unsent because the server would not take it.
	TooLarge bool
	Salt     seal.Salt
	Text     string
}

func (m *Message) code(c *wire.Codec) {
	c.Fixed(m.ID[:])
	wire.Uint(c, &m.Sender)
	wire.Uint(c, &m.Epoch)
	wire.Uint(c, &m.Position)
	wire.Uint(c, &m.Head)
	m.Mark.Code(c)
	c.Bool(&m.Unreadable)
	var unsent uint8 // a bool, in format 1
	if m.TooLarge {
		unsent = 2
	} else if m.Unsent {
		unsent = 1
	}
	wire.Uint(c, &unsent)
	if c.Decoding() {
		m.Unsent, m.TooLarge = unsent > 0, unsent == 2
	}
	c.Fixed(m.Salt[:])
	wire.String(c, &m.Text, wire.MaxText)
}

func (r *Record) code(c *wire.Codec) {
	wire.Uint(c, &r.Type)
	wire.Uint(c, &r.Life)
	c.Time(&r.Time)
	wire.Uint(c, &r.Position)
	switch r.Type {
	case TypeAnchor:
		c.Fixed(r.Owner[:])
		ensure(&r.Anchor).Code(c)
	case TypePacket:
		c.Bytes(&r.Packet, wire.MaxPacket)
	case TypeMessage, TypeWaiting:
		ensure(&r.Message).code(c)
	case TypeWitness:
		ensure(&r.Witness).Code(c)
	case TypeCaught:
		ensure(&r.Caught).Code(c)
	case TypeEvent:
		c.Bytes(&r.Event, wire.Unbounded)
	default:
		c.Require(r.Type == TypeGap || r.Type == TypeRollback || r.Type == TypePause || r.Type == TypeResume)
	}
}

func ensure[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}
