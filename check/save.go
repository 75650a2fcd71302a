package check

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	anchorHeading = "samepage app anchor v1\x00"
	savedHeading  = "samepage app checker v1\x00"
)

// seal encodes a value between a heading and a hash. Damage that went unnoticed
// would look like a fork.
func seal(heading string, code func(*wire.Codec)) []byte {
	data := wire.Append([]byte(heading), code)
	sum := wire.Identify(data)
	return append(data, sum[:]...)
}

func unseal(heading string, data []byte, code func(*wire.Codec)) bool {
	end := len(data) - len(wire.PacketID{})
	return end >= len(heading) && bytes.HasPrefix(data, []byte(heading)) &&
		wire.Identify(data[:end]) == wire.PacketID(data[end:]) && wire.Decode(data[len(heading):end], code) == nil
}

// Anchor describes the order so far, for the Config of a newcomer whose first
// packet is the next one. Send it by a route that the app authenticates.
func (c *Checker) Anchor() []byte { return seal(anchorHeading, c.codeAnchor) }

func (c *Checker) startAt(anchor []byte) error {
	group := c.group
	if !unseal(anchorHeading, anchor, c.codeAnchor) {
		return errors.New("the anchor is damaged, or is not one; ask a member for another")
	}
	if c.group != group {
		return errors.New("the anchor is of another group")
	}
	return nil
}

func (c *Checker) codeAnchor(codec *wire.Codec) {
	head := c.chain.Head()
	arbiter, _ := c.arbiter.MarshalBinary() // it never fails
	codec.Fixed(c.group[:])
	head.Code(codec)
	codec.Bytes(&arbiter, wire.Unbounded)
	if codec.Decoding() {
		c.chain = chain.New(head, &c.history)
		codec.Require(c.arbiter.UnmarshalBinary(arbiter) == nil)
	}
}

// Save returns the checker's whole state, without the private key. Store it in
// one transaction with the app's place in the server's stream.
func (c *Checker) Save() []byte { return seal(savedHeading, c.code) }

// Restore returns the checker that Save described. It needs the same key.
func Restore(key ed25519.PrivateKey, saved []byte) (*Checker, error) {
	c := &Checker{key: key, chain: new(chain.Chain), acks: new(acks.Tracker)}
	if !unseal(savedHeading, saved, c.code) {
		return nil, errors.New("the saved checker is damaged, or is not one; start again from a member's anchor")
	}
	if len(key) != ed25519.PrivateKeySize || wire.PublicKey(key) != c.member(self).key {
		return nil, errors.New("the checker was saved with another key")
	}
	return c, nil
}

func (c *Checker) code(codec *wire.Codec) {
	h, start, waiting := &c.history, c.chain.Anchor(), slices.Clone(c.chain.Waiting())
	var forked []wire.Statement
	if c.fork != nil {
		forked = []wire.Statement{c.fork.A.Statement, c.fork.B.Statement}
	}

	c.codeAnchor(codec)
	start.Code(codec)
	codec.Duration(&c.timeout)
	wire.Slice(codec, &h.links, wire.Unbounded, (*link).code)
	wire.Slice(codec, &h.states, wire.Unbounded, (*wire.AppState).Code)
	c.acks.Code(codec)
	wire.Slice(codec, &c.members, wire.Unbounded, func(m *member, codec *wire.Codec) {
		wire.String(codec, &m.name, wire.MaxName)
		codec.Fixed(m.key[:])
		codec.Time(&m.added)
		codec.Bool(&m.departed)
		wire.Uint(codec, &m.until)
		codec.Time(&m.aheadSince)
		wire.Optional(codec, &m.early, c.codeClaim)
	})
	wire.Slice(codec, &waiting, wire.Unbounded, c.codeClaim)
	wire.Slice(codec, &forked, 2, c.codeClaim)
	wire.Uint(codec, &c.claimed)
	codec.Bool(&c.unsaid)
	if !codec.Decoding() {
		return
	}

	codec.Require(len(c.members) > 0 && start.N+wire.Position(len(h.links)) == c.head())
	h.base = start.N
	c.chain.Cut(start)
	for _, s := range waiting {
		c.chain.Wait(s)
	}
	if len(forked) == 2 {
		c.fork = &chain.Evidence{A: c.testimony(forked[0]), B: c.testimony(forked[1])}
	}
}

func (l *link) code(codec *wire.Codec) {
	arrived := time.Unix(0, l.arrived)
	codec.Fixed(l.hash[:])
	codec.Time(&arrived)
	if codec.Decoding() {
		l.arrived = arrived.UnixNano()
	}
}

func (c *Checker) codeClaim(s *wire.Statement, codec *wire.Codec) {
	data, sender := s.AppClaim(), s.Sender
	codec.Bytes(&data, wire.Unbounded)
	wire.Uint(codec, &sender)
	if codec.Decoding() {
		var err error
		*s, err = wire.ParseAppClaim(data)
		s.Sender = sender
		codec.Require(err == nil && sender >= self && int(sender) <= len(c.members))
	}
}
