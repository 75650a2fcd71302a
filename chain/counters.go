package chain

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Counters is the set of counters already chained in one sender's lane. It is
// what tells a resend from a new packet, so it travels with a newcomer's anchor.
type Counters struct {
	floor wire.Counter   // every counter up to here is in the set
	above []wire.Counter // the others, rising
}

// Floor returns the last counter before the first gap.
func (s *Counters) Floor() wire.Counter { return s.floor }

// Has reports whether n is in the set.
func (s *Counters) Has(n wire.Counter) bool {
	if n <= s.floor {
		return true
	}
	_, found := slices.BinarySearch(s.above, n)
	return found
}

// Admits reports whether n is new and close enough to the first gap.
func (s *Counters) Admits(n wire.Counter) bool { return !s.Has(n) && n-s.floor <= wire.Window }

// Add puts in a counter that the set Admits.
func (s *Counters) Add(n wire.Counter) {
	if n != s.floor+1 {
		i, _ := slices.BinarySearch(s.above, n)
		s.above = slices.Insert(s.above, i, n)
		return
	}
	// n fills the first gap, so the floor rises to the next one.
	s.floor = n
	for len(s.above) > 0 && s.above[0] == s.floor+1 {
		s.floor++
		s.above = s.above[1:]
	}
}

// Code encodes or decodes the set.
func (s *Counters) Code(c *wire.Codec) {
	wire.Uint(c, &s.floor)
	wire.Uints(c, &s.above, wire.Window)
	previous := s.floor + 1
	for _, n := range s.above {
		c.Require(n > previous && n > s.floor && n-s.floor <= wire.Window)
		previous = n
	}
}
