package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// alarm tells the room of a fork: at once and, if we have halted, at most once a
// timeout while others talk on.
func (n *Node) alarm() error {
	t, v := &n.timers, n.view
	if s := n.untold; s != nil && n.added() {
		n.untold = nil
		_, err := n.emitBody(wire.Alarm, wire.Encode((&view.Body{Conflict: s}).Layout(wire.Alarm)))
		t.again[0] = true // only an Ack tells the others to drop our previews
		return err
	}
	switch {
	case v.Fork == nil:
		return nil
	case n.haltSent != v.Fork.Halts || !n.alarmSent:
	case !t.talkedOn || n.outbox.holds(wire.Alarm) || !n.due(t.alarmed.Add(n.policy().Timeout)):
		return nil
	}
	third := t.contested
	n.alarmSent, n.haltSent, t.alarmed, t.talkedOn, t.contested = true, v.Fork.Halts, n.now, false, 0
	if third != 0 && third != v.Fork.Ours.N {
		if err := n.alarmAt(third); err != nil {
			return err
		}
	}
	// The other side is sure to have reached the very position of the conflict.
	return n.alarmAt(v.Fork.Ours.N)
}

// alarmAt sends an Alarm that claims a position, which may be before our head.
func (n *Node) alarmAt(at wire.Position) error {
	hash, known := n.view.Chain.Hash(at)
	if !known {
		return nil
	}
	h := n.header(wire.Alarm)
	h.Claim = wire.Claim{N: at, Hash: hash}
	body := view.Body{Conflict: &n.view.Fork.Theirs.Statement, Trail: n.view.Chain.Trail(at)}
	_, err := n.emit(n.signer, wire.Envelope(h, nil), wire.Encode(body.Layout(wire.Alarm)))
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

// forkEvidence pairs the claim that contradicts a view of ours with our own, or
// returns nil. A watcher's own word proves nothing, so it gives two members'.
func (n *Node) forkEvidence(v *view.View) *chain.Evidence {
	if v.Fork == nil || v.Observer() {
		return n.watched(v)
	}
	ours := n.signClaim(v, v.Fork.Ours)
	if ours == nil {
		return nil
	}
	return &chain.Evidence{A: chain.Testimony{Name: n.Name, Key: v.Owner, Statement: *ours}, B: v.Fork.Theirs}
}

// signClaim returns our signed word on one position of a view's chain, or nil.
func (n *Node) signClaim(v *view.View, c wire.Claim) *wire.Statement {
	s, err := wire.SignNote(n.signer, n.repairHeader(0, v), []wire.Claim{c})
	if err != nil {
		return nil
	}
	return &s
}

func (n *Node) watched(v *view.View) *chain.Evidence {
	if n.proof != nil && v.SameEra(&n.proof.A.Statement.Header) {
		return n.proof
	}
	return nil
}

// Evidence returns the proof of the present fork; failing that, of a member's
// double signing; failing that, of the last fork recovered from; or nil.
func (n *Node) Evidence() *chain.Evidence {
	if e := n.forkEvidence(n.view); e != nil {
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

// Claim signs our head, for another member to compare. A shorter chain cannot check
// that, so it adds the positions given, and those where the halves of a split room
// would part: just past what everyone has acked, or a removed member had.
func (n *Node) Claim(also ...wire.Position) (wire.Statement, error) {
	if !n.added() || n.cloned {
		return wire.Statement{}, cmp.Or(n.Standing(), ErrNotYet)
	}
	c := n.view.Chain
	head, settled := c.Head().N, wire.Position(n.view.Acks.Settled()[0].Index)
	claims := []wire.Claim{c.Head()}
	for _, at := range slices.Concat(also, []wire.Position{settled + 1, settled + 2, settled + 4, settled + 16}, n.partings()) {
		hash, known := c.Hash(at)
		listed := slices.ContainsFunc(claims, func(c wire.Claim) bool { return c.N == at })
		if known && at < head && !listed && len(claims) < wire.MaxNoteClaims {
			claims = append(claims, wire.Claim{N: at, Hash: hash})
		}
	}
	slices.SortFunc(claims, func(a, b wire.Claim) int { return cmp.Compare(b.N, a.N) })
	return wire.SignNote(n.signer, n.noteHeader(n.view), claims)
}

// partings returns the first position that each of the last few members to be
// evicted or removed did not ack. It may have been shown something else there.
func (n *Node) partings() (positions []wire.Position) {
	for _, m := range slices.Backward(n.view.Former[max(0, len(n.view.Former)-wire.MaxNoteClaims):]) {
		if m.Going != membership.Left {
			positions = append(positions, wire.Position(n.view.Acks.Acked(m.UID, 0))+1)
		}
	}
	return positions
}

// Witness checks another member's claim, brought by any other way than the
// server. A conflict is a fork like any other.
func (n *Node) Witness(now time.Time, s wire.Statement) {
	n.setTime(now)
	n.witness(s)
}

func (n *Node) witness(s wire.Statement) {
	if n.view.Witness(s) {
		n.j.Append(journal.Record{Type: journal.TypeWitness, Witness: &s})
	}
	if n.Paused() && !n.overtaken && n.changesKeys(&s) && n.view.Signer(&s) != 0 {
		n.overtaken = true
	}
	n.witnessPast(s)
}

// ViewOf returns our view of the era that a claim is about or, failing that, the present one.
func (n *Node) ViewOf(h *wire.Header) *view.View {
	if life := n.lifeOf(h); life != nil {
		return life.view
	}
	return n.view
}

func (n *Node) lifeOf(h *wire.Header) *pastLife {
	for life := range n.lives() {
		if life.view.SameEra(h) {
			return life
		}
		if life.view.Roster.Era() <= h.Era {
			break
		}
	}
	return nil
}

// witnessPast checks a claim about an era that is over. A conflict is a fork that the
// recovery did not know of, and goes on its mark.
func (n *Node) witnessPast(s wire.Statement) {
	if s.Era >= n.view.Roster.Era() {
		return
	}
	life := n.lifeOf(&s.Header)
	if life == nil || life.view.Fork != nil {
		return
	}
	i := slices.IndexFunc(n.Recoveries, func(r Recovery) bool { return r.life == life.life+1 })
	if i < 0 || n.Recoveries[i].Fork != 0 || !life.view.Witness(s) || life.view.Fork == nil {
		return
	}
	mark := &n.Recoveries[i]
	mark.Fork, mark.With, mark.Evidence = life.view.Fork.Position, life.view.Fork.Theirs.Name, n.forkEvidence(life.view)
	n.dirty |= identitySection
	if mark.By == n.Name && mark.Evidence != nil {
		n.untold = &mark.Evidence.A.Statement // the other side may have seen only our trail
	}
	if n.unmended() == nil {
		n.announceFork(mark)
	}
}

// unmended returns the mark of a fork that no person has recovered from, although the
// room has gone on in a new era; or nil.
func (n *Node) unmended() *Recovery {
	for i := len(n.Recoveries) - 1; i >= 0 && n.Recoveries[i].Unasked && (n.added() || n.view.Observer()); i-- {
		if n.Recoveries[i].Fork != 0 {
			return &n.Recoveries[i]
		}
	}
	return nil
}

// announceFork raises and clears the alert for a fork that is over when we learn of it.
func (n *Node) announceFork(mark *Recovery) {
	for _, kind := range []EventType{EventAlertRaised, EventFork, EventAlertCleared} {
		n.alertEvent(kind, Alert{Type: AlertFork, Member: mark.With, Since: n.now, Position: mark.Fork})
	}
}
