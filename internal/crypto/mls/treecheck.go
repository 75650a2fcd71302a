package mls

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
)

// check validates a tree that came from elsewhere (section 12.4.3.1).
func (t *tree) check(groupID []byte) error {
	if err := t.checkStructure(); err != nil {
		return err
	}
	for i, n := range t.nodes {
		if n.parent != nil && !t.parentHashValid(nodeIndex(i)) {
			return fmt.Errorf("%w: no leaf vouches for node %d", errParentHash, i)
		}
	}
	if err := t.checkLeafSignatures(groupID); err != nil {
		return fmt.Errorf("%w on one of the leaves", err)
	}
	return nil
}

// checkStructure makes the checks that need no hashing or signatures.
func (t *tree) checkStructure() error {
	for i, n := range t.nodes {
		var err error
		switch {
		case n.leaf != nil:
			err = n.leaf.checkFields()
		case n.parent != nil:
			err = t.checkParent(nodeIndex(i))
		}
		if err != nil {
			return fmt.Errorf("%w (node %d)", err, i)
		}
	}
	return t.checkUnique(t.nodes)
}

func (t *tree) checkParent(x nodeIndex) error {
	p := t.nodes[x].parent
	for i, l := range p.unmerged {
		if i > 0 && p.unmerged[i-1] >= l {
			return fmt.Errorf("%w: unmerged leaves out of order", errTree)
		}
		if !x.covers(l) || t.leaf(l) == nil {
			return fmt.Errorf("%w: unmerged leaf %d is blank or no descendant", errTree, l)
		}
		for y := l.node().parent(); y != x; y = y.parent() {
			if between := t.nodes[y].parent; between != nil && !between.hasUnmerged(l) {
				return fmt.Errorf("%w: unmerged leaf %d is merged at node %d", errTree, l, y)
			}
		}
	}
	return checkPublicKey(p.encryptionKey)
}

// checkUnique verifies that each key of the given nodes appears at most once
// in the tree (section 16.7).
func (t *tree) checkUnique(nodes []node) error {
	encryption, signature := make(keyTally, len(nodes)), make(keyTally, len(nodes))
	for _, n := range nodes {
		encryption.watch(n.encryptionKey())
		if n.leaf != nil {
			signature.watch(n.leaf.signatureKey)
		}
	}
	for _, n := range t.nodes {
		if encryption.repeats(n.encryptionKey()) || n.leaf != nil && signature.repeats(n.leaf.signatureKey) {
			return ErrDuplicateKey
		}
	}
	return nil
}

// A keyTally records which of the watched keys have been met.
type keyTally map[[publicKeySize]byte]bool

func (k keyTally) watch(key []byte) {
	if len(key) == publicKeySize {
		k[[publicKeySize]byte(key)] = false
	}
}

// repeats reports whether key is watched, and was met before.
func (k keyTally) repeats(key []byte) bool {
	if len(key) != publicKeySize {
		return false
	}
	met, watched := k[[publicKeySize]byte(key)]
	if watched {
		k[[publicKeySize]byte(key)] = true
	}
	return met
}

func (t *tree) checkLeafSignatures(groupID []byte) error {
	return verifyTogether(func(verify verifier) error {
		for l, leaf := range t.leaves {
			if err := verify(leaf.signatureKey, leafLabel, leaf.toBeSigned(groupID, l), leaf.signature); err != nil {
				return err
			}
		}
		return nil
	})
}

// parentHashOf returns the parent hash of p, given the original tree hash of
// its copath child (section 7.9).
func parentHashOf(p *parentNode, sibling digest) []byte {
	h := sha256.Sum256(appendVec(appendVec(appendVec(nil, p.encryptionKey), p.parentHash), sibling[:]))
	return h[:]
}

// parentHashValid reports whether exactly one descendant of x was set by the
// same update path as x (section 7.9.2).
func (t *tree) parentHashValid(x nodeIndex) bool {
	return t.vouchesFor(x.left(), x) != t.vouchesFor(x.right(), x)
}

func (t *tree) vouchesFor(child, x nodeIndex) bool {
	p := t.nodes[x].parent
	// checkParent has shown that p's unmerged leaves under child are all in
	// the resolution. One more node must be.
	rest := slices.DeleteFunc(t.appendResolution(nil, child), func(y nodeIndex) bool {
		return y.isLeaf() && p.hasUnmerged(LeafIndex(y/2))
	})
	return len(rest) == 1 &&
		bytes.Equal(t.nodes[rest[0]].parentHash(), parentHashOf(p, t.originalHash(child.sibling(), p)))
}

// originalHash returns the tree hash that x had when its ancestor p was set,
// before p's unmerged leaves were added.
func (t *tree) originalHash(x nodeIndex, p *parentNode) digest {
	first, _ := x.span()
	if i, _ := slices.BinarySearch(p.unmerged, first); i == len(p.unmerged) || !x.covers(p.unmerged[i]) {
		return t.hash(x)
	}
	if x.isLeaf() {
		return hashLeaf(first, nil)
	}
	q := t.nodes[x].parent
	if q != nil {
		q = &parentNode{q.encryptionKey, q.parentHash, slices.DeleteFunc(slices.Clone(q.unmerged), p.hasUnmerged)}
	}
	return hashParent(q, t.originalHash(x.left(), p), t.originalHash(x.right(), p))
}
