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
	// Unasked says that no person called for it. With names the fork's other witness.
	Unasked bool
	With    string

	life journal.Life // that it began
}

func (r *Recovery) code(c *wire.Codec) {
	c.Time(&r.Time)
	wire.String(c, &r.By, wire.MaxName)
	wire.Uint(c, &r.Fork)
	wire.Uint(c, &r.Common)
	wire.Uint(c, &r.Length)
	wire.Optional(c, &r.Evidence, (*chain.Evidence).Code)
	if !c.Old() {
		c.Bool(&r.Unasked)
		wire.String(c, &r.With, wire.MaxName)
		wire.Uint(c, &r.life)
	}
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
	if len(uids) == 0 && !n.view.Recoverable() && !n.roomMissing && n.unmended() == nil {
		return ErrNothingToRecover
	}
	n.wantRecover, n.without, n.dirty = true, uids, n.dirty|progressSection
	return nil
}

// callLifetime is how long a call for a recovery is good. A server that holds one
// back must not be able to start a recovery with it later.
func (n *Node) callLifetime() time.Duration { return 3*n.policy().Timeout + 10*time.Second }

// heed notes a call for a recovery, unless it is stale. A member whose clock is wrong
// passes over others' calls, and they over its own; its caller then leads.
func (n *Node) heed(p *wire.Packet, fresh bool) {
	v := n.view
	m := v.Roster.Member(p.Sender)
	body, err := view.ParseBody(p)
	if err != nil || p.Room != n.Room || m == nil || !m.Added() || m.Going != 0 {
		return
	}
	if v.SameEra(&p.Header) && !fresh {
		return
	}
	timely := v.SameEra(&p.Header) && wire.Position(v.Acks.Acked(m.UID, 0)) <= p.Claim.N
	if p.Protocol != wire.Protocol1 {
		timely = body.Latest >= v.Roster.Era() && n.now.Sub(body.Issued).Abs() < n.callLifetime()
	}
	if timely && p.Verify(m.Key) {
		n.called = n.now
	}
}

// recovery sends the alarm, the call and the Restart, each when it is due.
func (n *Node) recovery() error {
	v := n.view
	if n.self() == nil {
		return nil
	}
	if err := n.alarm(); err != nil {
		return err
	}
	if n.now.Sub(n.called).Abs() > n.callLifetime() {
		n.called = time.Time{}
	}
	// One that knows of a longer chain or a later era leaves the lead to who has it.
	called := !n.called.IsZero() && !v.Behind(n.leftOut())
	since := n.timers.recovering.watch(called, n.now)
	switch {
	case !n.added() || n.self().Going != 0 || n.outbox.holds(wire.Restart):
		return nil
	case len(n.without) > 0:
		return n.lead(false)
	case n.wantRecover:
		n.wantRecover = false
		body := view.Body{Protocol: n.header(wire.Recover).Protocol, Latest: v.LatestEra(), Issued: n.now}
		_, err := n.emitBody(wire.Recover, wire.Encode(body.Layout(wire.Recover)))
		return err
	case !called && n.lapsed():
		return n.lead(true)
	case !called:
		return nil
	}
	// Members take turns by UID, so the first Restart is the lowest live one's.
	timeout := n.policy().Timeout
	rank := slices.IndexFunc(v.Roster.Members(), func(m membership.Member) bool { return m.UID == v.Self })
	wait := acks.Stagger(rank, timeout)
	if n.Paused() && !v.Halted() && v.Lost == 0 {
		wait += timeout // we may lack packets that another has
	}
	if n.due(since.Add(wait)) {
		return n.lead(false)
	}
	return nil
}

// lead proposes our branch. Like a pI, it counts only once it is echoed, and
// only if it is the first.
func (n *Node) lead(unasked bool) error {
	if done, err := n.offer(); !done || err != nil {
		return err
	}
	v := n.view
	keys, err := n.actor.Regroup(v.Roster, n.leftOut())
	if err != nil {
		return err
	}
	n.wantRecover, n.dirty = false, n.dirty|keysSection
	h := n.header(wire.Restart)
	if !n.speaksOne() {
		h.Protocol = wire.Protocol2
	}
	body := view.Body{Protocol: h.Protocol, Snapshot: v.Snapshot(), Keys: keys, Trail: v.Chain.Trail(v.Chain.Head().N),
		Evidence: n.forkEvidence(v), Latest: v.LatestEra(), Unasked: unasked, Former: slices.Clone(n.expel)}
	for _, m := range v.Former {
		if m.Going != membership.Refuse { // another branch may have let it in
			body.Former = append(body.Former, m.Key)
		}
	}
	body.Former = body.Former[max(0, len(body.Former)-wire.MaxMembers):]
	_, err = n.emit(n.signer, wire.Envelope(h, nil), wire.Encode(body.Layout(wire.Restart)))
	return err
}

// follow moves to the era that the Restart packet p begins.
func (n *Node) follow(p *wire.Packet, r *view.Recovery) {
	old := n.view
	mark := Recovery{Time: n.now, By: old.Name(p.Sender), Common: r.Common, Length: old.Chain.Head().N, Unasked: r.Unasked, life: n.j.Life + 1}
	if e := r.Evidence; e != nil {
		mark.Evidence, mark.With = e, e.B.Name
		_, mark.Fork, _ = e.Check()
	}
	if old.Fork != nil {
		mark.Evidence, mark.With, mark.Fork = n.forkEvidence(old), old.Fork.Theirs.Name, old.Fork.Position
	}
	if old.Judges() || old.Fork != nil {
		n.Recoveries = append(n.Recoveries, mark)
	}
	alerted := slices.ContainsFunc(n.Alerts(), func(a Alert) bool { return a.Type == AlertFork })
	n.carryOver(old, r)
	n.endLife(r.Common)
	n.view, n.era, n.without, n.awaited, n.dirty = r.View, era{}, nil, 0, allSections
	if old.Fork != nil && !alerted && n.unmended() == nil {
		n.announceFork(&mark)
	}
	switch { // the leader may not know of the fork
	case r.Evidence != nil:
	case mark.Evidence != nil:
		n.untold = &mark.Evidence.A.Statement
	case r.Differs.N != 0 && old.Judges() && !old.Observer():
		n.untold = n.signClaim(old, r.Differs) // a trail is no evidence, but the leader's answer is
	}
	if a := n.asker(old.Roster.Member(p.Sender).Key); a != nil {
		a.state, a.pass = resumed, nil
	}
	n.dropPreviews(old.Roster.Member(p.Sender).Key)
	n.reopenQuestions()
	if !n.Paused() {
		n.stopAsking()
	}
	n.j.Record(p, n.view.Chain.Head())
	n.timers.settled = n.settledSum()
	n.event(Event{Type: EventRecovered, UID: p.Sender, Position: n.view.Chain.Head().N})
	if old.Judges() {
		// The roster that is kept is the leader's word, so no change in it is silent.
		n.reportOnlyIn(old, n.view.Roster, Event{Type: EventMemberRemoved, Reason: "removed"})
		n.reportOnlyIn(n.view, old.Roster, Event{Type: EventMemberAdded})
	}
}

// reportOnlyIn reports e for each added member of a that b does not have as such.
func (n *Node) reportOnlyIn(a *view.View, b *membership.Roster, e Event) {
	for _, m := range a.Roster.Members() {
		if same := b.Member(m.UID); m.Added() && (same == nil || !same.Added() || same.Key != m.Key || same.Name != m.Name) {
			e.UID, e.Member, e.Position = m.UID, a.Name(m.UID), n.view.Chain.Head().N
			n.event(e)
		}
	}
}
