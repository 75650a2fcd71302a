// Package fakekeys stands in for MLS in the simulator and the exhaustive
// exploration. It is cheap and deterministic, and hides nothing. Like MLS, it
// applies a commit only to the epoch it was made in, and opens a Welcome only
// with the key package it was made for.
package fakekeys

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

type keys struct {
	self      membership.Identity
	forgetful bool
}

// New returns one member's keys.
func New(_ wire.RoomID, signer ed25519.PrivateKey, name string) membership.Keys {
	return keys{self: membership.Identity{Name: name, Key: wire.PublicKey(signer)}}
}

// Forgetful is like New, but a secret depends only on the epoch's number, members
// and author. Secrets still differ within any one history of up to 255 epochs,
// while histories that end alike end in the same state.
func Forgetful(signer ed25519.PrivateKey, name string) membership.Keys {
	return keys{membership.Identity{Name: name, Key: wire.PublicKey(signer)}, true}
}

func (k keys) Offer() (offer, secret []byte, err error) { return k.self.Key[:8], k.self.Key[:8], nil }

func (k keys) Found(others []membership.Candidate) (membership.Group, []byte, []int, error) {
	g := group{keys: k, members: []membership.Identity{k.self}}
	members, offers, unusable := g.with(others)
	g = g.advance(members)
	return g, g.welcome(offers), unusable, nil
}

func (k keys) Enter(welcome, secret []byte) (membership.Group, error) {
	g := group{keys: k}
	var offers []byte
	if err := wire.Decode(welcome, func(c *wire.Codec) { c.Bytes(&offers, wire.Unbounded); g.code(c) }); err != nil {
		return nil, err
	}
	if len(secret) == 0 || !bytes.Contains(offers, secret) {
		return nil, errors.New("the Welcome is not for this key package")
	}
	return g, nil
}

func (k keys) Load(data []byte) (membership.Group, error) {
	g := group{keys: k}
	err := wire.Decode(data, g.code)
	return g, err
}

type group struct {
	keys    keys
	members []membership.Identity
	secret  membership.Secret
}

func (g *group) code(c *wire.Codec) {
	c.Fixed(g.secret[:])
	wire.Slice(c, &g.members, wire.MaxMembers, func(id *membership.Identity, c *wire.Codec) {
		wire.String(c, &id.Name, wire.MaxName)
		c.Fixed(id.Key[:])
	})
}

// advance returns the next epoch, as made by this member.
func (g group) advance(members []membership.Identity) group {
	g.members = members
	number := g.secret[0] + 1
	if g.keys.forgetful {
		g.secret = membership.Secret{number}
	}
	g.secret = membership.Secret(wire.Identify(append(g.Encode(), g.keys.self.Key[:]...)))
	g.secret[0] = number
	return g
}

func (g group) welcome(offers []byte) []byte {
	return wire.Encode(func(c *wire.Codec) { c.Bytes(&offers, wire.Unbounded); g.code(c) })
}

func (g group) commit(members []membership.Identity) (group, []byte) {
	next := g.advance(members)
	return next, wire.Append(slices.Clone(g.secret[:]), next.code)
}

func (g group) Add(c membership.Candidate) (next membership.Group, welcome, commit []byte, err error) {
	next, welcome, commit, _, err = g.AddAll([]membership.Candidate{c})
	return next, welcome, commit, err
}

func (g group) AddAll(cs []membership.Candidate) (next membership.Group, welcome, commit []byte, unusable []int, err error) {
	members, offers, unusable := g.with(cs)
	if len(unusable) > 0 {
		return nil, nil, nil, unusable, errors.New("the key package is not this member's")
	}
	added, commit := g.commit(members)
	return added, added.welcome(offers), commit, nil, nil
}

// with returns the members and the usable candidates, and the offers of those.
func (g group) with(cs []membership.Candidate) (members []membership.Identity, offers []byte, unusable []int) {
	members = slices.Clone(g.members)
	for i, c := range cs {
		if bytes.Equal(c.Offer, c.Key[:8]) {
			members, offers = append(members, c.Identity), append(offers, c.Offer...)
		} else {
			unusable = append(unusable, i)
		}
	}
	return members, offers, unusable
}

func (g group) Remove(key wire.Key) (membership.Group, []byte, error) {
	return g.RemoveAll([]membership.Identity{{Key: key}})
}

func (g group) RemoveAll(ids []membership.Identity) (membership.Group, []byte, error) {
	members := slices.Clone(g.members)
	for _, id := range ids {
		members = slices.DeleteFunc(members, func(m membership.Identity) bool { return m.Key == id.Key })
	}
	next, commit := g.commit(members)
	return next, commit, nil
}

func (g group) Rekey() (membership.Group, []byte, error) {
	next, commit := g.commit(g.members)
	return next, commit, nil
}

func (g group) Apply(commit []byte) (membership.Group, error) {
	rest, ok := bytes.CutPrefix(commit, g.secret[:])
	if !ok {
		return nil, errors.New("the commit is for another epoch")
	}
	err := wire.Decode(rest, g.code)
	return g, err
}

func (g group) Members() []membership.Identity { return g.members }
func (g group) Secret() membership.Secret      { return g.secret }
func (g group) Encode() []byte                 { return wire.Encode(g.code) }
