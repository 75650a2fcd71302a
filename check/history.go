package check

import (
	"slices"
	"sort"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// kept is how many packets stay in the history although everyone has
// acknowledged them, so that a late or departed member's claim is still checked.
const kept = 1024

// history holds what is known of the packets after the position base.
type history struct {
	base   wire.Position
	links  []link
	states []wire.AppState // rising
}

type link struct {
	hash    wire.ChainHash
	arrived int64 // in nanoseconds since 1970
}

// Hash implements chain.History, which is asked only about positions after base.
func (h *history) Hash(n wire.Position) (wire.ChainHash, bool) { return h.links[n-h.base-1].hash, true }

// arrived returns when a packet came, or the zero time for the anchor's.
func (h *history) arrived(packet acks.Mark) time.Time {
	n := wire.Position(packet.Index)
	if n <= h.base {
		return time.Time{}
	}
	return time.Unix(0, h.links[n-h.base-1].arrived)
}

func (h *history) statesUpTo(n wire.Position) int {
	return sort.Search(len(h.states), func(i int) bool { return h.states[i].After > n })
}

// stateUpTo returns the last state that was set at or before position n.
func (h *history) stateUpTo(n wire.Position) wire.AppState {
	if i := h.statesUpTo(n); i > 0 {
		return h.states[i-1]
	}
	return wire.AppState{}
}

// forget drops the packets that every member acknowledged a while ago.
func (c *Checker) forget() {
	h := &c.history
	c.ack(self, c.head())
	settled := wire.Position(c.acks.Settled()[0].Index)
	if settled <= h.base+kept {
		return
	}
	anchor := wire.Claim{N: settled - kept}
	anchor.Hash, _ = c.chain.Hash(anchor.N)
	c.chain.Cut(anchor)
	h.base, h.links = anchor.N, slices.Delete(h.links, 0, int(anchor.N-h.base))
	h.states = slices.Delete(h.states, 0, max(h.statesUpTo(anchor.N)-1, 0))
}
