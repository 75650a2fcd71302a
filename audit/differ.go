package audit

import (
	"encoding/binary"
	"slices"
)

// differsBit marks, in a packet's kind byte, one that the sides disagree about.
const differsBit = 0x80

// markDiffering compares each strand with those on other sides of the fork.
func (c *chart) markDiffering() {
	if c.Fork == 0 {
		return
	}
	ids := make([][]uint64, len(c.Strands)) // the start of each id, from the fork on
	for i, s := range c.Strands {
		for n := max(c.Fork, s.From); n <= s.to(); n++ {
			id := s.branch.link(n).id
			ids[i] = append(ids[i], binary.BigEndian.Uint64(id[:]))
		}
	}
	for i, ours := range c.Strands {
		start := max(c.Fork, ours.From)
		for j, theirs := range c.Strands {
			if i == j || slices.Contains(ours.branch.agrees, theirs.branch) || theirs.to() < start {
				continue
			}
			for at, differs := range differing(ids[i], ids[j]) {
				if n := int(start) + at; differs && n >= int(theirs.From) {
					ours.Packets[(n-int(ours.From))*packetBytes] |= differsBit
				}
			}
		}
	}
}

// differing reports which of our packets they lack or have out of order. Packets
// that a missing one has only shifted are the same on both sides, and so are
// those past the end of a side that merely stops.
func differing(ours, theirs []uint64) []bool {
	place := make(map[uint64]int, len(theirs))
	for i, id := range theirs {
		place[id] = i
	}
	var shared, places []int // where each packet that both have is, for us and for them
	for i, id := range ours {
		if at, has := place[id]; has {
			shared, places = append(shared, i), append(places, at)
		}
	}
	end := len(ours)
	if theyStop := len(theirs) == 0 || slices.Contains(places, len(theirs)-1); theyStop {
		end = slices.Max(append(shared, -1)) + 1
	}
	differs := make([]bool, len(ours))
	for i := range end {
		differs[i] = true
	}
	for k, inOrder := range inEveryLongestRise(places) {
		differs[shared[k]] = !inOrder
	}
	return differs
}

// inEveryLongestRise reports which values are part of every longest rising
// subsequence. Of two neighbours that are swapped, neither is.
func inEveryLongestRise(values []int) []bool {
	mirrored := make([]int, len(values))
	for i, v := range values {
		mirrored[len(values)-1-i] = -v
	}
	ending, longest := rises(values)
	starting, _ := rises(mirrored)
	slices.Reverse(starting)

	onLongest := func(i int) bool { return ending[i]+starting[i]-1 == longest }
	rivals := make([]int, longest+1) // for each place in a longest subsequence
	for i := range values {
		if onLongest(i) {
			rivals[ending[i]]++
		}
	}
	always := make([]bool, len(values))
	for i := range values {
		always[i] = onLongest(i) && rivals[ending[i]] == 1
	}
	return always
}

// rises returns the length of the longest rising subsequence that ends at each
// value, and the greatest of those.
func rises(values []int) (lengths []int, longest int) {
	var lowest []int // the lowest value that ends a subsequence of each length
	for _, v := range values {
		at, _ := slices.BinarySearch(lowest, v)
		if at == len(lowest) {
			lowest = append(lowest, v)
		}
		lowest[at], lengths = v, append(lengths, at+1)
	}
	return lengths, len(lowest)
}
