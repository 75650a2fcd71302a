package node

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// maxOffer is the most chained packets that are offered unasked. The room waits
// while they go out.
const maxOffer = 256

// offer goes before our Restart if the server has lost packets: an answer to the
// question that absent members have yet to ask. They can then follow the Restart
// with nobody else online. It reports whether the Restart may go.
func (n *Node) offer() (done bool, err error) {
	t, v := &n.timers, n.view
	serverLacks := n.Paused() || v.Lost != 0
	if n.speaksOne() || v.Doubt != 0 || !serverLacks {
		return true, nil
	}
	if t.offer == nil {
		t.offer = &asker{pass: n.planOffer()}
	}
	if t.offer.pass != nil {
		err = n.sendPiece(t.offer)
	}
	return t.offer.pass == nil, err
}

func (n *Node) planOffer() *pass {
	v, leftOut := n.view, n.leftOut()
	head, settled := v.Chain.Head().N, wire.Position(v.Acks.Settled()[0].Index)
	from := head
	for _, m := range v.Roster.Members() {
		a := n.asker(m.Key)
		stays := m.Added() && m.Going == 0 && !slices.Contains(leftOut, m.UID)
		asking := a != nil && n.stillPaused(a, m.UID)
		has := max(settled, wire.Position(v.Acks.Acked(m.UID, 0)))
		if m.UID != v.Self && stays && !asking && has+maxOffer >= head {
			from = min(from, has)
		}
	}
	hash, known := v.Chain.Hash(from)
	if !known || from == head {
		return nil
	}
	ask := &wire.Packet{Header: n.repairHeader(wire.Ask, v)}
	ask.Claim = wire.Claim{N: from, Hash: hash}
	return n.plan(ask, v.Owner)
}
