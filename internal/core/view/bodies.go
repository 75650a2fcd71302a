package view

import (
	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Body is the body of a packet in the loose lane. Each kind uses a few fields.
type Body struct {
	Sealing  wire.Epoch      // Ack: its sender has no message under way from an earlier epoch
	Asks     bool            // Ack: its sender is in doubt, and wants an Answer from everyone
	Answers  []Answer        // Ack
	Read     []acks.Mark     // Read: how far the user has seen
	Conflict *wire.Statement // Alarm: the claim that contradicts the sender's
	Trail    chain.Trail     // Alarm, Restart: the sender's chain up to its claim
	Snapshot []byte          // Restart: the branch to keep
	Keys     []byte          // Restart: its new key group
	Evidence *chain.Evidence // Restart: the fork, if there was one
}

// Layout returns the function that codes the body of a packet of this kind.
func (b *Body) Layout(kind wire.Kind) func(*wire.Codec) {
	return func(c *wire.Codec) {
		switch kind {
		case wire.Ack:
			wire.Uint(c, &b.Sealing)
			c.Bool(&b.Asks)
			wire.Slice(c, &b.Answers, wire.MaxMembers, (*Answer).code)
		case wire.Read:
			wire.Slice(c, &b.Read, wire.MaxParents, (*acks.Mark).Code)
		case wire.Alarm:
			wire.Optional(c, &b.Conflict, (*wire.Statement).Code)
			b.Trail.Code(c)
		case wire.Restart:
			c.Bytes(&b.Snapshot, wire.MaxPacket)
			c.Bytes(&b.Keys, wire.MaxPacket)
			b.Trail.Code(c)
			wire.Optional(c, &b.Evidence, (*chain.Evidence).Code)
		}
	}
}
