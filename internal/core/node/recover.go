package node

import (
	"errors"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
)

// Recovery is the mark that a recovery leaves.
type Recovery struct {
	Time time.Time
	By   string        // whose branch was kept
	Fork wire.Position // the first position known to differ, or 0 if none did
	// What this member had chained after Common, up to Length, was abandoned.
	Common, Length wire.Position
	Evidence       *chain.Evidence
}

func (r *Recovery) code(c *wire.Codec) {
	c.Time(&r.Time)
	wire.String(c, &r.By, wire.MaxName)
	wire.Uint(c, &r.Fork)
	wire.Uint(c, &r.Common)
	wire.Uint(c, &r.Length)
	wire.Optional(c, &r.Evidence, (*chain.Evidence).Code)
}

// ErrNothingToRecover is the error for a room that needs no recovery.
var ErrNothingToRecover = errors.New("there is nothing to recover from")

// Recover calls for a recovery. The lowest member that is online then restarts
// the room on its branch; if names are given we do so ourselves, and leave those
// members out. It is over when the era has changed.
func (n *Node) Recover(now time.Time, without []string) error {
	n.setTime(now)
	self := n.self()
	switch {
	case n.cloned:
		return ErrCloned
	case !n.live && !n.roomMissing:
		return ErrNotYet
	case !n.added() || self.Going != 0:
		return ErrNotMember
	}
	var uids []wire.UID
	for _, name := range without {
		m, err := n.other(name)
		if err != nil {
			return err
		}
		uids = append(uids, m.UID)
	}
	if len(uids) == 0 && !n.view.Recoverable() && !n.roomMissing {
		return ErrNothingToRecover
	}
	n.wantRecover, n.without, n.dirty = true, uids, n.dirty|progressSection
	return nil
}

// recovery sends the alarm, the call and the Restart, each when it is due.
func (n *Node) recovery() error {
	switch {
	case !n.added():
		return nil
	case n.view.Halted():
		if err := n.alarm(); err != nil {
			return err
		}
	}
	switch {
	case !n.wantRecover && !n.called || n.self().Going != 0 || n.outbox.holds(wire.Restart):
		return nil
	case len(n.without) > 0:
		return n.lead()
	case n.wantRecover:
		n.wantRecover = false
		_, err := n.emitBody(wire.Recover, nil)
		return err
	}
	// Members take turns by UID, so the first Restart is the lowest live one's.
	timeout := n.policy().Timeout
	rank := slices.IndexFunc(n.view.Roster.Members(), func(m membership.Member) bool { return m.UID == n.view.Self })
	wait := acks.Stagger(rank, timeout)
	if n.view.Stranded {
		wait += timeout // our branch is known to lack packets
	}
	if n.due(n.timers.recovering.watch(true, n.now).Add(wait)) {
		return n.lead()
	}
	return nil
}

// lead proposes our branch. Like a pI, it counts only once it is echoed, and
// only if it is the first.
func (n *Node) lead() error {
	v := n.view
	keys, err := n.actor.Regroup(v.Roster, n.without)
	if err != nil {
		return err
	}
	n.wantRecover, n.dirty = false, n.dirty|keysSection
	body := view.Body{Snapshot: v.Snapshot(), Keys: keys, Trail: v.Chain.Trail(v.Chain.Head().N), Evidence: n.forkEvidence()}
	_, err = n.emit(n.signer, wire.Envelope(n.header(wire.Restart), nil), wire.Encode(body.Layout(wire.Restart)))
	return err
}

// follow moves to the era that the Restart packet p begins.
func (n *Node) follow(p *wire.Packet, r *view.Recovery) {
	old := n.view
	mark := Recovery{Time: n.now, By: old.Name(p.Sender), Common: r.Common, Length: old.Chain.Head().N, Evidence: n.forkEvidence()}
	switch {
	case old.Fork != nil:
		mark.Fork = old.Fork.Position
	case r.Evidence != nil:
		mark.Evidence = r.Evidence
		_, mark.Fork, _ = r.Evidence.Check()
	}
	if old.Since != 0 {
		n.Recoveries = append(n.Recoveries, mark)
	}
	// A server must not be able to undo a removal by forking the room.
	for _, m := range slices.Concat(old.Former, old.Roster.Members()) {
		if m.Key != old.Owner && m.Going != membership.Evict && (m.Going != 0 || old.Roster.Member(m.UID) == nil) {
			n.expel = append(n.expel, m.Key)
		}
	}
	for _, uid := range n.without {
		if m := old.Member(uid); m != nil {
			n.expel = append(n.expel, m.Key)
		}
	}
	n.endLife(r.Common)
	n.view, n.era, n.without, n.dirty = r.View, era{}, nil, allSections
	n.j.Record(p, n.view.Chain.Head())
	n.timers.settled = n.settledSum()
	n.event(Event{Type: EventRecovered, UID: p.Sender, Position: n.view.Chain.Head().N})
	if old.Since != 0 {
		// The roster that is kept is the leader's word, so no change in it is silent.
		n.reportOnlyIn(old.Roster, n.view.Roster, Event{Type: EventMemberRemoved, Reason: "removed"})
		n.reportOnlyIn(n.view.Roster, old.Roster, Event{Type: EventMemberAdded})
	}
}

// reportOnlyIn reports e for each added member of a that b does not have as such.
func (n *Node) reportOnlyIn(a, b *membership.Roster, e Event) {
	for _, m := range a.Members() {
		if same := b.Member(m.UID); m.Added() && (same == nil || !same.Added() || same.Key != m.Key || same.Name != m.Name) {
			e.UID, e.Member, e.Position = m.UID, m.Name, n.view.Chain.Head().N
			n.event(e)
		}
	}
}

// pastLife is the last state of a view that has ended.
type pastLife struct {
	life   journal.Life
	view   *view.View
	common wire.Position // what it chained after this was abandoned
}

func (p *pastLife) code(c *wire.Codec) {
	c.Fixed(p.view.Owner[:])
	p.view.Roster.Code(c)
	p.view.Code(c)
	wire.Uint(c, &p.common)
}

// endLife freezes the view, so that its messages can still be shown with their
// acks.
func (n *Node) endLife(common wire.Position) {
	if !n.view.Ended() { // or that has done it
		n.abandonOutbox()
	}
	n.j.SetState(lifeSection(n.j.Life), (&pastLife{view: n.view, common: common}).code)
	n.j.NextLife()
	n.ring, n.timers = seal.Keyring{}, newTimers()
}

// Message returns the record of a message, unless there is none or it was pruned.
func (n *Node) Message(seq journal.Seq) (journal.Record, bool) {
	r, found := n.j.Get(seq)
	return r, found && r.Type == journal.TypeMessage
}

// Receipts says who has a delivered message, in the view that names them, and
// whether a recovery abandoned it. Call it after Flush.
func (n *Node) Receipts(r journal.Record) (v *view.View, receipts acks.Receipts, abandoned bool, err error) {
	v, m := n.view, r.Message
	if r.Life != n.j.Life {
		if n.past == nil || n.past.life != r.Life {
			past := &pastLife{life: r.Life, view: view.New(n.Room, wire.Key{}, nil)}
			if err := n.j.LoadState(lifeSection(r.Life), past.code); err != nil {
				return nil, receipts, false, err
			}
			n.past = past
		}
		v, abandoned = n.past.view, m.Head > n.past.common
	}
	if m.Unsent {
		return v, receipts, true, nil
	}
	return v, v.Acks.Receipts(m.Mark, m.Epoch), abandoned, nil
}
