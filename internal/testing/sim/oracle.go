package sim

import (
	"bytes"
	"fmt"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// oracle knows who really sent what, and what the server really did. It keeps
// its own tree of every chain, and holds members' reports against that.
type oracle struct {
	// What has happened that a member may rightly notice.
	hostile  bool // the server showed members different things, or lost some
	expired  bool // a cursor stopped working
	trimmed  bool // because entries expired
	muddled  bool // old entries came again, or under other cursors
	compared bool // a claim went round the server, and may have been faster
	lied     bool // a key signed what its member's node did not

	named lifeSet // who has left, or been named for removal by a person or evicted

	lives    map[wire.Key]*life
	packets  map[wire.PacketID]*packet
	made     map[wire.PacketID]bool // those too that a crash has kept back
	links    map[wire.ChainHash]*link
	counters map[counterUse]wire.PacketID
	nonces   map[nonceUse]wire.PacketID
	messages []*message
	byID     map[wire.PacketID]*message
	poisoned map[wire.PacketID][]string // commits, and who cannot process each
	stats    Stats
}

func newOracle() oracle {
	return oracle{lives: map[wire.Key]*life{}, packets: map[wire.PacketID]*packet{}, links: map[wire.ChainHash]*link{},
		counters: map[counterUse]wire.PacketID{}, nonces: map[nonceUse]wire.PacketID{},
		made: map[wire.PacketID]bool{}, byID: map[wire.PacketID]*message{}, poisoned: map[wire.PacketID][]string{}}
}

// lifeSet is a set of lives, a bit each.
type lifeSet uint64

// life is one signing key: a member from one join until it is out.
type life struct {
	name    string
	key     wire.Key
	bit     lifeSet
	pruned  bool
	doubted bool       // it has signed a claim that it did not stand behind
	seen    []*message // what its next message comes after
	spoils  []string   // who cannot process its next commit
	knowledge
}

// packet is one that a member's node made.
type packet struct {
	*wire.Packet
	by *life
}

type counterUse struct {
	by   *life
	era  wire.Era
	slot wire.Slot
}

func (w *world) lifeOf(n *node.Node) *life {
	key := n.View().Owner
	if w.lives[key] == nil {
		w.lives[key] = &life{name: n.Name, key: key, bit: 1 << len(w.lives), knowledge: knowledge{ahead: map[*life]*link{}}}
		if len(w.lives) > 64 {
			w.failf("the simulator takes 64 joins at most")
		}
	}
	return w.lives[key]
}

// published notes a packet that a node lets out, and returns the one parsed copy
// that all members share.
func (w *world) published(m *member, raw []byte) *wire.Packet {
	if known := w.packets[wire.Identify(raw)]; known != nil {
		return known.Packet
	}
	p, err := wire.Parse(raw)
	w.must(err)
	if p.Kind != wire.Join {
		// Signing again costs less than verifying, and proves as much.
		unchecked := p
		if p, err = wire.Sign(m.node.Signer(), p.Envelope(), p.Body); err != nil || !bytes.Equal(p.Raw, raw) {
			w.failf("%s sends %s, which it did not sign and nobody sent before", m.name, w.describe(unchecked))
		}
		use := counterUse{m.life, p.Era, p.Slot()}
		if p.Kind.Lane() == wire.RepairLane {
			use.era = 0
		}
		if _, used := w.counters[use]; used && !w.lied {
			w.failf("%s reuses a counter, in its %s #%d", m.name, p.Kind, p.Counter)
		}
		w.counters[use], m.life.doubted = p.ID, m.life.doubted || p.Doubt != 0
		for l := w.links[p.Claim.Hash]; l != nil && l.signed&m.life.bit == 0; l = l.parent {
			l.signed |= m.life.bit
		}
		w.checkNonce(m, p)
	}
	w.packets[p.ID] = &packet{p, m.life}
	w.stats.Packets++
	return p
}

// afterFlush judges what a member reports.
func (w *world) afterFlush(m *member, out *node.Output) {
	if len(out.Publish) > 0 && !m.caughtUp {
		w.failf("%s sends before it has caught up", m.name)
	}
	for _, e := range out.Events {
		if w.trace != nil && e.Type != node.EventFullyAcked && e.Type != node.EventNotFullyAcked && e.Type != node.EventFork {
			w.logf("  %s reports %s (head %d)", m.name, describeEvent(e), m.view().Chain.Head().N)
		}
		switch e.Type {
		case node.EventMessage:
			w.delivered(m, e.First, e.Last)
		case node.EventEpoch:
			w.stats.Epochs = max(w.stats.Epochs, int(e.Epoch))
		case node.EventRecovered:
			if marks := m.node.Recoveries; len(marks) > 0 && !marks[len(marks)-1].Unasked {
				w.stats.Recovered = 1
			}
		case node.EventAlertRaised:
			w.checkAlert(m, e.Alert)
		case node.EventFullyAcked:
			w.checkSigned(m, e.Position, "fully acked")
		}
	}
	w.followSent(m, out.Sent)
	if v := m.view(); m.node.Verdict() == chain.Consistent {
		// One who has left vouches for nothing after its parting.
		position := v.Chain.Head().N
		if v.Parted != 0 {
			position = v.Parted
		}
		w.checkSigned(m, position, "consistent")
	}
}

// checkSigned holds a member to its word that everyone has its packet at n.
func (w *world) checkSigned(m *member, n wire.Position, word string) {
	v := m.view()
	l := w.tip(m).at(n)
	if w.lied || l == nil || n <= v.Chain.Anchor().N {
		return
	}
	for _, other := range v.Roster.Members() {
		if other.Added() && other.Since <= l.epoch && other.Going != membership.Left && l.signed&w.lives[other.Key].bit == 0 {
			w.failf("%s says %s, but %s never signed for its packet at %d", m.name, word, other.Name, n)
		}
	}
}

// checkAlert fails on an alert that nothing has happened to justify.
func (w *world) checkAlert(m *member, a *node.Alert) {
	cause := w.hostile
	switch a.Type {
	case node.AlertFork:
		w.stats.Forked = 1
		w.checkFork(m)
	case node.AlertNotFullyAcked:
		if cause = true; !m.caughtUp {
			w.failf("a timer of %s fires before it has caught up", m.name)
		}
	case node.AlertRollback:
		cause = cause || w.trimmed && w.muddled
	case node.AlertHeldMessages, node.AlertMissingMessages, node.AlertOvertaken, node.AlertUnechoed, node.AlertHeartbeatOverdue: // loss and races are enough
		cause = true
	case node.AlertCrossCheckDown:
		cause = w.second.failed
	case node.AlertMissedRecovery: // the board may tell of one that the server is slow to show
		cause = cause || w.expired || w.second.on
	case node.AlertClaimAhead:
		cause = cause || w.expired || w.compared
	case node.AlertHistoryGap:
		w.stats.Paused, cause = 1, cause || w.expired
	case node.AlertUnreadable: // each such message is judged when it is delivered
		cause = true
	case node.AlertEquivocation, node.AlertStaleStore:
		cause = false
	default:
		cause = cause || w.expired
	}
	if !cause && !w.lied {
		w.failf("%s cries wolf: %s", m.name, describeAlert(*a))
	}
}

// checkFork judges the evidence of the present fork, or else of the last one.
func (w *world) checkFork(m *member) {
	e := m.node.Evidence()
	if e == nil {
		w.failf("%s reports a fork, and has no evidence", m.name)
	}
	_, at, err := e.Check()
	if err != nil {
		w.failf("%s reports a fork, and its evidence proves nothing: %v", m.name, err)
	}
	if w.lied {
		return
	}
	a, _ := e.A.Statement.At(at)
	b, _ := e.B.Statement.At(at)
	ours, theirs := w.links[a.Hash], w.links[b.Hash]
	if fork := m.view().Fork; fork != nil {
		ours = w.tip(m).at(fork.Position)
	}
	if !diverged(ours, theirs) || !m.view().Roster.Legacy() && ours.began != theirs.began {
		w.failf("%s cries wolf: its chain and %s's do not differ at %d", m.name, e.B.Name, at)
	}
}

func (w *world) describe(p *wire.Packet) string {
	if p == nil {
		return "noise"
	}
	author := "someone"
	if known := w.packets[p.ID]; known != nil {
		author = known.by.name
	}
	s := fmt.Sprintf("%s's %s #%d (era %d, epoch %d, claim %d", author, p.Kind, p.Counter, p.Era, p.Epoch, p.Claim.N)
	if p.Doubt != 0 {
		s += fmt.Sprintf(", doubt %d", p.Doubt)
	}
	return s + ")"
}
