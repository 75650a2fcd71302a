package node

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// No recovery undoes a removal or drops a member. Whoever knows of one that the
// branch which is kept lacks, repeats it, and seals nothing until that is done.

// maxGone is how many members removed in earlier eras can still ask, and learn of that.
const maxGone = 64

// readmission is the notice that brings back a member that a recovery lost.
type readmission struct {
	key    wire.Key
	name   string
	notice []byte
}

func (r *readmission) code(c *wire.Codec) {
	r.key.Code(c)
	wire.String(c, &r.name, wire.MaxName)
	c.Bytes(&r.notice, wire.MaxPacket)
}

// carryOver notes what a recovery must not undo. An eviction or a refusal is not among
// that: the server can cause either by delay, and no person asked for it.
func (n *Node) carryOver(old *view.View, r *view.Recovery) {
	for _, m := range slices.Concat(old.Former, old.Roster.Members()) {
		gone := m.Going != 0 || old.Roster.Member(m.UID) == nil || slices.Contains(n.without, m.UID)
		unasked := m.Going == membership.Evict || m.Going == membership.Refuse
		if gone && !unasked && m.Key != old.Owner && !slices.Contains(n.expel, m.Key) {
			n.expel = append(n.expel, m.Key)
		}
		if m.Key == old.Owner && m.Going == membership.Expel {
			n.leaving = true
		}
	}
	for _, m := range old.Former {
		n.gone = append(n.gone, m.Key)
	}
	n.gone = n.gone[max(0, len(n.gone)-maxGone):]
	for _, m := range r.Lost {
		if old.Since != 0 && m.Key != old.Owner && r.View.Roster.Protocol() != wire.Protocol1 {
			n.readmit = append(n.readmit, readmission{m.Key, m.Name, m.Readmission().Body})
		}
	}
	n.readmit = slices.DeleteFunc(n.readmit, func(a readmission) bool { return slices.Contains(r.Former, a.key) })
}

// leftOut lists the members that we know to have been removed, and that the roster
// still has.
func (n *Node) leftOut() []wire.UID {
	uids := slices.Clone(n.without)
	for _, key := range n.expel {
		if m := n.view.Roster.ByKey(key); m != nil {
			uids = append(uids, m.UID)
		}
	}
	return uids
}

// removing reports whether a removed member could still open what we seal.
func (n *Node) removing() bool {
	expelled := func(m membership.Member) bool { return m.Going == membership.Expel }
	return len(n.leftOut()) > 0 || slices.ContainsFunc(n.view.Roster.Members(), expelled)
}

// mustHold reports whether a text has to wait before it is sealed.
func (n *Node) mustHold() bool { return n.Paused() || n.removing() || len(n.readmit) > 0 }

// mending returns the next notice that puts something right, if any.
func (n *Node) mending() (membership.Draft, bool) {
	roster := n.view.Roster
	for _, uid := range n.leftOut() {
		if roster.Member(uid) != nil && roster.Member(uid).Going == 0 && !slices.Contains(n.without, uid) {
			return membership.Expel.Draft(uid), true
		}
	}
	n.readmit = slices.DeleteFunc(n.readmit, func(a readmission) bool {
		m := n.holderOf(a.key)
		if m == nil {
			return slices.Contains(n.expel, a.key) || roster.ByName(a.name) != nil || roster.Full()
		}
		return m.Added() || roster.Member(m.UID) == nil
	})
	for _, a := range n.readmit {
		if roster.ByKey(a.key) == nil {
			return membership.Draft{Kind: wire.Notice, Body: a.notice}, true
		}
	}
	if n.mayUpgrade() {
		return roster.Upgrade(), true
	}
	for _, w := range n.withdrawals {
		// Members would pass over an earlier message that came after the notice.
		next := w.Lane == wire.ControlLane || w.Packet.Counter <= n.view.Delivered(n.view.Self).Counter+1
		if next && !n.speaksOne() {
			return w.Draft(), true
		}
	}
	return membership.Draft{}, false
}

// Dismiss tells the room to stop counting the acks that a former member never gave.
// Dismissed says when that is done.
func (n *Node) Dismiss(now time.Time, name string) (string, error) {
	if err := n.ready(now); err != nil {
		return "", err
	}
	v := n.view
	m := v.Called(name)
	if m != nil {
		name = m.Name
	}
	switch {
	case slices.Contains(v.Owing(), name):
	case slices.Contains(v.Dismissed, name):
		return name, nil
	case m != nil && v.Roster.Member(m.UID) != nil:
		return "", fmt.Errorf("%q is still a member, and may yet ack; remove it first", name)
	case m != nil:
		return name, nil // it acked all that it was sent
	default:
		return "", fmt.Errorf("no former member called %q is missing an ack; the room's status lists those that are", name)
	}
	switch {
	case n.speaksOne():
		return "", errors.New("a member can be dismissed only once every present member has upgraded samepage, and been online")
	case n.Paused() || n.outbox.control > 0:
		return "", ErrNotYet
	}
	_, err := n.emitDraft(membership.Dismissal(name))
	return name, err
}

// Dismissed reports whether a name from Dismiss no longer counts against the verdict.
func (n *Node) Dismissed(name string) bool { return !slices.Contains(n.view.Owing(), name) }
