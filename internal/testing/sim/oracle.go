package sim

import (
	"bytes"
	"fmt"

	"github.com/zeebo/blake3"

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

	lives    map[wire.Key]*life
	packets  map[wire.PacketID]*packet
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
		byID: map[wire.PacketID]*message{}, poisoned: map[wire.PacketID][]string{}}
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
}

// packet is one that a member's node made.
type packet struct {
	*wire.Packet
	by *life
}

// link is one position of one chain.
type link struct {
	parent *link
	n      wire.Position
	id     wire.PacketID
	era    wire.Era
	epoch  wire.Epoch
	signed lifeSet // who has signed a claim that covers it
}

func (l *link) at(n wire.Position) *link {
	for l != nil && l.n > n {
		l = l.parent
	}
	return l
}

func (l *link) holds(id wire.PacketID) bool {
	for ; l != nil; l = l.parent {
		if l.id == id {
			return true
		}
	}
	return false
}

func diverged(a, b *link) bool { return a != nil && b != nil && a.at(b.n) != b.at(a.n) }

type counterUse struct {
	by   *life
	era  wire.Era
	slot wire.Slot
}

func (w *world) lifeOf(n *node.Node) *life {
	key := n.View().Owner
	if w.lives[key] == nil {
		w.lives[key] = &life{name: n.Name, key: key, bit: 1 << len(w.lives)}
		if len(w.lives) > 64 {
			w.failf("the simulator takes 64 joins at most")
		}
	}
	return w.lives[key]
}

func (w *world) tip(m *member) *link { return w.links[m.view().Chain.Head().Hash] }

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

// expectation is what one entry must do to its reader.
type expectation struct {
	head        wire.Claim
	chain, fork bool
}

func (w *world) beforeEntry(m *member, e node.Entry) expectation {
	v, p := m.view(), w.packets[e.ID]
	x := expectation{head: v.Chain.Head()}
	following := m.node.Live() || m.resumed && m.next > m.first
	if p == nil || !following || w.lied || v.Halted() || v.Ended() || p.Era != v.Roster.Era() || p.Kind == wire.Restart {
		return x
	}
	if sender := v.Roster.Member(p.Sender); sender == nil || !sender.Added() || sender.Key != p.by.key {
		return x
	}
	tip := w.tip(m)
	x.chain = w.chainedKind(p.Kind) && !tip.holds(p.ID)
	checkable := p.Claim.N <= tip.n && p.Claim.N >= v.Chain.Anchor().N
	firm := p.Doubt == 0 && (!p.by.doubted && !m.life.doubted || p.Kind == wire.Alarm) && v.Doubt == 0 && v.Since != 0
	x.fork = checkable && firm && (x.chain || !durable(p.Packet)) && diverged(tip, w.links[p.Claim.Hash])
	return x
}

func (w *world) afterEntry(m *member, e node.Entry, x expectation) {
	v := m.view()
	if x.fork && v.Fork == nil {
		w.failf("%s misses a fork: %s contradicts its chain", m.name, w.describe(e.Packet))
	}
	head := v.Chain.Head()
	if head == x.head {
		if x.chain && !v.Halted() {
			w.failf("%s does not chain %s", m.name, w.describe(e.Packet))
		}
		return
	}
	p, from := e.Packet, x.head
	if p != nil && p.Kind == wire.Restart {
		from = p.Claim
	}
	parent := w.links[from.Hash]
	if !w.lied && (w.packets[e.ID] == nil || !w.chainedKind(p.Kind) && p.Kind != wire.Restart || parent.holds(e.ID)) {
		w.failf("%s chains junk or a duplicate: %s", m.name, w.describe(p))
	}
	input := e.ID[:]
	if from.N > 0 {
		input = append(from.Hash[:], input...)
	}
	if head != (wire.Claim{N: from.N + 1, ID: e.ID, Hash: blake3.Sum256(input)}) {
		w.failf("%s has the wrong chain hash at %d", m.name, head.N)
	}
	if w.links[head.Hash] == nil {
		w.links[head.Hash] = &link{parent: parent, n: head.N, id: e.ID, era: v.Roster.Era(), epoch: v.Roster.Epoch()}
	}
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
			w.stats.Recovered = 1
		case node.EventAlertRaised:
			w.checkAlert(m, e.Alert)
		case node.EventFullyAcked:
			w.checkSigned(m, e.Position, "fully acked")
		}
	}
	for _, sent := range out.Sent {
		if message := w.byID[sent.ID]; message != nil {
			message.confirmed = true
		}
	}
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
	case node.AlertHeldMessages, node.AlertMissingMessages, node.AlertOvertaken: // loss and races are enough
		cause = true
	case node.AlertClaimAhead:
		cause = cause || w.expired || w.compared
	case node.AlertStranded:
		w.stats.Stranded, cause = 1, cause || w.expired
	case node.AlertEquivocation, node.AlertStaleStore:
		cause = false
	default:
		cause = cause || w.expired
	}
	if !cause && !w.lied {
		w.failf("%s cries wolf: %s", m.name, describeAlert(*a))
	}
}

func (w *world) checkFork(m *member) {
	fork := m.view().Fork
	if _, _, err := m.node.Evidence().Check(); err != nil {
		w.failf("%s reports a fork, and its evidence proves nothing: %v", m.name, err)
	}
	theirs, _ := fork.Theirs.Statement.At(fork.Ours.N)
	if tip := w.tip(m); !w.lied && !diverged(tip.at(fork.Position), w.links[theirs.Hash]) {
		w.failf("%s cries wolf: its chain and %s's do not differ at %d", m.name, fork.Theirs.Name, fork.Position)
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
