package node

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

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
	key := wire.PublicKey(t.Signer())
	if invite.ID != t.Invite || invite.Kind != wire.Invite || invite.Room != t.Room ||
		wire.Decode(invite.Body, body.Code) != nil || (body.Key == key) != (t.Opener() == t.Invite) || len(body.Snapshot) == 0 {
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
	n.Invitation = Invitation{t.Opener(), key, t.Expires}
	n.cursor, n.entry, n.live, n.reading = t.Cursor, body.Entry, false, reading{}
	if t.CrossCheck != "" {
		n.SetCrossCheck(t.CrossCheck)
	}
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
	case v.Ended():
		return n.refusal()
	case v.Self != 0:
		return cmp.Or(n.obstacle(), ErrNotYet)
	case n.Invitation.Expires.Before(n.now):
		return Expired(n.Invitation.Expires, n.now)
	case !n.invited && n.Paused():
		return errors.New("the server has let the history from this invite on expire; ask a member for a new one")
	case !n.invited:
		return errors.New("the room does not know this invite; ask a member for a new one")
	case !v.Roster.Invited(n.Invitation.Key):
		return fmt.Errorf("%w, or was withdrawn; ask a member for a new invite", ErrTokenUsed)
	case v.Roster.Full():
		return errors.New("the room is full; ask a member to remove someone, then join again")
	}
	return cmp.Or(n.obstacle(), ErrNotYet)
}

// Expired returns the error for a token that has expired by our own clock.
func Expired(expires, now time.Time) error {
	return fmt.Errorf("%w: it was good until %s, and by this machine's clock it is %s; ask a member for a new one, or correct the clock that is wrong, ours or the inviter's",
		ErrTokenExpired, stamp(expires), stamp(now))
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// refusal says why a joiner was dropped from the roster before it was added.
func (n *Node) refusal() error {
	const next = "ask a member for a new invite"
	by, why := n.actor.Refused()
	committer, expires := n.view.Name(by), n.Invitation.Expires
	switch {
	case why.Reason == membership.InviteExpired && !expires.Before(n.now):
		return fmt.Errorf("%w by the clock of %q, which adds new members: that clock said %s, this machine's says %s, and the invite is good until %s; have the wrong clock corrected, then %s",
			ErrTokenExpired, committer, stamp(why.Clock), stamp(n.now), stamp(expires), next)
	case why.Reason == membership.BadKeyPackage:
		return fmt.Errorf("%q turned the join down, because it could not use this joiner's keys; %s", committer, next)
	case why.Reason == membership.TooLarge:
		return fmt.Errorf("%q turned the join down, because the server cannot carry the keys of a room this large; have its limit on packets raised, then %s", committer, next)
	case why.Reason == membership.LookAlikeName:
		return fmt.Errorf("%w: %q turned the join down, because %q could be mistaken for another member's name; %s, and join with another name", ErrNameTaken, committer, n.Name, next)
	case expires.Before(n.now):
		return fmt.Errorf("%w; %s", ErrTokenExpired, next)
	case by != 0 && why.Reason == 0:
		return fmt.Errorf("%q turned the join down, and a room with members that have not upgraded gives no reason; see that the clock of %[1]q, which adds new members, is not past %s, when the invite ends; then %s",
			committer, stamp(expires), next)
	}
	return errors.New("the room turned the join down, or it was withdrawn; " + next)
}

// Disposable reports whether the store holds only a join that has failed.
func (n *Node) Disposable() bool {
	v := n.view
	return n.j.Life == 0 && v.Since == 0 && (v.Ended() || v.Self == 0 && n.outbox.control == 0)
}
