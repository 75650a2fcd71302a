package sim

import (
	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// link is one position of one chain.
type link struct {
	parent *link
	n      wire.Position
	id     wire.PacketID
	era    wire.Era
	began  *link // the Restart that began its era, or nil
	epoch  wire.Epoch
	signed lifeSet // who has signed a claim that covers it
	// followed says that some chain goes on from it, in the same era.
	followed bool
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

// forked reports whether two chains of one era differ.
func forked(a, b *link) bool { return diverged(a, b) && a.began == b.began }

func (w *world) tip(m *member) *link { return w.links[m.view().Chain.Head().Hash] }

// checkable reports whether a view still has its own hash at a position.
func checkable(v *view.View, n wire.Position) bool {
	return n >= v.Chain.Anchor().N && n <= v.Chain.Head().N
}

// excusable reports whether protocol 1 may excuse a difference between two lives.
func (w *world) excusable(v *view.View, a, b *life) bool {
	return v.Roster.Legacy() && (w.expired || w.hostile) && (a.doubted || b.doubted || v.Doubt != 0 || v.Since == 0)
}

// expectation is what one entry must do to its reader.
type expectation struct {
	head        wire.Claim
	last        journal.Seq
	paused      bool
	chain, fork bool
}

func (w *world) beforeEntry(m *member, e node.Entry) expectation {
	v, p := m.view(), w.packets[e.ID]
	_, at := m.node.Journal()
	x := expectation{head: v.Chain.Head(), last: at.Last, paused: m.node.Paused() || e.AfterGap && !v.Roster.Legacy()}
	following := m.node.Live() || m.resumed && m.next > m.first
	if p == nil || !following || w.lied || v.Halted() || v.Ended() || x.head.N == 0 {
		return x
	}
	tip, claimed := w.tip(m), w.links[p.Claim.Hash]
	sender, present := v.Member(p.Sender), v.Roster.Member(p.Sender)
	if sender == nil || sender.Key != p.by.key || claimed == nil || claimed.began != tip.began {
		return x
	}
	added := present != nil && present.Added()
	if added && claimed.n > tip.n && !diverged(tip, claimed) {
		m.life.ahead[p.by] = claimed
	}
	x.chain = added && !x.paused && !e.AfterGap && w.chainedKind(p.Kind) && !tip.holds(p.ID) && p.Protocol <= v.Roster.Protocol()
	// Under `membership`, a message under a counter that is filled is not looked at.
	duplicate := p.Kind == wire.Message && !v.Chained() && v.Delivered(p.Sender).Counter >= p.Counter
	old := v.Roster.Legacy() && (!added || p.Kind == wire.Restart || e.AfterGap || w.excusable(v, m.life, p.by))
	x.fork = checkable(v, p.Claim.N) && diverged(tip, claimed) && !old && (!duplicate || x.paused)
	return x
}

func (w *world) afterEntry(m *member, e node.Entry, x expectation) {
	v := m.view()
	_, at := m.node.Journal()
	head, chained := x.head, 0
	for seq := x.last + 1; seq <= at.Last; seq++ {
		if r, _ := m.node.Record(seq); r.Type == journal.TypePacket && r.Position != 0 {
			head = w.checkLink(m, head, r.Packet)
			chained++
		}
	}
	repaired := e.Packet != nil && (e.Packet.Kind == wire.Fill || e.Packet.Kind == wire.Restart)
	recovered := len(m.node.Recoveries) > 0 && m.node.Recoveries[len(m.node.Recoveries)-1].Fork != 0 && repaired
	switch {
	case head != v.Chain.Head():
		w.failf("%s has the wrong chain hash at %d", m.name, v.Chain.Head().N)
	case x.fork && v.Fork == nil && !recovered:
		w.failf("%s misses a fork: %s contradicts its chain", m.name, w.describe(e.Packet))
	case x.chain && chained == 0 && !v.Halted() && !m.node.Paused():
		w.failf("%s does not chain %s", m.name, w.describe(e.Packet))
	case chained > 0 && !repaired && (x.paused || head.ID != e.ID || chained > 1):
		w.failf("%s chains across a hole, or what it was not shown: %s", m.name, w.describe(e.Packet))
	}
	w.noteRemovals(m)
}

// checkLink judges one packet that a member has chained, and returns the head after it.
func (w *world) checkLink(m *member, from wire.Claim, raw []byte) wire.Claim {
	p, err := wire.Parse(raw)
	w.must(err)
	restart := p.Kind == wire.Restart
	if restart {
		from = p.Claim
	}
	parent := w.links[from.Hash]
	if !w.lied && (w.packets[p.ID] == nil || !w.chainedKind(p.Kind) && !restart || parent.holds(p.ID)) {
		w.failf("%s chains junk or a duplicate: %s", m.name, w.describe(p))
	}
	input := p.ID[:]
	if from.N > 0 {
		input = append(from.Hash[:], input...)
	}
	head := wire.Claim{N: from.N + 1, ID: p.ID, Hash: blake3.Sum256(input)}
	if w.links[head.Hash] != nil {
		return head
	}
	// The first to chain it reads it from the server, alone, so its view is just after it.
	v := m.view()
	l := &link{parent: parent, n: head.N, id: p.ID, era: v.Roster.Era(), epoch: v.Roster.Epoch()}
	switch {
	case restart:
		l.began = l
	case parent == nil:
	case parent.followed && !w.hostile && !w.lied && !v.Roster.Legacy():
		w.failf("%s branches off at %d, though the server kept one order", m.name, head.N)
	default:
		l.began, parent.followed = parent.began, true
	}
	w.links[head.Hash] = l
	return head
}
