package mls

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"
)

const pathLabel = "UpdatePathNode"

// An updatePath is defined in section 7.6.
type updatePath struct {
	leaf  *leafNode
	nodes []updatePathNode
}

type updatePathNode struct {
	encryptionKey []byte
	secrets       []hpkeCiphertext
}

func readUpdatePath(r *reader) *updatePath {
	return &updatePath{readLeaf(r), readList(r, maxDepth, "path nodes", func(r *reader) updatePathNode {
		return updatePathNode{r.vec(), readList(r, MaxMembers/2, "path secrets", readCiphertext)}
	})}
}

func (p *updatePath) appendTo(b []byte) []byte { return appendList(p.leaf.appendTo(b), p.nodes) }

func (n updatePathNode) appendTo(b []byte) []byte {
	return appendList(appendVec(b, n.encryptionKey), n.secrets)
}

// A pathStep is one node of a filtered direct path (section 4.1.2).
type pathStep struct {
	node, copath nodeIndex
	// recipients is the resolution of copath, less the leaves that the same
	// commit adds.
	recipients []nodeIndex
}

// filteredPath returns the filtered direct path of l. added is ascending.
func (t *tree) filteredPath(l LeafIndex, added []LeafIndex) []pathStep {
	var steps []pathStep
	for x := l.node(); x != t.root(); x = x.parent() {
		resolution := t.appendResolution(nil, x.sibling())
		if len(resolution) == 0 {
			continue
		}
		steps = append(steps, pathStep{x.parent(), x.sibling(), slices.DeleteFunc(resolution, func(y nodeIndex) bool {
			_, isNew := slices.BinarySearch(added, LeafIndex(y/2))
			return y.isLeaf() && isNew
		})})
	}
	return steps
}

// stepAbove returns the index of the lowest step that covers l, a member other
// than the path's own.
func stepAbove(steps []pathStep, l LeafIndex) int {
	return slices.IndexFunc(steps, func(s pathStep) bool { return s.copath.covers(l) })
}

// setPath replaces the direct path of l with the given keys, leaves l blank,
// and returns the parent hash that its new leaf must hold.
func (t *tree) setPath(l LeafIndex, steps []pathStep, nodes []updatePathNode) (parentHash []byte) {
	t.replace(l, nil)
	for i, step := range slices.Backward(steps) {
		p := &parentNode{encryptionKey: bytes.Clone(nodes[i].encryptionKey), parentHash: parentHash}
		t.nodes[step.node].parent = p
		parentHash = parentHashOf(p, t.hash(step.copath))
	}
	return parentHash
}

// privateKeys holds a member's keys for its leaf and for nodes above it.
type privateKeys map[nodeIndex]keyPair

// within returns a copy of k without the keys that t no longer holds.
func (k privateKeys) within(t *tree) privateKeys {
	kept := make(privateKeys, len(k))
	for x, pair := range k {
		if x < nodeIndex(len(t.nodes)) && pair.matches(t.nodes[x].encryptionKey()) {
			kept[x] = pair
		}
	}
	return kept
}

// learn derives the keys of steps from the first one's path secret, checks
// them against t, and returns the commit secret.
func (k privateKeys) learn(t *tree, steps []pathStep, pathSecret []byte) (secret, error) {
	if len(pathSecret) != hashSize {
		return secret{}, fmt.Errorf("%w: %d bytes long", errPathSecret, len(pathSecret))
	}
	s := secret(pathSecret)
	for _, step := range steps {
		pair := deriveKeyPair(s.derive("node"))
		if !pair.matches(t.nodes[step.node].encryptionKey()) {
			return secret{}, fmt.Errorf("%w at node %d", errPathSecret, step.node)
		}
		k[step.node], s = pair, s.derive("path")
	}
	return s, nil
}

// checkComplete verifies that k opens every node above self that others may
// encrypt to in place of self.
func (k privateKeys) checkComplete(t *tree, self LeafIndex) error {
	for x := range t.directPath(self) {
		if _, held := k[x]; !held && t.nodes[x].parent != nil && !t.nodes[x].parent.hasUnmerged(self) {
			return fmt.Errorf("%w: no key for node %d", errPathSecret, x)
		}
	}
	return nil
}

// A freshPath is an update path as its author knows it.
type freshPath struct {
	updatePath
	steps        []pathStep
	pathSecrets  []secret // one for each step
	commitSecret secret
	keys         privateKeys
}

