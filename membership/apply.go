package membership

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Change is what one chained membership packet did.
type Change struct {
	Kind   wire.Kind
	By     wire.UID // the sender; 0 for a Join
	Target wire.UID // whom it is about, if anyone; for a Join, the new UID
	// Targets lists, for an accepted pI or pF of an add or remove, all those that it
	// is about. Target is the last of them.
	Targets []wire.UID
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

	// Dismissed is the name in a Dismiss notice, and Withdrawn the packet in a Withdraw.
	Dismissed string
	Withdrawn *Withdrawal

	keying  keying
	refusal Refusal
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
		r.protocol = cmp.Or(p.Protocol, wire.Protocol2)
		r.eraProtocol = r.protocol
	case wire.Invite:
		c.Rejected = r.invite(&body.invitation, c)
	case wire.Join:
		c.Rejected = r.join(p, &body.join, c)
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

func (r *Roster) notice(b *noticeBody, c *Change) string {
	if b.notice == Away && b.target >= noUID {
		return r.upgrade(b.target-noUID, c)
	}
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
	case b.notice > Upgrade:
		return r.mend(b, c)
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
		c.refusal = b.refusal
		if r.protocol >= wire.Protocol2 {
			target.Going = Refuse
		}
		r.drop(c.Target, c)
	case Left, Expel, Evict:
		switch {
		case !target.Added():
			if b.notice == Expel {
				r.revoke(c.Target)
			}
			r.drop(c.Target, c)
		case target.Going != 0:
			return "its target is already being removed"
		default:
			target.Going, r.removes = b.notice, append(r.removes, c.Target)
			if b.notice == Expel {
				r.disown(c.Target, c.By)
			}
		}
	}
	return ""
}

// disown undoes what an expelled member has left behind: its invites, and its
// accusations. Nobody clears its own name so.
func (r *Roster) disown(expelled, by wire.UID) {
	r.revoke(expelled)
	for i := range r.members {
		if m := &r.members[i]; m.AccusedBy == expelled && m.UID != by {
			m.AccusedBy = 0
		}
	}
}

func (r *Roster) drop(uid wire.UID, c *Change) {
	if m := r.Member(uid); m != nil {
		c.Removed = append(c.Removed, *m)
		r.members = slices.DeleteFunc(r.members, func(m Member) bool { return m.UID == uid })
		r.removes = slices.DeleteFunc(r.removes, func(pending wire.UID) bool { return pending == uid })
	}
}
