package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// alarm tells the room that we have halted, at once and then at most once a
// timeout while others talk on.
func (n *Node) alarm() error {
	t, v := &n.timers, n.view
	if n.alarmSent && (!t.talkedOn || n.outbox.holds(wire.Alarm) || !n.due(t.alarmed.Add(n.policy().Timeout))) {
		return nil
	}
	third := t.contested
	n.alarmSent, t.alarmed, t.talkedOn, t.contested = true, n.now, false, 0
	switch {
	case v.Fork == nil && v.Lost == 0:
		return nil
	case v.Fork == nil: // the room has gone on without a part of what we stand behind
		return n.claimAt(wire.Ack, v.Doubt-1)
	case third != 0 && third != v.Fork.Ours.N:
		if err := n.claimAt(wire.Alarm, third); err != nil {
			return err
		}
	}
	// The other side is sure to have reached the very position of the conflict.
	return n.claimAt(wire.Alarm, v.Fork.Ours.N)
}

// claimAt sends a packet that claims an earlier position than our head.
func (n *Node) claimAt(kind wire.Kind, at wire.Position) error {
	hash, known := n.view.Chain.Hash(at)
	if !known {
		return nil
	}
	h, body := n.header(kind), view.Body{}
	if h.Claim = (wire.Claim{N: at, Hash: hash}); kind == wire.Alarm {
		body = view.Body{Conflict: &n.view.Fork.Theirs.Statement, Trail: n.view.Chain.Trail(at)}
	}
	_, err := n.emit(n.signer, wire.Envelope(h, nil), wire.Encode(body.Layout(kind)))
	return err
}

// remind notes that a member talks on. If it is on a third branch, our alarm may
// mean nothing to it, so the next one also claims a position that it can check.
func (n *Node) remind(p *wire.Packet, fresh bool) {
	n.timers.talkedOn = n.timers.talkedOn || n.live
	if match := n.view.Chain.Check(p.Claim); fresh && (match == chain.Differs || match == chain.Ahead) {
		n.timers.contested = min(p.Claim.N, n.view.Chain.Head().N)
	}
}

// forkEvidence pairs the claim that halted us with our own, or returns nil.
func (n *Node) forkEvidence() *chain.Evidence {
	fork := n.view.Fork
	if fork == nil || n.view.Self == 0 {
		return nil
	}
	ours, err := wire.SignNote(n.signer, n.header(wire.Ack), []wire.Claim{fork.Ours})
	if err != nil {
		return nil
	}
	return &chain.Evidence{A: chain.Testimony{Name: n.Name, Key: n.view.Owner, Statement: ours}, B: fork.Theirs}
}

// Evidence returns the proof of the present fork; failing that, of a member's
// double signing; failing that, of the last fork recovered from; or nil.
func (n *Node) Evidence() *chain.Evidence {
	if e := n.forkEvidence(); e != nil {
		return e
	}
	if caught := n.view.Caught; len(caught) > 0 {
		return &caught[0]
	}
	for _, r := range slices.Backward(n.Recoveries) {
		if r.Evidence != nil {
			return r.Evidence
		}
	}
	return nil
}

// Sharpen looks in a journal for a claim by e's second witness that contradicts
// its own testimony. Evidence made of those two blames that member alone.
func Sharpen(kv journal.KV, at journal.Cursor, e chain.Evidence) (chain.Evidence, error) {
	proof, n, err := e.Check()
	if err != nil || proof != chain.Diverged {
		return e, err
	}
	theirs, _ := e.B.Statement.At(n)
	for r, err := range journal.Records(kv, at.First, at.Last, journal.TypePacket) {
		if err != nil {
			return e, err
		}
		p, err := wire.Parse(r.Packet)
		if err != nil || p.Sender != e.B.Statement.Sender || p.Claim.N != n || p.Claim.Hash == theirs.Hash {
			continue
		}
		sharper := chain.Evidence{A: chain.Testimony{Name: e.B.Name, Key: e.B.Key, Statement: p.Statement()}, B: e.B}
		if _, _, err := sharper.Check(); err == nil {
			return sharper, nil
		}
	}
	return e, nil
}

// Claim signs our head, for another member to compare. It adds a few positions
// just past what everyone has acked: if the room is split, that is where the
// halves part, so the shorter half can see it too.
func (n *Node) Claim() (wire.Statement, error) {
	if !n.added() || n.cloned {
		return wire.Statement{}, cmp.Or(n.Standing(), ErrNotYet)
	}
	c := n.view.Chain
	claims := []wire.Claim{c.Head()}
	settled := wire.Position(n.view.Acks.Settled()[0].Index)
	for _, step := range []wire.Position{16, 4, 2, 1} {
		if hash, known := c.Hash(settled + step); known && settled+step < c.Head().N {
			claims = append(claims, wire.Claim{N: settled + step, Hash: hash})
		}
	}
	h := n.header(wire.Ack)
	h.Doubt = cmp.Or(n.view.Overruled, h.Doubt) // its reader may be the one who was removed
	return wire.SignNote(n.signer, h, claims)
}

// Witness checks another member's claim, brought by any other way than the
// server. A conflict halts the room like any other.
func (n *Node) Witness(now time.Time, s wire.Statement) {
	n.setTime(now)
	if n.view.Witness(s) {
		n.j.Append(journal.Record{Type: journal.TypeWitness, Witness: &s})
	}
}
