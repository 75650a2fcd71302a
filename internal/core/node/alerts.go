package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// overtakenAlert is how many operations in a row must lose their first race
// before it looks like more than bad luck.
const overtakenAlert = 3

// AlertType says what is wrong.
type AlertType string

// The alerts. The root package documents them.
const (
	AlertNotFullyAcked    AlertType = "not_fully_acked"
	AlertFork             AlertType = "fork"
	AlertRollback         AlertType = "rollback"
	AlertHistoryGap       AlertType = "history_gap"
	AlertStranded         AlertType = "stranded"
	AlertClaimAhead       AlertType = "claim_ahead"
	AlertMissingMessages  AlertType = "missing_messages"
	AlertHeldMessages     AlertType = "held_messages"
	AlertDispute          AlertType = "dispute"
	AlertMissedRecovery   AlertType = "missed_recovery"
	AlertEquivocation     AlertType = "equivocation"
	AlertBadCommit        AlertType = "bad_commit"
	AlertUnreadable       AlertType = "unreadable"
	AlertOvertaken        AlertType = "overtaken"
	AlertStaleStore       AlertType = "stale_store"
	AlertHeartbeatOverdue AlertType = "heartbeat_overdue"
	AlertUnechoed         AlertType = "unechoed"
	AlertRivalRecovery    AlertType = "rival_recovery"
)

// Alert is a warning. It is state: it stays, across restarts, until its cause
// is gone. There is at most one of a type for each member.
type Alert struct {
	Type     AlertType
	UID      wire.UID // whom it is about, or 0
	Member   string
	Since    time.Time
	Position wire.Position
	Count    uint64

	raised bool   // until then it is only being timed
	step   uint64 // the timing starts again when this changes
	timed  bool   // it is kept while it is not raised, and has decided that itself
}

func (a *Alert) code(c *wire.Codec) {
	wire.String(c, &a.Type, wire.MaxName)
	wire.Uint(c, &a.UID)
	wire.String(c, &a.Member, wire.MaxName)
	c.Time(&a.Since)
	wire.Uint(c, &a.Position)
	wire.Uint(c, &a.Count)
	c.Bool(&a.raised)
	wire.Uint(c, &a.step)
}

// Alerts returns the alerts that stand, as of the last Flush.
func (n *Node) Alerts() []Alert {
	return slices.DeleteFunc(slices.Clone(n.alerts), func(a Alert) bool { return !a.raised })
}

// review brings the lags, the alerts and the keyring up to date.
func (n *Node) review() {
	n.findLags()
	n.reconcile(n.conditions())
	if sum := n.settledSum(); sum != n.timers.settled {
		if sum > n.timers.settled && n.view.Judges() && !n.view.Halted() {
			n.event(Event{Type: EventFullyAcked, Position: wire.Position(n.view.Acks.Settled()[0].Index)})
		}
		n.timers.settled = sum
	}
	if n.ring.Len() > 1 && n.view.Whole() {
		n.ring.DropBefore(n.view.OldestSealing())
	}
}

func (n *Node) settledSum() (sum uint64) {
	for _, mark := range n.view.Acks.Settled() {
		sum += uint64(mark.Index)
	}
	return sum
}

func (n *Node) findLags() {
	arrived := map[acks.Mark]time.Time{}
	n.timers.lags = n.view.Acks.Lags(func(mark acks.Mark) time.Time {
		at, known := n.timers.arrived[mark]
		if !known {
			r, found := n.recordAt(mark)
			at = r.Time
			if !found || at.After(n.now) { // the clock went back
				at = n.now
			}
		}
		arrived[mark] = at
		return at
	})
	n.timers.arrived = arrived
}

var troubleAlerts = map[view.Trouble]AlertType{view.ClaimAhead: AlertClaimAhead, view.MessagesMissing: AlertMissingMessages,
	view.MessagesHeld: AlertHeldMessages, view.Dispute: AlertDispute, view.LaterEra: AlertMissedRecovery,
	view.RivalEra: AlertRivalRecovery}

