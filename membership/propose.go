package membership

import (
	"crypto/ed25519"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Situation is what Next needs to know besides the roster.
type Situation struct {
	Now time.Time
	// Transient says that the member is about to go offline again. If it is
	// marked away, it then stays so unless it is needed.
	Transient bool
	// HoldRemove puts off the next removal, while its target may still ack.
	HoldRemove bool
	// MaxBody is the largest body that the server can carry.
	MaxBody int
}

// Hold puts off a part of the committer's work, so that one operation serves many.
type Hold struct {
	// Adds puts off the next add, while more joiners are arriving.
	Adds bool
	// From, unless 0, is a pending removal to put off, with those after it.
	From wire.UID
}

// Next returns the membership packet that this member should send now, if any.
// Call it only when caught up with the server, and when every membership packet
// sent before has been echoed: nobody acts on its own pI or pF before that.
func (a *Actor) Next(r *Roster, s Situation) (Draft, bool, error) {
	return a.NextHolding(r, s, Hold{})
}

// NextHolding is like Next, for a committer that has reason to wait.
func (a *Actor) NextHolding(r *Roster, s Situation, hold Hold) (Draft, bool, error) {
	self := r.ByKey(wire.PublicKey(a.signer))
	switch {
	case self == nil:
		return a.requestJoin(r)
	case !self.Added() || self.Going != 0:
		return Draft{}, false, nil
	case a.misled:
		return Left.Draft(0), true, nil
	case self.Away:
		needed := a.group == nil || a.rekeysAsked > a.rekeysDone || r.Committer() == 0 && !r.Idle()
		return Back.Draft(0), needed || !s.Transient, nil
	}
	if body, ok := a.finish(r, self); ok {
		return Draft{Kind: wire.Final, Body: wire.Encode(body.code)}, true, nil
	}
	var draft Draft
	var err error
	switch op := a.choose(r, self, s, hold); op {
	case 0:
		return Draft{}, false, nil
	case OpAdd, OpRemove:
		draft, err = a.work(r, op, s, hold)
	default:
		draft, err = a.renew(r, op)
	}
	return draft, err == nil, err
}

func (a *Actor) requestJoin(r *Roster) (Draft, bool, error) {
	if a.ticket == nil {
		return Draft{}, false, nil
	}
	invite := ed25519.NewKeyFromSeed(a.ticket)
	body := joinBody{invite: wire.PublicKey(invite), name: a.name, key: wire.PublicKey(a.signer)}
	if !r.Invited(body.invite) || r.ByName(a.name) != nil || r.Full() {
		return Draft{}, false, nil
	}
	s, err := a.newStandby()
	if err == nil {
		body.offer, a.joining, err = a.keys.Offer()
	}
	if err != nil {
		return Draft{}, false, err
	}
	a.standbys, body.standby = []standby{s}, s.offer
	body.proof = wire.Signature(ed25519.Sign(a.signer, body.proven()))
	return Draft{Kind: wire.Join, Body: wire.Encode(body.code), Signer: invite}, true, nil
}

// finish returns our pF for the open operation, if we have one to give.
func (a *Actor) finish(r *Roster, self *Member) (finalBody, bool) {
	body := finalBody{initial: r.arbiter.open}
	switch {
	case r.arbiter.author == self.UID && r.targets(OpAdd, r.adding) != nil && a.staged.commit != nil:
		body.outcome = Complete
		body.keying = keying{check: a.staged.next.Secret().check(), payload: a.staged.commit}
	case r.arbiter.author == self.UID:
		body.outcome = Fail
	case r.arbiter.author != 0 && r.Committer() == self.UID:
		body.outcome = Abort
	}
	return body, body.outcome != 0
}

// choose picks the operation to propose. One that has no turn yet is proposed
// even when it must lose, because losing is how it gets a turn.
func (a *Actor) choose(r *Roster, self *Member, s Situation, hold Hold) Op {
	ourTurn := r.arbiter.author == 0 && r.turnHolder() == self.UID
	work, first := r.Work()
	held := hold.Adds
	if work == OpRemove {
		held = s.HoldRemove || hold.From == first
	}
	if held || r.Committer() != self.UID {
		work = 0
	}
	switch {
	case a.group == nil:
		if ourTurn || !r.queued(self.UID) {
			return OpReset
		}
	case ourTurn && r.turns[0].member == 0:
		return work
	case ourTurn:
		return OpRekey
	case a.rekeysAsked > a.rekeysDone && !r.queued(self.UID):
		return OpRekey
	case !r.queued(0):
		return work
	}
	return 0
}

// renew stages a rekey or a reset, and returns its pI.
func (a *Actor) renew(r *Roster, op Op) (_ Draft, err error) {
	// A reset renews our standby too. If it did not, two members that had lost
	// the secrets of theirs would lock each other out in turn, for ever.
	s := staged{rekeys: a.rekeysAsked}
	if s.standby, err = a.newStandby(); err != nil {
		return Draft{}, err
	}
	b := initialBody{previous: r.arbiter.lastFinal, op: op, standby: s.standby.offer}
	if op == OpRekey {
		s.next, b.payload, err = a.group.Rekey()
	} else {
		b.target, b.broken = a.blamed, r.epoch
		s.next, b.keying, err = a.regroup(r, nil)
	}
	if err != nil {
		return Draft{}, err
	}
	a.staged, b.check = s, s.next.Secret().check()
	return Draft{Kind: wire.Initial, Body: wire.Encode(b.code)}, nil
}

// regroup founds a group of the added members from their standby key packages,
// so that even those offline have keys when they return.
func (a *Actor) regroup(r *Roster, without []wire.UID) (Group, keying, error) {
	var k keying
	var others []Candidate
	var uids []wire.UID
	for i := range r.members {
		switch m := &r.members[i]; {
		case m.Key == wire.PublicKey(a.signer):
		case m.Going != 0 || slices.Contains(without, m.UID):
			k.dropped = append(k.dropped, m.UID)
		case m.Added():
			others, uids = append(others, Candidate{Identity{m.Name, m.Key}, m.standby}), append(uids, m.UID)
		}
	}
	g, welcome, unusable, err := a.keys.Found(others)
	if err != nil {
		return nil, k, err
	}
	for _, i := range unusable {
		k.dropped = append(k.dropped, uids[i])
	}
	k.payload, k.check = welcome, g.Secret().check()
	return g, k, nil
}

// Regroup stages the keys for a Restart packet, leaving out the members
// without and those already on their way out.
func (a *Actor) Regroup(r *Roster, without []wire.UID) ([]byte, error) {
	g, k, err := a.regroup(r, without)
	a.restart = staged{next: g}
	return wire.Encode(k.code), err
}
