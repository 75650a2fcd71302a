package node

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// A snapshot goes to every member, so in protocol 2 a token takes its anchor from an
// earlier Invite of ours if it can. Its joiner must then read all that came since.
const (
	// minShared is the size of snapshot from which that is worth while.
	minShared = 2 << 10
	// maxSince bounds what has been chained since, beyond the size of the snapshot.
	maxSince = 64 << 10
	// memberSize is about what a snapshot takes for each member.
	memberSize = 350
	// maxAnchorAge is how much sooner an archive that expires may end the token.
	maxAnchorAge = time.Minute
	// anchorTrust is how long we rely on having seen the anchor on the server.
	anchorTrust = time.Second
)

// Invite sends an Invite packet for one joiner. The token is good once Invited says so.
func (n *Node) Invite(now, expires time.Time) (token.Token, error) {
	return n.InviteMany(now, expires, 1)
}

// InviteMany is like Invite, for up to uses joiners.
func (n *Node) InviteMany(now, expires time.Time, uses int) (token.Token, error) {
	if uses < 1 || uses > wire.MaxMembers {
		return token.Token{}, fmt.Errorf("an invite can have 1 to %d uses, which is the limit on members", wire.MaxMembers)
	}
	if err := n.ready(now); err != nil {
		return token.Token{}, err
	}
	t := token.Token{Server: n.Server, Room: n.Room, Cursor: n.cursor, Expires: expires,
		Protocol2: n.view.Roster.Protocol() >= wire.Protocol2, CrossCheck: n.CrossCheck()}
	switch {
	case len(n.view.Roster.Members()) == wire.MaxMembers:
		return t, fmt.Errorf("the room has %d members, which is the limit; remove one first", wire.MaxMembers)
	case uses > 1 && !t.Protocol2:
		return t, errors.New("an invite can have several uses only once every member has upgraded samepage; until then, make one for each joiner")
	case n.Paused() || n.view.Doubt != 0:
		return t, ErrNotYet // we know no entry from which a newcomer could read on
	case slices.ContainsFunc(n.outbox.packets(), func(p *wire.Packet) bool { _, ok := sharable(p); return ok }):
		return t, ErrNotYet // its anchor can serve this token too, once it is chained
	}
	if _, err := io.ReadFull(n.cfg.Rand, t.Secret[:]); err != nil {
		return t, err
	}
	body := membership.SharedInvitation{ExtraUses: uint32(uses - 1)}
	body.Key, body.Issued, body.Expires = wire.PublicKey(t.Signer()), n.view.Roster.IssueTime(n.view.Self, now), expires
	own := &t.Invite
	if id, cursor := n.recentAnchor(now); n.trusts(now, id) {
		t.Invite, t.Cursor, own = id, cursor, &t.Later
	} else {
		body.Entry, body.Snapshot = n.entry, n.view.Snapshot()
	}
	if t.Protocol2 && len(body.Snapshot) >= minShared {
		body.Cursor = string(t.Cursor)
	}
	p, err := n.emitBody(wire.Invite, wire.Encode(body.Code))
	if err == nil {
		*own = p.ID
	}
	return t, err
}

// sharable returns the body of an Invite whose anchor other tokens may take.
func sharable(p *wire.Packet) (body membership.SharedInvitation, ok bool) {
	ok = p.Kind == wire.Invite && len(p.Body) >= minShared && wire.Decode(p.Body, body.Code) == nil && body.Cursor != ""
	return body, ok
}

// recentAnchor returns the pId of our last Invite with a snapshot, and its token's
// cursor, if a further token could start there. Otherwise it returns zeros.
func (n *Node) recentAnchor(now time.Time) (wire.PacketID, transport.Cursor) {
	budget := maxSince + memberSize*len(n.view.Roster.Members())
	var p wire.Packet
	for at := n.view.Chain.Head().N; budget > 0 && n.view.Lost == 0; at-- {
		r, found := n.j.At(at)
		// A member that joins again may need the anchor to learn that it was removed.
		if !found || now.Sub(r.Time).Abs() > maxAnchorAge || p.Parse(r.Packet) != nil || p.Kind == wire.Notice {
			break
		}
		if p.Sender == n.view.Self {
			if body, ok := sharable(&p); ok {
				return p.ID, transport.Cursor(body.Cursor)
			}
		}
		budget -= len(r.Packet)
	}
	return wire.PacketID{}, ""
}

func (n *Node) trusts(now time.Time, anchor wire.PacketID) bool {
	return anchor == n.timers.pace.anchor && now.Sub(n.timers.pace.anchorSeen) < anchorTrust
}

// AnchorToFind names an Invite, and where to look for it. If the server still has
// it, FoundAnchor spares the next Invite its snapshot.
func (n *Node) AnchorToFind(now time.Time) (id wire.PacketID, from transport.Cursor, ok bool) {
	id, from = n.recentAnchor(now)
	return id, from, from != "" && !n.trusts(now, id)
}

// FoundAnchor says that the server has just shown that it has an Invite of ours.
func (n *Node) FoundAnchor(now time.Time, id wire.PacketID) {
	n.timers.pace.anchor, n.timers.pace.anchorSeen = id, now
}

// Invited says whether a token from Invite is good: nil, ErrNotYet, or why not.
func (n *Node) Invited(t token.Token) error {
	switch {
	case n.view.Roster.Invited(wire.PublicKey(t.Signer())):
		return nil
	case n.Standing() != nil:
		return n.Standing()
	case n.outbox.holds(wire.Invite):
		return ErrNotYet
	}
	return errors.New("the invite did not take effect; try again")
}
