package membership

import (
	"slices"

	"github.com/samepage-go/samepage/internal/wire"
)

// Change is what one chained membership packet did.
type Change struct {
	Kind   wire.Kind
	By     wire.UID // the sender; 0 for a Join
	Target wire.UID // whom it is about, if anyone; for a Join, the new UID
	// Rejected says why the packet had no effect, or is empty. A rejected
	// packet stays in the chain.
	Rejected string
	// Overtaken is set on a rejected pI whose intent now waits its turn.
	Overtaken bool
	Notice    Notice
	Op        Op
	Outcome   Outcome // how the packet ends an operation or, if rejected, meant to
	// Added and Removed hold copies of the members concerned. Removed includes
	// pending joiners that withdrew or were refused.
	Added, Removed []Member

	keying keying
}

// NewEpoch reports whether the packet began an epoch.
func (c *Change) NewEpoch() bool { return c.Rejected == "" && c.Outcome == Complete }

// Apply takes in the next chained membership packet. The caller has checked
// its signature against Signer.
func (r *Roster) Apply(p *wire.Packet, body *Body) *Change {
	c := &Change{Kind: p.Kind, By: p.Sender}
	switch p.Kind {
	case wire.Genesis:
		r.found(p.ID, &body.genesis, c)
	case wire.Invite:
		c.Rejected = r.invite(&body.invitation, c)
	case wire.Join:
		c.Rejected = r.join(&body.join, c)
	case wire.Notice:
		c.Rejected = r.notice(&body.notice, c)
	case wire.Initial:
		c.Rejected = r.initial(p.ID, &body.initial, c)
	case wire.Final:
		c.Rejected = r.final(p.ID, &body.final, c)
	}
	r.turns = slices.DeleteFunc(r.turns, r.idle)
	return c
}

const onItsWayOut = "its sender is being removed"

func (r *Roster) found(id wire.PacketID, b *genesisBody, c *Change) {
	founder := Member{UID: 1, Name: b.name, Key: b.key, Since: 1, standby: b.standby}
	*r = Roster{genesis: id, policy: b.policy, epoch: 1, groupEpoch: 1, lastUID: 1, members: []Member{founder}}
	r.arbiter.end(id)
	c.Outcome, c.Added = Complete, []Member{founder}
}

func (r *Roster) invite(b *Invitation, c *Change) string {
	switch {
	case r.Member(c.By).Going != 0:
		return onItsWayOut
	case !b.Key.Usable() || r.Invited(b.Key):
		return "its key is weak or already in use"
	}
	r.invites = slices.DeleteFunc(r.invites, func(i invite) bool { return i.expires.Before(b.Issued) })
	if len(r.invites) == maxInvites {
		r.invites = r.invites[1:]
	}
	r.invites = append(r.invites, invite{b.Key, b.Expires, c.By})
	return ""
}

// join uses up the invite whatever the result, so that a replayed request is junk.
func (r *Roster) join(b *joinBody, c *Change) string {
	i := slices.IndexFunc(r.invites, func(i invite) bool { return i.key == b.invite })
	expires := r.invites[i].expires
	r.invites = slices.Delete(r.invites, i, i+1)
	switch {
	case !b.key.Usable() || !b.key.Verify(b.proven(), b.proof[:]):
		return "the joiner does not hold its key"
	case r.ByName(b.name) != nil:
		return "the name is taken"
	case r.ByKey(b.key) != nil:
		return "the key is in use"
	case len(r.members) == wire.MaxMembers || r.lastUID == maxUID:
		return "the room is full"
	}
	r.lastUID++
	c.Target = r.lastUID
	r.members = append(r.members, Member{UID: r.lastUID, Name: b.name, Key: b.key, offer: b.offer, expires: expires, standby: b.standby})
	return ""
}

func (r *Roster) notice(b *noticeBody, c *Change) string {
	c.Notice, c.Target = b.notice, b.target
	if b.target == 0 {
		c.Target = c.By
	}
	target := r.Member(c.Target)
	switch {
	case r.Member(c.By).Going != 0:
		return onItsWayOut
	case target == nil:
		return "its target is not in the room"
	}
	switch b.notice {
	case Away, Back:
		if !target.Added() || target.Away == (b.notice == Away) {
			return "it changes nothing"
		}
		target.Away = b.notice == Away
	case Refuse:
		if c.By != r.Committer() || target.Added() {
			return "only the committer may refuse, and only a pending joiner"
		}
		r.drop(c.Target, c)
	case Left, Expel, Evict:
		switch {
		case !target.Added():
			r.drop(c.Target, c)
		case target.Going != 0:
			return "its target is already being removed"
		default:
			target.Going, r.removes = b.notice, append(r.removes, c.Target)
			if b.notice == Expel {
				r.revokeInvites(c.Target)
			}
		}
	}
	return ""
}

// revokeInvites keeps an expelled member from coming back on its own token.
func (r *Roster) revokeInvites(by wire.UID) {
	r.invites = slices.DeleteFunc(r.invites, func(i invite) bool { return i.by == by })
}