// conditions lists what is wrong. Those not marked raised must first last for
// the room's timeout.
func (n *Node) conditions() []Alert {
	v := n.view
	list := n.outsideAlerts()
	add := func(when bool, a Alert) {
		if when {
			a.raised = true
			list = append(list, a)
		}
	}
	if v.Fork != nil {
		add(true, Alert{Type: AlertFork, UID: v.Fork.Theirs.Statement.Sender, Position: v.Fork.Position})
	} else if mark := n.unmended(); mark != nil {
		add(true, Alert{Type: AlertFork, Member: mark.With, Position: mark.Fork})
	}
	add(n.cloned, Alert{Type: AlertStaleStore})
	add(v.Lost != 0 || n.roomMissing, Alert{Type: AlertRollback, Position: max(v.Lost, 1)})
	add(v.Hole+v.Doubt != 0 && !v.Halted() && !v.Ended(), Alert{Type: AlertHistoryGap, Position: cmp.Or(v.Doubt, v.Hole)})
	if !v.Judges() || v.Ended() {
		return list
	}
	for _, m := range v.Roster.Members() {
		add(m.AccusedBy != 0, Alert{Type: AlertBadCommit, UID: m.UID})
		add(m.Overtaken >= overtakenAlert, Alert{Type: AlertOvertaken, UID: m.UID, Count: uint64(m.Overtaken)})
		add(slices.Contains(n.unreadable, m.UID), Alert{Type: AlertUnreadable, UID: m.UID})
	}
	for _, e := range v.Caught {
		add(v.Roster.ByKey(e.A.Key) != nil, Alert{Type: AlertEquivocation, UID: e.A.Statement.Sender})
	}
	if v.Halted() || n.cloned || n.Paused() {
		return list // we no longer follow acks, so their absence means nothing
	}
	for _, end := range v.LooseEnds() {
		a := Alert{Type: troubleAlerts[end.Trouble], UID: end.Member, step: end.At}
		if end.Trouble == view.ClaimAhead {
			a.Position = wire.Position(end.At)
		}
		list = append(list, a)
	}
	for _, lag := range n.timers.lags {
		a := Alert{Type: AlertNotFullyAcked, UID: lag.Member, Since: lag.Since, Count: lag.Count}
		if lag.Oldest.First.Stream == 0 {
			a.Position = wire.Position(lag.Oldest.First.Index)
		}
		if lag.Member == v.Self && n.liveSince.After(a.Since) {
			a.Since = n.liveSince // we could not ack while we were away
		}
		list = append(list, a)
	}
	return append(list, n.silences()...)
}

// reconcile raises and clears alerts to match the conditions.
func (n *Node) reconcile(conditions []Alert) {
	type key struct {
		kind AlertType
		uid  wire.UID
	}
	if len(conditions)+len(n.alerts) == 0 {
		return
	}
	before := make(map[key]Alert, len(n.alerts))
	for _, a := range n.alerts {
		before[key{a.Type, a.UID}] = a
	}
	var after, raised []Alert
	for _, a := range conditions {
		old, known := before[key{a.Type, a.UID}]
		timedByUs := a.Since.IsZero()
		if timedByUs {
			a.Since = n.now
			continues := known && (old.raised || old.step == a.step)
			if continues && !old.Since.After(n.now) {
				a.Since = old.Since
			}
		}
		deadline := a.Since.Add(n.policy().Timeout)
		switch {
		case a.raised || a.timed:
		case old.raised: // it stands until the member has caught up on all that is overdue
			a.raised = timedByUs || !a.Since.After(old.Since) || !deadline.After(n.now)
			if !a.raised && n.live {
				n.due(deadline)
			}
		case n.live:
			a.raised = n.due(deadline)
		}
		if !a.raised && !timedByUs && !a.timed {
			continue
		}
		a.Member = cmp.Or(n.view.Name(a.UID), a.Member)
		after = append(after, a)
		if a.raised {
			delete(before, key{a.Type, a.UID})
			if !old.raised {
				raised = append(raised, a)
			}
		}
	}
	for _, a := range n.alerts {
		if _, gone := before[key{a.Type, a.UID}]; gone && a.raised {
			n.alertEvent(EventAlertCleared, a)
		}
	}
	for _, a := range raised {
		switch n.alertEvent(EventAlertRaised, a); a.Type {
		case AlertFork:
			n.alertEvent(EventFork, a)
		case AlertNotFullyAcked:
			n.alertEvent(EventNotFullyAcked, a)
		}
	}
	n.alerts = after
}

func (n *Node) alertEvent(kind EventType, a Alert) {
	n.dirty |= progressSection
	n.event(Event{Type: kind, UID: a.UID, Member: a.Member, Position: a.Position, Alert: &a})
}
