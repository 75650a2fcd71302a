package membership

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// maxInvites is how many invites may be open. A further one ends the oldest.
const maxInvites = 1024

// invite is an open invite.
type invite struct {
	key     wire.Key
	expires time.Time
	by      wire.UID
	extra   uint32 // the uses that it was given beyond the first
	uses    []use  // so far
}

// use is a Join that has used an invite.
type use struct {
	join   [16]byte // the start of its pId
	joiner wire.UID // 0 if it was rejected
}

func (i *invite) code(c *wire.Codec, protocol wire.Protocol) {
	c.Fixed(i.key[:])
	c.Time(&i.expires)
	wire.Uint(c, &i.by)
	if protocol < wire.Protocol2 {
		return
	}
	wire.Uint(c, &i.extra)
	c.Require(i.extra < wire.MaxMembers)
	wire.Slice(c, &i.uses, int(i.extra), func(u *use, c *wire.Codec) {
		c.Fixed(u.join[:])
		wire.Uint(c, &u.joiner)
	})
}

func (i *invite) admitted(uid wire.UID) bool {
	return slices.ContainsFunc(i.uses, func(u use) bool { return u.joiner == uid })
}

func (r *Roster) findInvite(key wire.Key) int {
	return slices.IndexFunc(r.invites, func(i invite) bool { return i.key == key })
}

// Invited reports whether the invite with this key is open.
func (r *Roster) Invited(key wire.Key) bool { return r.findInvite(key) >= 0 }

// mayJoin reports whether a Join names an open invite that it has not used
// already. A Join has no counter, so this is what makes its replay junk.
func (r *Roster) mayJoin(id wire.PacketID, invite wire.Key) bool {
	i := r.findInvite(invite)
	return i >= 0 && !slices.ContainsFunc(r.invites[i].uses, func(u use) bool { return u.join == [16]byte(id[:]) })
}

// Full reports whether the room can take no further joiner.
func (r *Roster) Full() bool { return len(r.members) == wire.MaxMembers || r.lastUID == maxUID }

func (r *Roster) invite(b *SharedInvitation, c *Change) string {
	switch {
	case r.Member(c.By).Going != 0:
		return onItsWayOut
	case !b.Key.Usable() || r.Invited(b.Key):
		return "its key is weak or already in use"
	}
	// The sender's clock may be wrong, so it judges only the sender's invites.
	r.invites = slices.DeleteFunc(r.invites, func(i invite) bool {
		return i.expires.Before(b.Issued) && (i.by == c.By || r.Protocol() < wire.Protocol2)
	})
	if len(r.invites) == maxInvites {
		r.invites = r.invites[1:]
	}
	r.invites = append(r.invites, invite{key: b.Key, expires: b.Expires, by: c.By, extra: b.ExtraUses})
	return ""
}

// join takes one use of the invite, whatever the result.
func (r *Roster) join(p *wire.Packet, b *joinBody, c *Change) string {
	at := r.findInvite(b.invite)
	i := &r.invites[at]
	why := r.barred(p, b)
	if why == "" {
		r.lastUID++
		c.Target = r.lastUID
		r.members = append(r.members, Member{UID: r.lastUID, Name: b.name, Key: b.key, offer: b.offer, expires: i.expires, standby: b.standby})
	}
	i.uses = append(i.uses, use{[16]byte(p.ID[:]), c.Target})
	if len(i.uses) > int(i.extra) {
		r.invites = slices.Delete(r.invites, at, at+1)
	}
	return why
}

// barred says why a joiner cannot enter the roster, or "".
func (r *Roster) barred(p *wire.Packet, b *joinBody) string {
	switch {
	case !b.key.Usable() || !p.VerifyProof(b.signedProof()):
		return "the joiner does not hold its key"
	case r.ByName(b.name) != nil:
		return "the name is taken"
	case r.ByKey(b.key) != nil:
		return "the key is in use"
	case r.Full():
		return "the room is full"
	}
	return ""
}

// VerifyJoins checks the signatures of the Joins among packets as one batch, which
// spares Apply most of its work on a crowd. It changes no outcome.
func VerifyJoins(packets []*wire.Packet) {
	var joins []*wire.Packet
	var keys []wire.Key
	var proofs []wire.Signed
	for _, p := range packets {
		if p.Kind != wire.Join {
			continue
		}
		if b := new(joinBody); wire.Decode(p.Body, b.code) == nil {
			joins, keys, proofs = append(joins, p), append(keys, b.invite), append(proofs, b.signedProof())
		}
	}
	wire.VerifyProofs(joins, keys, proofs)
}

// revoke closes the invites that an expelled member or joiner could come back by:
// those that it made, and the one that it came by.
func (r *Roster) revoke(expelled wire.UID) {
	r.invites = slices.DeleteFunc(r.invites, func(i invite) bool { return i.by == expelled || i.admitted(expelled) })
}