func (r *Roster) drop(uid wire.UID, c *Change) {
	if m := r.Member(uid); m != nil {
		c.Removed = append(c.Removed, *m)
		r.members = slices.DeleteFunc(r.members, func(m Member) bool { return m.UID == uid })
		r.removes = slices.DeleteFunc(r.removes, func(pending wire.UID) bool { return pending == uid })
	}
}

// entitled says why the author may not do this operation now, or "".
func (r *Roster) entitled(author *Member, b *initialBody) string {
	work, target := r.Work()
	switch {
	case author.Going != 0:
		return onItsWayOut
	case r.epoch == maxEpoch:
		return "the room has no epochs left"
	case author.Away:
		return "its sender is marked away"
	case b.op == OpReset && (b.broken < r.groupEpoch || b.broken > r.epoch):
		return "the epoch that it repairs is not of the present group"
	case b.op == OpReset && slices.Contains(b.dropped, author.UID):
		return "it leaves out its own sender"
	case b.op == OpRekey || b.op == OpReset:
		return ""
	case author.UID != r.Committer():
		return "its sender is not the committer"
	case b.op != work || b.target != target:
		return "it is not the next pending operation"
	}
	return ""
}

func (r *Roster) initial(id wire.PacketID, b *initialBody, c *Change) string {
	c.Op, c.Target = b.op, b.target
	author := r.Member(c.By)
	if why := r.entitled(author, b); why != "" {
		return why
	}
	why := r.arbiter.raceLost(b.previous)
	if holder := r.turnHolder(); why == "" && holder != 0 && holder != c.By {
		why = "an overtaken operation goes first"
	}
	if why != "" {
		if t := turnFor(c.By, b.op); !r.queued(t.member) {
			r.turns, c.Overtaken = append(r.turns, t), true
			author.Overtaken++
		}
		return why
	}
	if len(r.turns) > 0 {
		r.turns = r.turns[1:]
	} else {
		author.Overtaken = 0
	}
	c.keying = b.keying
	switch b.op {
	case OpAdd:
		r.arbiter.begin(id, c.By)
		r.adding = b.target
		return ""
	case OpRemove:
		r.drop(b.target, c)
	case OpRekey:
		author.standby = b.standby
	case OpReset:
		if blamed := r.Member(b.target); blamed != nil && blamed.Added() && b.target != c.By {
			blamed.AccusedBy = c.By
		}
		author.standby = b.standby
		r.regroup(b.dropped, c)
	}
	r.complete(id, c)
	return ""
}

// regroup notes that the next epoch begins a new key group.
func (r *Roster) regroup(dropped []wire.UID, c *Change) {
	for _, uid := range dropped {
		r.drop(uid, c)
	}
	r.groupEpoch = r.epoch + 1
	r.turns = slices.DeleteFunc(r.turns, func(t turn) bool { return t.op == OpReset })
}

func (r *Roster) complete(id wire.PacketID, c *Change) {
	r.arbiter.end(id)
	r.epoch++
	c.Outcome = Complete
}

func (r *Roster) final(id wire.PacketID, b *finalBody, c *Change) string {
	c.Op, c.Outcome = OpAdd, b.outcome
	if !r.arbiter.ends(b.initial) {
		return "its pI is not the open one"
	}
	c.Target = r.adding
	joiner := r.Member(r.adding)
	switch {
	case r.Member(c.By).Going != 0:
		return onItsWayOut
	case b.outcome == Abort && c.By != r.Committer():
		return "only the committer may abort"
	case b.outcome != Abort && c.By != r.arbiter.author:
		return "only the author of the pI may complete or fail it"
	case b.outcome == Complete && joiner == nil:
		return "the joiner has left"
	}
	r.adding = 0
	if b.outcome != Complete {
		r.arbiter.end(id)
		return ""
	}
	r.complete(id, c)
	joiner.Since, joiner.offer = r.epoch, nil
	c.Added, c.keying = []Member{*joiner}, b.keying
	return ""
}

// Restart begins the next era with the Restart packet p, whose keys are what
// Actor.Regroup returned. Pending joiners and open invites stay.
func (r *Roster) Restart(p *wire.Packet, keys []byte) (*Change, error) {
	c := &Change{Kind: p.Kind, By: p.Sender, Op: OpReset}
	if err := wire.Decode(keys, c.keying.code); err != nil {
		return nil, err
	}
	if m := r.Member(p.Sender); m == nil || !m.Added() || m.Going != 0 ||
		slices.Contains(c.keying.dropped, p.Sender) || r.epoch == maxEpoch {
		return nil, wire.ErrMalformed
	}
	for _, uid := range c.keying.dropped {
		r.revokeInvites(uid)
	}
	r.regroup(c.keying.dropped, c)
	r.era, r.turns, r.adding = r.era+1, nil, 0
	r.Member(p.Sender).Away = false
	r.complete(p.ID, c)
	return c, nil
}
