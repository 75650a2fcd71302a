package sim

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
)

// liar signs packets of its own making with a member's real key. The member's
// node falls silent when it sees one, as it does for a copied store.
type liar struct {
	w *world
	m *member
	n *node.Node
}

// header returns the header that an honest packet of this kind would have.
func (l liar) header(kind wire.Kind) wire.Header {
	v := l.n.View()
	h := wire.Header{Protocol: v.Roster.Protocol(), Kind: kind, Room: room, Era: v.Roster.Era(), Origin: v.Roster.Origin(), Sender: v.Self, Counter: 1, Epoch: v.Roster.Epoch(), Claim: v.Chain.Head()}
	for l.w.counters[counterUse{l.m.life, h.Era, h.Slot()}] != (wire.PacketID{}) {
		h.Counter++
	}
	return h
}

func (l liar) sign(h wire.Header, parents []wire.Parent, body []byte) *wire.Packet {
	p, err := wire.Sign(l.n.Signer(), wire.Envelope(h, parents), body)
	if err == nil {
		l.w.counters[counterUse{l.m.life, h.Era, h.Slot()}] = p.ID
		l.w.packets[p.ID] = &packet{p, l.m.life}
		l.w.send(l.m, p)
	}
	return p
}

// say sends a message, sealed properly if the liar holds the epoch's secret.
func (l liar) say(h wire.Header, parents []wire.Parent, text string) {
	if !l.n.View().Chained() && h.Counter > 1 {
		before := h.Slot()
		before.Counter--
		id := l.w.counters[counterUse{l.m.life, h.Era, before}]
		parents = append(parents, wire.Parent{Sender: h.Sender, Counter: before.Counter, Epoch: l.w.packets[id].Epoch, ID: id})
		slices.SortFunc(parents, func(a, b wire.Parent) int { return int(a.Sender) - int(b.Sender) })
	}
	body := []byte("no key for this")
	if secret, held := l.w.storedSecret(l.m, l.n); held {
		var ring seal.Keyring
		ring.Add(h.Epoch, secret)
		body, _ = ring.Seal(h, wire.Envelope(h, parents), text) // it holds the epoch
	}
	l.sign(h, parents, body)
}

// storedSecret returns the present epoch's secret from a member's store.
func (w *world) storedSecret(m *member, n *node.Node) (membership.Secret, bool) {
	actor := membership.NewActor(w.config(m).Keys(room, n.Signer(), n.Name), n.Signer(), n.Name)
	w.must(journal.New(m.store).LoadState("keys", actor.Code))
	return actor.Secret()
}

func (l liar) uid(name string) wire.UID { return l.w.state(l.w.who(name)[0]).View().Self }

func ackBody() []byte { return wire.Encode(new(view.Body).Layout(wire.Ack)) }

func (w *world) lie(m *member, what string, a words) {
	l := liar{w, m, w.state(m)}
	w.lied = true
	switch what {
	case "claim":
		h := l.header(wire.Ack)
		h.Claim.Hash[0]++
		h.Claim.N += wire.Position(w.number(a.at(0)))
		if a.at(1) == "doubting" {
			h.Doubt = 1
		}
		l.sign(h, nil, ackBody())
	case "message":
		l.say(l.header(wire.Message), nil, a.at(0))
	case "twice":
		h := l.header(wire.Message)
		l.say(h, nil, a.at(0))
		l.say(h, nil, a.at(1))
	case "parent":
		h := l.header(wire.Message)
		l.say(h, []wire.Parent{{Sender: l.uid(a.at(0)), Counter: wire.Counter(w.number(a.at(1))), Epoch: h.Epoch}}, "forged")
	case "epoch":
		for h, left := l.header(wire.Message), w.number(a.at(0)); left > 0; h.Counter, left = h.Counter+1, left-1 {
			h.Epoch += 1000
			l.say(h, nil, "from-the-future")
		}
	case "notice":
		for notice := membership.Away; notice <= membership.Refuse; notice++ {
			if notice.String() == a.at(0) {
				l.sign(l.header(wire.Notice), nil, notice.Draft(l.uid(a.at(1))).Body)
			}
		}
	case "question": // one a second, each as if after another hole
		for i := range w.number(a.at(0)) {
			h := l.header(wire.Ask)
			body := append(m.life.key[:], fmt.Sprintf("%16d", i)...)
			l.sign(h, nil, body)
			w.run(time.Second, nil)
		}
	case "commit":
		l.usurp()
	case "bad-commit":
		m.life.spoils = a
	case "invite":
		l.invite(a.at(0), l.falseSnapshot(a.at(1)))
	case "restart":
		l.restart(l.falseSnapshot(a.at(0)))
	case "garbage":
		for range w.number(a.at(0)) {
			l.garbage()
		}
	default:
		w.failf("unknown lie %q", what)
	}
}

// usurp sends the commit that the committer would, as the liar's own. It is made
// from a copy of the committer's store, so that only its sender is wrong.
func (l liar) usurp() {
	roster := l.n.View().Roster
	committer := l.w.holder(*roster.Member(roster.Committer()))
	n := l.w.state(committer)
	actor := membership.NewActor(l.w.config(committer).Keys(room, n.Signer(), n.Name), n.Signer(), n.Name)
	l.w.must(journal.New(committer.store).LoadState("keys", actor.Code))
	draft, _, err := actor.Next(roster, membership.Situation{Now: l.w.clock(l.m), MaxBody: wire.MaxPacket})
	l.w.must(err)
	l.sign(l.header(draft.Kind), nil, draft.Body)
}

// falseSnapshot returns the liar's snapshot with a stranger's key for a member's.
func (l liar) falseSnapshot(victim string) []byte {
	theirs, other := l.w.who(victim)[0].life.key, wire.PublicKey(stranger)
	return bytes.Replace(l.n.View().Snapshot(), theirs[:], other[:], 1)
}

func (l liar) invite(label string, snapshot []byte) {
	last := l.m.history.entries[len(l.m.history.entries)-1]
	t := token.Token{Room: room, Cursor: last.Cursor, Expires: l.w.clock(l.m).Add(time.Hour)}
	_, _ = l.w.secrets.Read(t.Secret[:]) // never fails
	body := membership.Invitation{Key: wire.PublicKey(t.Signer()), Issued: l.w.clock(l.m), Expires: t.Expires, Entry: last.ID, Snapshot: snapshot}
	if p := l.sign(l.header(wire.Invite), nil, wire.Encode(body.Code)); p != nil {
		t.Invite = p.ID
		l.w.tokens[label] = invitation{t, l.m}
	}
}

func (l liar) restart(snapshot []byte) {
	actor := membership.NewActor(l.w.config(l.m).Keys(room, l.n.Signer(), l.n.Name), l.n.Signer(), l.n.Name)
	keys, err := actor.Regroup(l.n.View().Roster, nil)
	l.w.must(err)
	body := view.Body{Snapshot: snapshot, Keys: keys}
	l.sign(l.header(wire.Restart), nil, wire.Encode(body.Layout(wire.Restart)))
}
