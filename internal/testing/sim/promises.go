package sim

import (
	"maps"
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

func (w *world) bit(key wire.Key) lifeSet {
	if l := w.lives[key]; l != nil {
		return l.bit
	}
	return 0
}

// knowledge is what a member has read, and must act on. It loses what it had yet to
// store when it crashes.
type knowledge struct {
	ahead   map[*life]*link // the last claim ahead of its chain that it read from each
	removed lifeSet         // whose removal it has known of
	knew    lifeSet         // whom it has had as added members
}

func (k knowledge) snapshot() knowledge {
	k.ahead = maps.Clone(k.ahead)
	return k
}

// noteRemovals notes whom a member has had in its room, and whom it knows to be out.
func (w *world) noteRemovals(m *member) {
	v := m.view()
	for _, other := range slices.Concat(v.Former, v.Roster.Members()) {
		bit, gone := w.bit(other.Key), v.Roster.Member(other.UID) == nil
		switch {
		case other.Going == membership.Evict:
			w.named |= bit
		case other.Going == membership.Expel, gone && other.Added():
			m.life.removed |= bit
		case other.Added() && v.Since != 0 && !v.Roster.Legacy(): // protocol 1 cannot readmit
			m.life.knew |= bit
		}
	}
}

// name notes that a person has asked for members to be left out.
func (w *world) name(v *view.View, names ...string) {
	for _, name := range names {
		if other := v.Roster.ByName(name); other != nil {
			w.named |= w.bit(other.Key)
		}
	}
}

// noteMade judges the packets that a member has just made, by what it knows now. A
// crash may keep one back until it knows more.
func (w *world) noteMade(m *member, packets [][]byte) {
	for _, raw := range packets {
		if id := wire.Identify(raw); !w.made[id] && w.packets[id] == nil {
			w.made[id] = true
			p, err := wire.Parse(raw)
			w.must(err)
			w.checkGoingBack(m, p)
		}
	}
}

// checkGoingBack judges a new packet: no text is sealed for a member that its sender
// knows to have been removed, and nobody leads a recovery who knows of a longer chain.
func (w *world) checkGoingBack(m *member, p *wire.Packet) {
	v := m.view()
	for _, other := range v.Roster.Members() {
		l := w.lives[other.Key]
		if w.lied || l == nil || !other.Added() || p.Era != v.Roster.Era() {
			continue
		}
		sealed := (p.Kind == wire.Message || p.Kind == wire.Preview) && p.Epoch == v.Roster.Epoch()
		if sealed && l != m.life && m.life.removed&l.bit != 0 {
			w.failf("%s seals %s for %s, which it knows to have been removed", m.name, w.describe(p), other.Name)
		}
		tip, ahead := w.tip(m), m.life.ahead[l]
		longer := ahead != nil && ahead.began == tip.began && ahead.n > tip.n && !diverged(tip, ahead)
		if p.Kind == wire.Restart && longer && !m.without && w.named&l.bit == 0 && v.Fork == nil && !v.Roster.Legacy() {
			w.failf("%s leads a recovery, though %s has signed for a longer chain", m.name, other.Name)
		}
	}
}

// checkKept judges the rosters at rest: no recovery has undone a removal, or dropped
// a member that nobody named.
func (w *world) checkKept() {
	for _, m := range w.members {
		if !inside(m) {
			continue
		}
		for _, other := range w.members {
			there := m.view().Roster.ByKey(other.life.key) != nil
			switch bit := other.life.bit; {
			case there && m.life.removed&bit != 0:
				w.failf("%s has %s back, which it knows to have been removed", m.name, other.name)
			case !there && m.life.knew&bit != 0 && w.named&bit == 0:
				w.failf("%s has lost %s, which nobody removed", m.name, other.name)
			}
		}
	}
}

// checkFresh fails a member that says consistent although the server has long
// shown it nothing of its own, or of a member with heartbeats.
func (w *world) checkFresh() {
	for _, m := range w.members {
		if m.node == nil || w.lied || !inside(m) || m.node.Verdict() != chain.Consistent {
			continue
		}
		slack := w.policy.Grace + m.latency
		if m.unechoed != never && w.now-m.unechoed > w.policy.Timeout+slack {
			w.failf("%s says consistent, but its packets have not come back since %.3fs", m.name, m.unechoed.Seconds())
		}
		for _, other := range m.view().Roster.Members() {
			silence := w.now - max(m.since, m.heard[w.lives[other.Key]])
			beats := w.policy.Heartbeat > 0 && other.Added() && other.Going == 0 && other.UID != m.view().Self
			if beats && silence > w.policy.Heartbeat+w.policy.Timeout+slack {
				w.failf("%s says consistent, but has had no heartbeat of %s for %s", m.name, other.Name, silence)
			}
		}
	}
}

// checkRepaired fails a member that is still paused although another could repair it.
func (w *world) checkRepaired() {
	for _, m := range w.members {
		for _, holder := range w.members {
			v, hv := m.view(), holder.view()
			stuck := m.node.Paused() && inside(m) && v.Fork == nil && v.Doubt == 0 && m.node.Live()
			able := inside(holder) && !holder.node.Paused() && hv.Fork == nil && hv.Doubt == 0 && holder.node.Live()
			if !stuck || !able || !knows(m, holder) || !knows(holder, m) {
				continue
			}
			if tip := w.tip(m); w.tip(holder).at(tip.n) == tip && w.tip(holder).began == tip.began && checkable(hv, tip.n) {
				w.failf("%s is not repaired, though %s holds all that it missed", m.name, holder.name)
			}
		}
	}
}
