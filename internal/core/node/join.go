package node

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Invite sends an Invite packet. The token is good once Invited says so.
func (n *Node) Invite(now, expires time.Time) (token.Token, error) {
	t := token.Token{Server: n.Server, Room: n.Room, Cursor: n.cursor, Expires: expires}
	if err := n.ready(now); err != nil {
		return t, err
	}
	if len(n.view.Roster.Members()) == wire.MaxMembers {
		return t, fmt.Errorf("the room has %d members, which is the limit; remove one first", wire.MaxMembers)
	}
	if n.view.Doubt != 0 {
		return t, ErrNotYet // a newcomer would take our doubtful chain for a firm one
	}
	if _, err := io.ReadFull(n.cfg.Rand, t.Secret[:]); err != nil {
		return t, err
	}
	body := membership.Invitation{Key: wire.PublicKey(t.Signer()), Issued: now, Expires: expires, Entry: n.entry, Snapshot: n.view.Snapshot()}
	p, err := n.emitBody(wire.Invite, wire.Encode(body.Code))
	if err == nil {
		t.Invite = p.ID
	}
	return t, err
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

// Enter returns a joiner, in an empty store. invite is the packet that the
// token names.
func Enter(kv journal.KV, cfg Config, now time.Time, t token.Token, invite *wire.Packet, name string) (*Node, error) {
	n := blank(kv, cfg)
	return n, n.Rejoin(now, t, invite, name)
}

// Rejoin begins a new life, as a joiner with a new key. The old one stays in
// the journal. The stream must be opened again.
//
// A joiner follows the chain from the invite's anchor like any member, so it
// needs nobody's word for whether its token is still good.
func (n *Node) Rejoin(now time.Time, t token.Token, invite *wire.Packet, name string) error {
	var body membership.Invitation
	if invite.ID != t.Invite || invite.Kind != wire.Invite || invite.Room != t.Room ||
		wire.Decode(invite.Body, body.Code) != nil || body.Key != wire.PublicKey(t.Signer()) || len(body.Snapshot) == 0 {
		return errors.New("the token does not match its invite; ask for a new one")
	}
	anchor := view.Anchor{Snapshot: body.Snapshot}
	if n.view != nil && !n.replaceable(anchor) {
		return fmt.Errorf("this home is already in the room, as %q; to come back afresh, leave or be removed first, then use a new invite", n.Name)
	}
	if err := n.begin(now, t.Room, name, anchor); err != nil {
		return err
	}
	n.actor.Accept(t.Signer())
	n.Invitation = Invitation{t.Invite, body.Key, body.Expires}
	n.cursor, n.entry, n.live, n.reading = t.Cursor, body.Entry, false, reading{}
	return nil
}

// replaceable reports whether our present key is of no more use, as we know
// ourselves or as a later anchor shows.
func (n *Node) replaceable(anchor view.Anchor) bool {
	// A Join on its way would leave the room a member that nobody runs.
	if self := n.self(); self == nil && !n.outbox.holds(wire.Join) || self != nil && self.Going != 0 {
		return true
	}
	there, err := view.FromAnchor(n.Room, n.view.Owner, anchor, nil)
	if err != nil {
		return false
	}
	if self := there.Roster.Member(there.Self); self != nil {
		return self.Going != 0
	}
	return there.Roster.Era() > n.view.Roster.Era() || n.view.Since != 0 && there.Roster.Epoch() > n.view.Since ||
		n.view.Since == 0 && n.view.Halted()
}

// Joined says how a join has gone: nil once added, ErrNotYet, or why it failed.
func (n *Node) Joined() error {
	v := n.view
	switch {
	case !n.live:
		return ErrNotYet
	case n.cloned || v.Halted():
		return n.Standing()
	case n.added():
		return nil
	case v.Self != 0 && !v.Ended():
		return ErrNotYet
	case n.Invitation.Expires.Before(n.now):
		return errors.New("the invite has expired; ask a member for a new one")
	case v.Ended():
		return errors.New("the room turned the join down, or it was withdrawn; ask a member for a new invite")
	case !n.invited:
		return errors.New("the room does not know this invite; ask a member for a new one")
	case !v.Roster.Invited(n.Invitation.Key):
		return errors.New("the token has already been used, or was withdrawn; ask a member for a new invite")
	case n.outbox.control == 0 && v.Roster.ByName(n.Name) != nil:
		return fmt.Errorf("the name %q is taken; join with another name (the token is still good)", n.Name)
	}
	return ErrNotYet
}

// Disposable reports whether the store holds only a join that has failed.
func (n *Node) Disposable() bool {
	v := n.view
	return n.j.Life == 0 && v.Since == 0 && (v.Ended() || v.Self == 0 && n.outbox.control == 0)
}
