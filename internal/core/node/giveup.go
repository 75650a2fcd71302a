package node

import (
	"fmt"
	"time"
)

var errGivenUp = fmt.Errorf("%w any more: the room was given up here; to come back, join from a new invite", ErrNotMember)

// GiveUp ends this member's part in the room, and tells nobody. Its messages stay,
// those that never reached the room marked as unsent. It must not be given entries
// again, unless it rejoins.
func (n *Node) GiveUp(now time.Time) {
	if n.GivenUp {
		return
	}
	n.setTime(now)
	if !n.view.Ended() { // or that has done it
		n.depart()
	}
	n.reconcile(nil)
	n.GivenUp, n.live, n.timers, n.dirty = true, false, newTimers(), n.dirty|identitySection
}
