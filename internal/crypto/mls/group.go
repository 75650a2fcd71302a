package mls

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
)

// Group is one member's state in one epoch. It is immutable, and safe for
// concurrent use: a commit yields a new Group.
type Group struct {
	context groupContext
	interim digest
	tree    *tree
	self    LeafIndex
	signer  ed25519.PrivateKey
	private privateKeys
	keys    epochKeys
}

// extras holds what the RFC lets a message depend on besides the group. A
// Group holds none of it, and the exported functions supply none.
type extras struct {
	proposals [][]byte  // sent in this epoch, for a commit to name by hash
	psks      pskLookup // external and resumption keys
	tree      []byte    // for a Welcome without the ratchet_tree extension

	// onResumptionPSK receives the resumption key of the epoch that begins.
	onResumptionPSK func(epoch uint64, psk secret)
}

// Create returns a group in epoch 0 whose only member is the caller.
func Create(groupID []byte, signer ed25519.PrivateKey, identity []byte) (*Group, error) {
	if len(groupID) > MaxGroupIDSize {
		return nil, fmt.Errorf("%w: group ID of more than %d bytes", errLimit, MaxGroupIDSize)
	}
	key := deriveKeyPair(randomSecret())
	leaf, err := newLeaf(signer, identity, key)
	if err != nil {
		return nil, err
	}
	t := &tree{[]node{{leaf: leaf}}}
	g := &Group{
		context: groupContext{version: protocolVersion, suite: cipherSuite, groupID: bytes.Clone(groupID), treeHash: t.rootHash()},
		tree:    t,
		signer:  bytes.Clone(signer),
		private: privateKeys{0: key},
	}
	g.begin(randomSecret(), extras{})
	return g, nil
}

// begin completes a Group whose context is final, and returns the epoch's
// confirmation tag.
func (g *Group) begin(epochSecret secret, x extras) []byte {
	tag := confirmationTag(epochSecret, g.context.confirmedHash)
	g.keys, g.interim = newEpochKeys(epochSecret), interimHash(g.context.confirmedHash, tag)
	if x.onResumptionPSK != nil {
		x.onResumptionPSK(g.context.epoch, epochSecret.derive("resumption"))
	}
	return tag
}

// Epoch returns the number of commits since the group was created.
func (g *Group) Epoch() uint64 { return g.context.epoch }

// GroupID returns the ID that the group was created with.
func (g *Group) GroupID() []byte { return bytes.Clone(g.context.groupID) }

// Self returns this member's leaf.
func (g *Group) Self() LeafIndex { return g.self }

// Members returns every member, this one included, in leaf order.
func (g *Group) Members() []Member {
	members := make([]Member, 0, g.tree.width())
	for l, leaf := range g.tree.leaves {
		members = append(members, leaf.member(l))
	}
	return members
}

// EpochAuthenticator returns a value that two members share only if they agree
// on the whole state of the epoch (section 8.7).
func (g *Group) EpochAuthenticator() []byte { return bytes.Clone(g.keys.authenticator[:]) }

// Export derives a secret of this epoch for use outside MLS (section 8.5). It
// panics unless length is from 0 to 8160, the most that HKDF-SHA256 yields.
func (g *Group) Export(label string, context []byte, length int) []byte {
	h := sha256.Sum256(context)
	return g.keys.exporter.derive(label).expand("exported", h[:], length)
}
