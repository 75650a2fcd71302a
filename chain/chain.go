// Package chain is the hash chain by which a member checks the server's order:
//
//	pId(p) = BLAKE3(packet bytes)
//	CH(p)  = BLAKE3(CH of the previous packet, or nothing || pId(p))
//
// Members sign claims about their chains. Two claims that differ at one
// position are evidence of a fork. The package does no I/O and reads no clock.
package chain

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// History gives the chain hash at an earlier position, if it is still kept.
type History interface {
	Hash(n wire.Position) (wire.ChainHash, bool)
}

// Chain is one member's record of the server's order, from an anchor on.
type Chain struct {
	anchor  wire.Claim
	head    wire.Claim
	history History
	waiting []wire.Statement // ahead of head; at most two for each member
}

// New starts a chain at anchor. The zero Claim is the start of a room.
func New(anchor wire.Claim, history History) *Chain {
	return &Chain{anchor: anchor, head: anchor, history: history}
}

// Anchor returns where the chain starts. It vouches for nothing earlier.
func (c *Chain) Anchor() wire.Claim { return c.anchor }

// Cut moves the anchor up to a claim of the chain's own, when the History is
// about to forget all up to there.
func (c *Chain) Cut(anchor wire.Claim) { c.anchor = anchor }

// Head returns the claim that describes the whole chain.
func (c *Chain) Head() wire.Claim { return c.head }

// Append chains a packet and returns the new head, for the History to keep.
func (c *Chain) Append(id wire.PacketID) wire.Claim {
	c.head = c.head.Next(id)
	return c.head
}

// Hash returns the chain hash at position n, if it is known.
func (c *Chain) Hash(n wire.Position) (wire.ChainHash, bool) {
	switch {
	case n == 0 || n < c.anchor.N || n > c.head.N:
		return wire.ChainHash{}, false
	case n == c.head.N:
		return c.head.Hash, true
	case n == c.anchor.N:
		return c.anchor.Hash, true
	}
	return c.history.Hash(n)
}

// Match is how a claim stands to a chain.
type Match uint8

// The ways a claim can stand.
const (
	Unknown Match = iota // about a position before the anchor, or pruned
	Agrees
	Differs
	Ahead
)

// Check compares a claim with the chain.
func (c *Chain) Check(claim wire.Claim) Match {
	if claim.N > c.head.N {
		return Ahead
	}
	ours, known := c.Hash(claim.N)
	switch {
	case !known:
		return Unknown
	case ours == claim.Hash:
		return Agrees
	}
	return Differs
}

// Wait keeps a statement that is Ahead, and reports whether it was news. Of one
// member's it keeps the nearest, which is checked soonest, and the farthest.
func (c *Chain) Wait(s wire.Statement) bool {
	var own []*wire.Statement
	for i := range c.waiting {
		kept := &c.waiting[i]
		if kept.Sender != s.Sender {
			continue
		}
		if kept.Claim.N == s.Claim.N {
			return false
		}
		own = append(own, kept)
	}
	if len(own) < 2 {
		c.waiting = append(c.waiting, s)
		return true
	}
	near, far := own[0], own[1]
	if near.Claim.N > far.Claim.N {
		near, far = far, near
	}
	switch {
	case s.Claim.N < near.Claim.N:
		*near = s
	case s.Claim.N > far.Claim.N:
		*far = s
	default:
		return false
	}
	return true
}

// Reached returns the waiting statements that speak of the head, and stops
// waiting for those that speak of nothing later. Call it after every Append.
func (c *Chain) Reached() []wire.Statement {
	if len(c.waiting) == 0 {
		return nil
	}
	var due []wire.Statement
	c.waiting = slices.DeleteFunc(c.waiting, func(s wire.Statement) bool {
		if _, ok := s.At(c.head.N); ok {
			due = append(due, s)
		}
		return s.Claim.N <= c.head.N
	})
	return due
}

// Waiting returns the statements that are still Ahead. Do not change them.
func (c *Chain) Waiting() []wire.Statement { return c.waiting }

// Forget drops a departed member's waiting statements.
func (c *Chain) Forget(member wire.UID) {
	c.waiting = slices.DeleteFunc(c.waiting, func(s wire.Statement) bool { return s.Sender == member })
}

// Code encodes or decodes the chain, without its History.
func (c *Chain) Code(codec *wire.Codec) {
	c.anchor.Code(codec)
	c.head.Code(codec)
	wire.Slice(codec, &c.waiting, wire.Unbounded, (*wire.Statement).Code)
}