// refresh gives self and its filtered direct path new keys (section 7.4).
func (t *tree) refresh(self LeafIndex, added []LeafIndex, signer ed25519.PrivateKey, groupID []byte) *freshPath {
	leafKey := deriveKeyPair(randomSecret())
	f := &freshPath{steps: t.filteredPath(self, added), keys: privateKeys{self.node(): leafKey}}
	s := randomSecret()
	for _, step := range f.steps {
		pair := deriveKeyPair(s.derive("node"))
		f.keys[step.node] = pair
		f.nodes = append(f.nodes, updatePathNode{encryptionKey: pair.public[:]})
		f.pathSecrets = append(f.pathSecrets, s)
		s = s.derive("path")
	}
	f.commitSecret = s

	leaf := *t.leaf(self)
	leaf.encryptionKey, leaf.source, leaf.notBefore, leaf.notAfter = leafKey.public[:], sourceCommit, 0, 0
	leaf.parentHash = t.setPath(self, f.steps, f.nodes)
	f.leaf = leaf.signed(signer, groupID, self)
	t.nodes[self.node()].leaf = f.leaf
	return f
}

// seal encrypts each path secret to its recipients, under the provisional
// group context.
func (f *freshPath) seal(t *tree, context []byte) error {
	sealer := newSealer(pathLabel, context)
	for i, step := range f.steps {
		for _, x := range step.recipients {
			c, err := sealer.seal(t.nodes[x].encryptionKey(), f.pathSecrets[i][:])
			if err != nil {
				return err
			}
			f.nodes[i].secrets = append(f.nodes[i].secrets, c)
		}
	}
	return nil
}

// merge validates the public part of sender's path and applies it to the tree
// (sections 7.5 and 12.4.2).
func (t *tree) merge(sender LeafIndex, p *updatePath, added []LeafIndex, groupID []byte) ([]pathStep, error) {
	if err := p.leaf.check(sourceCommit, groupID, sender, verify); err != nil {
		return nil, err
	}
	if err := p.leaf.checkSucceeds(t.leaf(sender)); err != nil {
		return nil, err
	}
	steps := t.filteredPath(sender, added)
	if len(p.nodes) != len(steps) {
		return nil, fmt.Errorf("%w: %d nodes, not %d", errPath, len(p.nodes), len(steps))
	}
	for i, n := range p.nodes {
		if want := len(steps[i].recipients); len(n.secrets) != want {
			return nil, fmt.Errorf("%w: %d ciphertexts for node %d, not %d", errPath, len(n.secrets), steps[i].node, want)
		}
		if err := checkPublicKey(n.encryptionKey); err != nil {
			return nil, err
		}
	}
	if !t.keysAreNew(p) {
		return nil, ErrDuplicateKey
	}
	if !bytes.Equal(t.setPath(sender, steps, p.nodes), p.leaf.parentHash) {
		return nil, fmt.Errorf("%w in the committer's leaf", errParentHash)
	}
	t.nodes[sender.node()].leaf = p.leaf
	return steps, nil
}

// keysAreNew reports whether the keys of p differ from each other and from
// every key in the tree, including those that p replaces.
func (t *tree) keysAreNew(p *updatePath) bool {
	keys := [][]byte{p.leaf.encryptionKey}
	for _, n := range p.nodes {
		keys = append(keys, n.encryptionKey)
	}
	tally := make(keyTally, len(keys))
	for _, key := range keys {
		tally.watch(key)
	}
	return !slices.ContainsFunc(keys, tally.repeats) &&
		!slices.ContainsFunc(t.nodes, func(n node) bool { return tally.repeats(n.encryptionKey()) })
}

// open decrypts the path secret meant for self, and returns it with the steps
// that it unlocks.
func (k privateKeys) open(self LeafIndex, p *updatePath, steps []pathStep, context []byte) ([]byte, []pathStep, error) {
	if i := stepAbove(steps, self); i >= 0 {
		for j, x := range steps[i].recipients {
			if pair, held := k[x]; held {
				pathSecret, err := pair.decrypt(pathLabel, context, p.nodes[i].secrets[j])
				return pathSecret, steps[i:], err
			}
		}
	}
	return nil, nil, fmt.Errorf("%w %s: it is sent to none of our keys", errDecrypt, pathLabel)
}
