package membership

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// entitled says why the author may not do this operation now, or "".
func (r *Roster) entitled(author *Member, b *initialBody) string {
	work, _ := r.Work()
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
	case b.op != work || r.targets(b.op, batch{b.target, b.others}) == nil:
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
	why, t := r.arbiter.raceLost(b.previous), turnFor(c.By, b.op)
	if why == "" && !r.mayGo(t) {
		why = "an overtaken operation goes first"
	}
	if why != "" {
		if !r.queued(t.member) {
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
	switch named := (batch{b.target, b.others}); b.op {
	case OpAdd:
		r.arbiter.begin(id, c.By)
		r.adding, c.Targets = named, r.targets(OpAdd, named)
		return ""
	case OpRemove:
		c.Targets = r.targets(OpRemove, named)
		for _, uid := range c.Targets {
			r.drop(uid, c)
		}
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
	c.Target = r.adding.last
	joiners := r.targets(OpAdd, r.adding)
	switch {
	case r.Member(c.By).Going != 0:
		return onItsWayOut
	case b.outcome == Abort && c.By != r.Committer():
		return "only the committer may abort"
	case b.outcome != Abort && c.By != r.arbiter.author:
		return "only the author of the pI may complete or fail it"
	case b.outcome == Complete && joiners == nil:
		return "the joiner has left"
	}
	r.adding, c.Targets = batch{}, joiners
	if b.outcome != Complete {
		r.arbiter.end(id)
		return ""
	}
	r.complete(id, c)
	for _, uid := range joiners {
		joiner := r.Member(uid)
		joiner.Since, joiner.offer = r.epoch, nil
		c.Added = append(c.Added, *joiner)
	}
	c.keying = b.keying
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
		if m := r.Member(uid); m != nil && m.Going == 0 {
			r.disown(uid, c.By)
		}
	}
	r.regroup(c.keying.dropped, c)
	// A joiner that was added on another branch has dropped its offer's secret.
	for i := range r.members {
		if m := &r.members[i]; !m.Added() {
			m.offer = m.standby
		}
	}
	r.eraProtocol, r.origin = r.protocol, wire.Origin{}
	if r.protocol == wire.Protocol2 {
		r.origin = wire.Origin(p.ID[:])
	}
	r.era, r.turns, r.adding = r.era+1, nil, batch{}
	r.Member(p.Sender).Away = false
	r.complete(p.ID, c)
	return c, nil
}
