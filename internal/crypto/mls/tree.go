package mls

import (
	"bytes"
	"crypto/sha256"
	"iter"
	"math/bits"
	"slices"
)

const (
	nodeTypeLeaf   = 1
	nodeTypeParent = 2
)

// A parentNode (section 7.1) never changes once it is in a tree.
type parentNode struct {
	encryptionKey []byte
	parentHash    []byte
	unmerged      []LeafIndex // ascending
}

func (p *parentNode) appendTo(b []byte) []byte {
	return appendList(appendVec(appendVec(b, p.encryptionKey), p.parentHash), p.unmerged)
}

func (p *parentNode) hasUnmerged(l LeafIndex) bool {
	_, found := slices.BinarySearch(p.unmerged, l)
	return found
}

// A node is a leaf, a parent or blank, with the cached hash of its subtree.
type node struct {
	leaf   *leafNode
	parent *parentNode
	hash   *digest // nil when stale
}

func readNode(r *reader) (n node) {
	if !r.present() {
		return n
	}
	switch kind := r.u8(); kind {
	case nodeTypeLeaf:
		n.leaf = readLeaf(r)
	case nodeTypeParent:
		n.parent = &parentNode{
			bytes.Clone(r.vec()),
			bytes.Clone(r.boundedVec(hashSize, "parent hash")),
			readList(r, MaxMembers, "unmerged leaves", readLeafIndex),
		}
	default:
		r.fail(errMalformed, "node type %d", kind)
	}
	return n
}

func (n node) appendTo(b []byte) []byte {
	switch {
	case n.leaf != nil:
		return n.leaf.appendTo(append(b, 1, nodeTypeLeaf))
	case n.parent != nil:
		return n.parent.appendTo(append(b, 1, nodeTypeParent))
	}
	return append(b, 0)
}

func (n node) blank() bool { return n.leaf == nil && n.parent == nil }

func (n node) encryptionKey() []byte {
	switch {
	case n.leaf != nil:
		return n.leaf.encryptionKey
	case n.parent != nil:
		return n.parent.encryptionKey
	}
	return nil
}

func (n node) parentHash() []byte {
	switch {
	case n.leaf != nil:
		return n.leaf.parentHash
	case n.parent != nil:
		return n.parent.parentHash
	}
	return nil
}

// A tree is a full ratchet tree in array form. A clone shares the nodes'
// contents and hashes, so a commit rehashes only the paths that it touches.
// The tree of a Group has no stale hash, and so is only ever read.
type tree struct{ nodes []node }

// readTree reads the body of the ratchet_tree extension (section 12.4.3.3).
func readTree(r *reader) *tree {
	nodes := readList(r, 2*MaxMembers-1, "tree nodes", readNode)
	if len(nodes) == 0 || nodes[len(nodes)-1].blank() {
		r.fail(errTree, "it is empty or ends in a blank node")
		return nil
	}
	for i, n := range nodes {
		if !n.blank() && nodeIndex(i).isLeaf() != (n.leaf != nil) {
			r.fail(errTree, "node %d is of the wrong type", i)
			return nil
		}
	}
	t := &tree{make([]node, 1<<bits.Len(uint(len(nodes)))-1)}
	copy(t.nodes, nodes)
	return t
}

func (t *tree) appendTo(b []byte) []byte {
	end, size := 0, 4
	for i, n := range t.nodes {
		switch size++; {
		case n.leaf != nil:
			end, size = i+1, size+1+len(n.leaf.encoded)
		case n.parent != nil:
			end, size = i+1, size+7+publicKeySize+hashSize+4*len(n.parent.unmerged)
		}
	}
	// The slack is for the short fields that callers append next.
	return appendList(slices.Grow(b, size+128), t.nodes[:end])
}

func (t *tree) clone() *tree { return &tree{slices.Clone(t.nodes)} }

func (t *tree) root() nodeIndex { return nodeIndex(len(t.nodes) / 2) }

// width is the number of leaves, blank or not.
func (t *tree) width() LeafIndex { return LeafIndex(len(t.nodes)/2 + 1) }

