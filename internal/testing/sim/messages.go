package sim

import (
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/internal/crypto/sframe"
	"github.com/samepage-go/samepage/membership"
)

// message is the oracle's record of a text that Send accepted.
type message struct {
	id    wire.PacketID
	text  string
	by    *life
	era   *link // the Restart that began it
	epoch wire.Epoch
	after []*message // its sender's last message, and what it had read since

	confirmed bool
	waiting   bool // it has yet to be sealed
	unsent    bool // its sender has given it up, and kept the text
	delivered lifeSet
}

func (m *message) heldBy(l *life) bool { return m.by == l || m.delivered&l.bit != 0 }

// nonceUse is all that an SFrame key and nonce are derived from.
type nonceUse struct {
	era     wire.Era
	epoch   wire.Epoch
	key     sframe.KeyID
	counter sframe.Counter
}

func (w *world) accepted(m *member, id wire.PacketID, text string) {
	sent := &message{id: id, text: text, by: m.life, waiting: true}
	w.messages, w.byID[id] = append(w.messages, sent), sent
	if held := m.node.Waiting(); !slices.ContainsFunc(held, func(h node.Waiting) bool { return h.Sender == m.life.key }) {
		w.sealed(m, sent)
	}
}

func (w *world) sealed(m *member, sent *message) {
	roster := m.view().Roster
	sent.era, sent.epoch, sent.after, sent.waiting = w.tip(m).began, roster.Epoch(), m.life.seen, false
	m.life.seen = []*message{sent}
}

// followSent notes what a member says has become of its messages.
func (w *world) followSent(m *member, news []node.Sent) {
	for _, s := range news {
		switch sent := w.byID[s.ID]; {
		case sent == nil:
		case s.Err != nil:
			sent.unsent = true
		case s.Seq != 0:
			sent.confirmed = !sent.waiting
		default:
			again := &message{id: s.SealedAs, text: sent.text, by: sent.by}
			w.messages, w.byID[again.id], sent.unsent = append(w.messages, again), again, true
			w.sealed(m, again)
		}
	}
}

func (w *world) checkNonce(m *member, p *wire.Packet) {
	if p.Kind != wire.Message && p.Kind != wire.Preview {
		return
	}
	key, counter, _, err := sframe.ParseHeader(p.Body[len(seal.Commitment{}):])
	w.must(err)
	use := nonceUse{p.Era, p.Epoch, key, counter}
	if _, used := w.nonces[use]; used {
		w.failf("%s reuses a nonce, in its message #%d", m.name, p.Counter)
	}
	w.nonces[use] = p.ID
}

// delivered judges a run of messages that a member shows its user.
func (w *world) delivered(m *member, first, last journal.Seq) {
	for seq := first; seq <= last; seq++ {
		r, found := m.node.Message(seq)
		if !found || r.Message.Unsent {
			continue
		}
		got, sent := r.Message, w.byID[r.Message.ID]
		switch {
		case w.lied:
		case sent == nil || !got.Unreadable && got.Text != sent.text:
			w.failf("%s delivers %q, which nobody sent", m.name, got.Text)
		case sent.delivered&m.life.bit != 0:
			w.failf("%s delivers %q twice", m.name, sent.text)
		case got.Unreadable && !w.hostile && !m.view().Roster.Legacy() && m.view().Roster.Epoch() < sent.epoch+seal.EpochsKept:
			w.failf("%s cannot decrypt %q", m.name, sent.text)
		case !got.Unreadable:
			v, _, _, err := m.node.Receipts(r) // a recovery may have followed in the same step
			w.must(err)
			w.checkOrder(m, v, sent)
		}
		if sent != nil {
			sent.delivered |= m.life.bit
			m.life.seen = append(m.life.seen, sent)
		}
		w.stats.Deliveries++
	}
}

func (w *world) checkOrder(m *member, v *view.View, sent *message) {
	p := w.packets[sent.id]
	if p.Doubt != 0 && w.hostile || w.excusable(v, m.life, p.by) && diverged(w.links[v.Chain.Head().Hash], w.links[p.Claim.Hash]) {
		return // in protocol 1 its claim is not held against it, so its parents may be on another branch
	}
	for _, parent := range sent.after {
		if parent.era == sent.era && parent.epoch >= v.Since && parent.delivered&m.life.bit == 0 && !parent.unsent {
			w.failf("%s delivers %q before its parent %q", m.name, sent.text, parent.text)
		}
	}
}

// audit holds every member's stored state against the truth.
func (w *world) audit() {
	// A replay checks signatures again, so a schedule can afford only some.
	lucky := pick(w, w.members)
	for _, m := range w.members {
		if w.realMLS || m == lucky || m.life.pruned {
			w.checkReplay(m)
		}
		if !w.lied {
			w.checkReceipts(m)
		}
	}
	if !w.lied {
		w.checkAuditor()
	}
}

func (w *world) checkReplay(m *member) {
	n := w.state(m)
	kv, at := n.Journal()
	var last journal.Replayed
	for step, err := range journal.Replay(kv, room, at) {
		w.must(err)
		last = step
	}
	live, replayed := n.View(), last.View
	if replayed.Chain.Head() != live.Chain.Head() || replayed.Verdict() != live.Verdict() {
		w.failf("%s is %s at %d, but its journal replays to %s at %d",
			m.name, live.Verdict(), live.Chain.Head().N, replayed.Verdict(), replayed.Chain.Head().N)
	}
}

func (w *world) checkReceipts(m *member) {
	n := w.state(m)
	consistent := n.Verdict() == chain.Consistent && n.View().Parted == 0
	for _, r := range w.records(n, journal.TypeMessage) {
		sent := w.byID[r.Message.ID]
		sent.unsent = sent.unsent || r.Message.Unsent
		v, receipts, _, err := n.Receipts(r)
		w.must(err)
		for _, uid := range receipts.AckedBy {
			if !sent.heldBy(w.lives[v.Member(uid).Key]) {
				w.failf("%s says that %s has %q, which it never delivered", m.name, v.Name(uid), sent.text)
			}
		}
		missing := func(other membership.Member) bool {
			return other.Added() && other.Since <= sent.epoch && other.Going == 0 && !sent.heldBy(w.lives[other.Key])
		}
		if consistent && v == n.View() && !r.Message.Unsent && slices.ContainsFunc(v.Roster.Members(), missing) {
			w.failf("%s says consistent, but a recipient never delivered %q", m.name, sent.text)
		}
	}
}
