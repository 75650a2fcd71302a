package node

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// A server that shows a member nothing new must not pass for a quiet room. So
// consistent lapses while our own packet does not come back, or a heartbeat is late.

// oversleep is how late a Flush may be before the process must have been suspended.
const oversleep = 2 * time.Second

// silences lists the alerts that are raised if nothing breaks the silence.
func (n *Node) silences() []Alert {
	v, policy := n.view, n.policy()
	if !v.Observer() && (!n.added() || n.self().Going != 0) {
		return nil
	}
	var list []Alert
	before := map[wire.UID]Alert{}
	for _, a := range n.alerts {
		if a.Type == AlertUnechoed || a.Type == AlertHeartbeatOverdue {
			before[a.UID] = a
		}
	}
	add := func(a Alert, limit time.Duration) { list = append(list, n.silence(a, before[a.UID], limit)) }
	// We time whichever went first: the oldest in the outbox, or our ack. A step is a
	// packet's counter, over two bits that hold its lane, or 3 for that ack.
	ack := uint64(n.awaited)<<2 | 3
	if len(n.outbox.order) > 0 && (n.awaited == 0 || before[0].step != ack) {
		oldest := n.outbox.order[0]
		add(Alert{Type: AlertUnechoed, step: uint64(oldest.Counter)<<2 | uint64(oldest.Kind.Lane())}, policy.Timeout)
	} else if n.awaited != 0 {
		add(Alert{Type: AlertUnechoed, step: ack}, policy.Timeout)
	}
	for _, m := range v.Roster.Members() {
		if policy.Heartbeat > 0 && m.Added() && m.Going == 0 && m.UID != v.Self {
			add(Alert{Type: AlertHeartbeatOverdue, UID: m.UID, step: v.Heard(m.UID)}, policy.Heartbeat+policy.Timeout)
		}
	}
	return list
}

// silence times an alert from the last change of its step, across restarts. Unlike
// others it is raised while we are offline too, since the server can cause that.
func (n *Node) silence(a, old Alert, limit time.Duration) Alert {
	a.Since, a.timed = n.now, true
	if old.Type == a.Type && old.step == a.step && !old.Since.After(n.now) {
		a.Since, a.raised = old.Since, old.raised
	}
	// A process that has just begun, or is still reading history, gets time to learn better.
	patience := limit
	if n.live {
		patience = n.retryWaits().first
	}
	if !a.raised {
		a.raised = n.due(a.Since.Add(limit)) && n.due(n.awake.Add(patience))
	}
	return a
}

// stale reports whether an alert says that we may be cut off.
func (n *Node) stale() bool {
	return slices.ContainsFunc(n.alerts, func(a Alert) bool {
		return a.raised && (a.Type == AlertUnechoed || a.Type == AlertHeartbeatOverdue)
	})
}