// leaf returns nil if l is blank or outside the tree.
func (t *tree) leaf(l LeafIndex) *leafNode {
	if l >= t.width() {
		return nil
	}
	return t.nodes[l.node()].leaf
}

// leaves yields the leaves that are not blank.
func (t *tree) leaves(yield func(LeafIndex, *leafNode) bool) {
	for l := range t.width() {
		if leaf := t.leaf(l); leaf != nil && !yield(l, leaf) {
			return
		}
	}
}

// directPath yields the ancestors of l, from its parent to the root.
func (t *tree) directPath(l LeafIndex) iter.Seq[nodeIndex] {
	return func(yield func(nodeIndex) bool) {
		for x := l.node(); x != t.root(); {
			if x = x.parent(); !yield(x) {
				return
			}
		}
	}
}

// appendResolution appends the resolution of x (section 4.1.1).
func (t *tree) appendResolution(out []nodeIndex, x nodeIndex) []nodeIndex {
	switch n := t.nodes[x]; {
	case n.leaf != nil:
		out = append(out, x)
	case n.parent != nil:
		out = append(out, x)
		for _, l := range n.parent.unmerged {
			out = append(out, l.node())
		}
	case !x.isLeaf():
		out = t.appendResolution(t.appendResolution(out, x.left()), x.right())
	}
	return out
}

// replace sets leaf l, which nil blanks, and blanks its direct path.
func (t *tree) replace(l LeafIndex, leaf *leafNode) {
	t.nodes[l.node()] = node{leaf: leaf}
	for x := range t.directPath(l) {
		t.nodes[x] = node{}
	}
}

// truncate halves the tree while its right half holds no member.
func (t *tree) truncate() {
	last := t.width() - 1
	for last > 0 && t.leaf(last) == nil {
		last--
	}
	t.nodes = t.nodes[:2<<bits.Len32(uint32(last))-1]
}

// add puts leaf in the leftmost blank place (section 12.1.1). No place before
// from is blank.
func (t *tree) add(leaf *leafNode, from LeafIndex) (LeafIndex, error) {
	l := from
	for t.leaf(l) != nil {
		l++
	}
	if l >= MaxMembers {
		return 0, ErrFull
	}
	if l >= t.width() {
		t.nodes = append(t.nodes, make([]node, len(t.nodes)+1)...)
	}
	t.nodes[l.node()] = node{leaf: leaf}
	for x := range t.directPath(l) {
		p := t.nodes[x].parent
		if p != nil {
			at, _ := slices.BinarySearch(p.unmerged, l)
			p = &parentNode{p.encryptionKey, p.parentHash, slices.Concat(p.unmerged[:at], []LeafIndex{l}, p.unmerged[at:])}
		}
		t.nodes[x] = node{parent: p}
	}
	return l, nil
}

// rootHash returns the tree hash, and leaves no hash stale.
func (t *tree) rootHash() []byte {
	h := t.hash(t.root())
	return h[:]
}

// hash returns the tree hash of the subtree at x (section 7.8).
func (t *tree) hash(x nodeIndex) digest {
	n := &t.nodes[x]
	switch {
	case n.hash != nil:
	case x.isLeaf():
		n.hash = new(hashLeaf(LeafIndex(x/2), n.leaf))
	default:
		n.hash = new(hashParent(n.parent, t.hash(x.left()), t.hash(x.right())))
	}
	return *n.hash
}

func hashLeaf(l LeafIndex, leaf *leafNode) digest {
	b := l.appendTo(append(make([]byte, 0, 512), nodeTypeLeaf))
	if leaf == nil {
		return sha256.Sum256(append(b, 0))
	}
	return sha256.Sum256(leaf.appendTo(append(b, 1)))
}

func hashParent(p *parentNode, left, right digest) digest {
	b := append(make([]byte, 0, 160), nodeTypeParent, 0)
	if p != nil {
		b[1] = 1
		b = p.appendTo(b)
	}
	return sha256.Sum256(appendVec(appendVec(b, left[:]), right[:]))
}
