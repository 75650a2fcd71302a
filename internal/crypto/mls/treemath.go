package mls

import "math/bits"

// LeafIndex is a member's place in the tree, counted from the left. A place is
// used again once its member is removed.
type LeafIndex uint32

// A nodeIndex is a position in the array form of a tree (appendix C): leaves
// are even, and each parent lies between its two subtrees.
type nodeIndex uint32

func readLeafIndex(r *reader) LeafIndex { return LeafIndex(r.u32()) }

func (l LeafIndex) appendTo(b []byte) []byte { return appendU32(b, uint32(l)) }

func (l LeafIndex) node() nodeIndex { return nodeIndex(2 * l) }

// level is the height of x above the leaves.
func (x nodeIndex) level() int { return bits.TrailingZeros32(^uint32(x)) }

func (x nodeIndex) isLeaf() bool { return x%2 == 0 }

// left and right are defined for parent nodes only.
func (x nodeIndex) left() nodeIndex  { return x - 1<<(x.level()-1) }
func (x nodeIndex) right() nodeIndex { return x + 1<<(x.level()-1) }

// parent and sibling are those of a tree large enough to hold them.
func (x nodeIndex) parent() nodeIndex  { return (x | 1<<x.level()) &^ (2 << x.level()) }
func (x nodeIndex) sibling() nodeIndex { return x ^ 2<<x.level() }

// span returns the first and last leaves under x.
func (x nodeIndex) span() (first, last LeafIndex) {
	reach := nodeIndex(1)<<x.level() - 1
	return LeafIndex((x - reach) / 2), LeafIndex((x + reach) / 2)
}

func (x nodeIndex) covers(l LeafIndex) bool {
	first, last := x.span()
	return first <= l && l <= last
}
