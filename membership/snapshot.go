package membership

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Code encodes or decodes the roster. Decoding checks what the other methods
// rely on, because a snapshot may come from a member that lies.
func (r *Roster) Code(c *wire.Codec) {
	r.codeProtocol(c)
	if r.lastUID == 0 {
		return
	}
	c.Fixed(r.genesis[:])
	r.policy.code(c)
	wire.Uint(c, &r.era)
	wire.Uint(c, &r.epoch)
	wire.Uint(c, &r.groupEpoch)
	wire.Slice(c, &r.members, wire.MaxMembers, (*Member).code)
	wire.Uints(c, &r.removes, wire.MaxMembers)
	wire.Slice(c, &r.invites, maxInvites, func(i *invite, c *wire.Codec) { i.code(c, r.Protocol()) })
	r.arbiter.code(c)
	wire.Uint(c, &r.adding.last)
	if r.Protocol() >= wire.Protocol2 {
		wire.Uint(c, &r.adding.others)
		r.policy.codeTitle(c)
	}
	wire.Slice(c, &r.turns, wire.MaxMembers+1, (*turn).code)
	if c.Decoding() {
		c.Require(r.sound())
	}
}

// codeProtocol codes the last UID. In protocol 2, a number that no UID can be
// comes before it, and then the fields that protocol 1 lacks.
func (r *Roster) codeProtocol(c *wire.Codec) {
	first := r.lastUID
	if r.protocol == wire.Protocol2 {
		first = noUID
	}
	wire.Uint(c, &first)
	if first != noUID {
		if c.Decoding() && first != 0 {
			r.lastUID, r.protocol, r.eraProtocol = first, wire.Protocol1, wire.Protocol1
		}
		return
	}
	if c.Decoding() {
		r.protocol = wire.Protocol2
	}
	wire.Uint(c, &r.lastUID)
	wire.Uint(c, &r.eraProtocol)
	c.Fixed(r.origin[:])
	c.Require(r.lastUID != 0 && (r.eraProtocol == wire.Protocol1 || r.eraProtocol == wire.Protocol2))
}

func (m *Member) code(c *wire.Codec) {
	wire.Uint(c, &m.UID)
	codeName(c, &m.Name)
	c.Fixed(m.Key[:])
	wire.Uint(c, &m.Since)
	c.Bool(&m.Away)
	wire.Uint(c, &m.Going)
	wire.Uint(c, &m.AccusedBy)
	wire.Uint(c, &m.Overtaken)
	c.Bytes(&m.offer, maxOffer)
	c.Time(&m.expires)
	c.Bytes(&m.standby, maxOffer)
	c.Require(m.Added() || !m.Away)
	c.Require(m.Going == 0 || m.Added() && m.Going >= Left && m.Going <= Evict)
}

// sound reports whether the roster's parts agree. Apply and Restart keep it so.
func (r *Roster) sound() bool {
	names, keys := map[string]bool{}, map[wire.Key]bool{}
	var previous wire.UID
	going := 0
	for i := range r.members {
		m := &r.members[i]
		if m.UID <= previous || m.UID > r.lastUID || m.Since > r.epoch || names[m.Name] || keys[m.Key] {
			return false
		}
		if m.Going != 0 {
			if going++; !slices.Contains(r.removes, m.UID) {
				return false
			}
		}
		previous, names[m.Name], keys[m.Key] = m.UID, true, true
	}
	for i, t := range r.turns {
		if r.idle(t) || slices.ContainsFunc(r.turns[:i], func(u turn) bool { return u.member == t.member }) {
			return false
		}
	}
	if r.arbiter.author != 0 {
		joiner := r.Member(r.adding.last)
		if r.adding.last > r.lastUID || joiner != nil && joiner.Added() || r.epoch == maxEpoch {
			return false
		}
	}
	return going == len(r.removes) && r.lastUID <= maxUID && r.groupEpoch > 0 && r.groupEpoch <= r.epoch && r.epoch <= maxEpoch
}
