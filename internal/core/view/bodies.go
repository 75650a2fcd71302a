package view

import (
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Body is the body of a packet in the loose lane. Each kind uses a few fields.
type Body struct {
	Protocol wire.Protocol   // the packet's; 0 stands for the latest
	Sealing  wire.Epoch      // Ack: its sender has no message under way from an earlier epoch
	Asks     bool            // Ack, in protocol 1: its sender is in doubt, and wants an Answer from everyone
	Answers  []Answer        // Ack
	Read     []acks.Mark     // Read: how far the user has seen
	Conflict *wire.Statement // Alarm: the claim that contradicts the sender's
	Trail    chain.Trail     // Alarm, Restart: the sender's chain up to its claim
	Snapshot []byte          // Restart: the branch to keep
	Keys     []byte          // Restart: its new key group
	Evidence *chain.Evidence // Restart: the fork, if there was one

	// Protocol 2 adds these.
	Issued  time.Time  // Recover: by its sender's clock
	Latest  wire.Era   // Recover, Restart: the highest era that its sender knows of
	Unasked bool       // Restart: no person called for it; most members were paused
	Former  []wire.Key // Restart: who has gone from the branch to keep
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
		switch {
		case b.Protocol == wire.Protocol1:
		case kind == wire.Recover:
			wire.Uint(c, &b.Latest)
			c.Time(&b.Issued)
		case kind == wire.Restart:
			wire.Uint(c, &b.Latest)
			c.Bool(&b.Unasked)
			wire.Slice(c, &b.Former, wire.MaxMembers, (*wire.Key).Code)
		}
	}
}

// ParseBody reads the body of a packet in the loose lane.
func ParseBody(p *wire.Packet) (Body, error) {
	b := Body{Protocol: p.Protocol}
	err := wire.Decode(p.Body, b.Layout(p.Kind))
	return b, err
}
