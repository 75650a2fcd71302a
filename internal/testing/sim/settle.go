package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// maxRepairs is how many times the users of a damaged room may have to run
// `recover` or `remove`. Halves that have each recovered alone need several.
const maxRepairs = 8

// settle ends all faults, and requires the room to come to rest. Only if the
// server did harm may that take its users' help.
func (w *world) settle() {
	w.checkBoard()
	w.audit()
	w.loss = 0
	// A backoff may have grown as long as the trouble has lasted.
	patience := 2*w.now + 6*w.policy.Timeout
	for _, m := range w.members {
		w.unswap(m)
		m.faults, m.trap, m.side, m.latency = faults{}, trap{}, 0, 10*time.Millisecond
	}
	w.joinSides()
	for _, m := range w.members {
		if m.node == nil {
			w.start(m, w.state(m))
		}
	}
	w.run(patience, nil)
	w.checkCrossed()
	w.checkRepaired()
	for round := 0; ; round++ {
		problem := w.unsettled()
		if problem == "" {
			break
		}
		if w.logf("not settled: %s", problem); !w.hostile && !w.expired || round == maxRepairs {
			w.failf("the room does not settle: %s", problem)
		}
		w.stats.NeededPerson = 1
		w.repair()
		w.run(patience, nil)
	}
	w.audit()
	w.checkDelivered()
	w.checkKept()
	w.checkWatcherAtRest()
}

// joinSides makes a room that one side has created exist for all.
func (w *world) joinSides() {
	exists := slices.ContainsFunc(w.members, func(m *member) bool { return !m.history.missing })
	for _, m := range w.members {
		m.history.missing = !exists
	}
}

// inside reports whether a member takes itself for one.
func inside(m *member) bool {
	self := m.view().Roster.Member(m.view().Self)
	return self != nil && self.Added() && self.Going == 0
}

// knows reports whether a listens to b.
func knows(a, b *member) bool {
	there := a.view().Roster.ByKey(b.life.key)
	return there != nil && there.Added() && there.Going == 0 && there.UID == b.view().Self
}

// deaf reports whether a passes over b's calls for a recovery, as protocol 1 does
// with those of an earlier era.
func deaf(a, b *member) bool {
	return b.view().Roster.Protocol() == wire.Protocol1 && a.view().Roster.Era() > b.view().Roster.Era()
}

// checkCrossed judges the pairs whose chains differ, now that they can hear each
// other. Only protocol 1 may keep them from proving it.
func (w *world) checkCrossed() {
	for _, a := range w.members {
		for _, b := range w.members {
			va, vb := a.view(), b.view()
			if !inside(a) || !inside(b) || !knows(a, b) || !knows(b, a) || !diverged(w.tip(a), w.tip(b)) || va.Roster.Era() != vb.Roster.Era() {
				continue
			}
			excused := va.Roster.Legacy() && (va.Doubt+vb.Doubt != 0 || a.life.doubted || b.life.doubted || va.Roster.Era() != 0)
			provable := forked(w.tip(a), w.tip(b)) && !excused && a.node.Live() && b.node.Live()
			if verdict := a.node.Verdict(); verdict == chain.Consistent || verdict != chain.Forked && provable {
				w.failf("%s says %s, but %s's chain differs", a.name, verdict, b.name)
			}
		}
	}
}

// holder returns the member that now runs under a key of a roster, or nil.
func (w *world) holder(of membership.Member) *member {
	for _, m := range w.members {
		if m.life.key == of.Key {
			return m
		}
	}
	return nil
}

// unsettled says what keeps the room from being at rest, or "".
func (w *world) unsettled() string {
	for _, m := range w.members {
		if !inside(m) {
			continue
		}
		v := m.view()
		for _, a := range m.node.Alerts() {
			lasting := a.Type == node.AlertOvertaken || a.Type == node.AlertUnreadable || a.Type == node.AlertBadCommit
			if !lasting {
				return m.name + " has the alert " + describeAlert(a)
			}
		}
		for _, other := range v.Roster.Members() {
			if h := w.holder(other); h == nil || !inside(h) || w.tip(h) != w.tip(m) {
				return fmt.Sprintf("%s is not where %s is", other.Name, m.name)
			}
		}
		switch err := m.node.CanSend(w.clock(m), 1); {
		case err != nil:
			return fmt.Sprintf("%s cannot send: %v", m.name, err)
		case len(m.node.Waiting()) > 0:
			return m.name + " has a text waiting"
		case !v.Roster.Idle() || !m.node.Rekeyed(m.rekey):
			return m.name + " has an operation pending"
		case m.node.Verdict() != chain.Consistent && len(v.Owing()) == 0:
			return fmt.Sprintf("%s is %s", m.name, m.node.Verdict())
		case w.policy.Heartbeat == 0 && (m.wakeAt != never || !m.node.Quiet()):
			return m.name + " is not quiet"
		}
	}
	return ""
}

// repair does what users would: one whose room is broken recovers, and those
// who have gone, or gone their own way, are removed.
func (w *world) repair() {
	var callers []string
	for _, m := range w.members {
		if !inside(m) {
			continue
		}
		gone := ""
		for _, other := range m.view().Roster.Members() {
			if h := w.holder(other); other.Added() && (h == nil || !inside(h) || !knows(h, m) || deaf(h, m)) {
				gone += " " + other.Name
			}
		}
		switch broken := m.view().Recoverable() || m.node.Verdict() == chain.Forked || !m.node.Live(); {
		case broken && gone != "":
			// Those who do not know each other cannot follow one leader.
			w.try(m.name + " recover" + gone)
			return
		case broken:
			callers = append(callers, m.name)
		case gone != "":
			w.try(m.name + " remove" + gone)
		}
	}
	if len(callers) > 0 {
		w.try(pick(w, callers) + " recover")
	}
}

// checkDelivered accounts for every message of every member that is still there.
func (w *world) checkDelivered() {
	for _, sent := range w.messages {
		m := w.holder(membership.Member{Key: sent.by.key})
		if m == nil || !inside(m) {
			continue
		}
		if !sent.confirmed && !sent.unsent {
			w.failf("%s has lost %q", m.name, sent.text)
		}
		for _, other := range m.view().Roster.Members() {
			if !sent.unsent && sent.era == w.tip(m).began && other.Since <= sent.epoch && sent.delivered&w.lives[other.Key].bit == 0 {
				w.failf("%s never delivers %q", other.Name, sent.text)
			}
		}
	}
}
