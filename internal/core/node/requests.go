package node

import (
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// Why a member cannot do what it is asked.
var (
	// ErrNotYet: ask again after a later Flush.
	ErrNotYet    = errors.New("not yet")
	ErrForked    = errors.New("the room has forked")
	ErrStranded  = errors.New("the server's history expired before this member read it; run `samepage recover` to be taken back in")
	ErrCloned    = errors.New("the server holds packets that this member signed and this store has no record of, so it is an old backup or a second copy; use the current one, or have this member removed and join again from a new invite")
	ErrNotMember = errors.New("not a member of this room")
)

// strandedByLoss is ErrStranded where more happened than an expiry.
type strandedByLoss wire.Position

func (strandedByLoss) Unwrap() error { return ErrStranded }

func (from strandedByLoss) Error() string {
	return fmt.Sprintf("the server lost packets from position %d on, and the room went on without them; run `samepage recover`", wire.Position(from))
}

// Standing says why the member cannot take part at all, or nil if it can.
func (n *Node) Standing() error {
	switch self := n.self(); {
	case n.cloned:
		return ErrCloned
	case n.view.Fork != nil:
		return ErrForked
	case n.view.Ended() || self != nil && self.Going != 0:
		return fmt.Errorf("%w any more; ask a member for a new invite, and join again", ErrNotMember)
	case n.view.Stranded && n.view.Since == 0:
		return errors.New("the server showed this joiner another history than the members, or lost part of it; ask a member for a new invite")
	case n.view.Stranded && n.view.Lost != 0:
		return strandedByLoss(n.view.Lost)
	case n.view.Stranded:
		return ErrStranded
	case !n.added() && n.view.Chain.Head().N > 0:
		return fmt.Errorf("%w yet; run `samepage join` again with the same token", ErrNotMember)
	}
	return nil
}

// ready says why the member cannot sign a packet now. Until it has caught up it
// knows neither its standing, nor whether its counters are its latest.
func (n *Node) ready(now time.Time) error {
	n.setTime(now)
	switch {
	case n.cloned || n.view.Ended():
		return n.Standing()
	case !n.live || n.view.Chain.Head().N == 0:
		return ErrNotYet
	}
	return n.Standing()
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

// ValidateText says what keeps a text from being sent, on any server.
func ValidateText(text string) error {
	switch {
	case len(text) > wire.MaxText:
		return fmt.Errorf("a message of %d bytes is over the limit of %d; split it", len(text), wire.MaxText)
	case !utf8.ValidString(text):
		return errors.New("a message must be UTF-8 text; convert it, or encode binary data as base64")
	}
	return nil
}

// CanSend says why a text of this size cannot be sent now, if it cannot.
func (n *Node) CanSend(now time.Time, size int) error {
	if err := n.ready(now); err != nil {
		return err
	}
	if limit := n.maxPacket - envelopeRoom - seal.Overhead; size > limit {
		return fmt.Errorf("%w: the message has %d bytes and this server allows %d; split it, or raise the server's limit", transport.ErrTooLarge, size, limit)
	}
	_, keyed := n.actor.Secret()
	switch unconfirmed := n.sent[wire.MessageLane] - n.view.Delivered(n.view.Self).Counter; {
	case n.leaving:
		return fmt.Errorf("%w any more: this member is leaving", ErrNotMember)
	case !keyed || unconfirmed >= wire.Window/2 || n.outbox.bytes > maxOutboxBytes:
		return ErrNotYet
	case n.outbox.control > 0 && n.outbox.holds(wire.Final):
		return ErrNotYet // the joiner may already know that it is in, and expect the message
	case unconfirmed > 0 && !n.view.Chained() && n.lastSealed.Epoch < n.view.Roster.Epoch():
		// A newcomer would not wait for our earlier message, as others do. If that
		// were lost, they could never deliver the newcomer's replies.
		return ErrNotYet
	}
	return nil
}

// Send seals and signs a valid text. Output.Sent names the result once the
// message has come back.
func (n *Node) Send(now time.Time, text string) (wire.PacketID, error) {
	if err := n.CanSend(now, len(text)); err != nil {
		return wire.PacketID{}, err
	}
	h := n.header(wire.Message)
	envelope := wire.Envelope(h, n.messageParents())
	body, err := n.ring.Seal(h, envelope, text)
	if err != nil {
		return wire.PacketID{}, err
	}
	p, err := n.emit(n.signer, envelope, body)
	if err != nil {
		return wire.PacketID{}, err
	}
	n.lastSealed = wire.Parent{Sender: p.Sender, Counter: p.Counter, Epoch: p.Epoch, ID: p.ID}
	return p.ID, nil
}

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

// Rekey asks for new keys of our own. The request is stored, and retried until
// Rekeyed says that it is done.
func (n *Node) Rekey(now time.Time) (uint64, error) {
	if err := n.ready(now); err != nil {
		return 0, err
	}
	n.dirty |= keysSection
	return n.actor.Rekey(), nil
}

// Rekeyed reports whether a request from Rekey is done.
func (n *Node) Rekeyed(request uint64) bool { return n.actor.Rekeyed(request) }

// Remove asks the committer to remove a member, and returns its key. The request
// is stored, and repeated until the roster has it.
func (n *Node) Remove(now time.Time, name string) (wire.Key, error) {
	if err := n.ready(now); err != nil {
		return wire.Key{}, err
	}
	m, err := n.other(name)
	if err != nil {
		return wire.Key{}, err
	}
	n.expel, n.dirty = append(n.expel, m.Key), n.dirty|progressSection
	return m.Key, nil
}

func (n *Node) other(name string) (*membership.Member, error) {
	switch m := n.view.Roster.ByName(name); {
	case m == nil:
		return nil, fmt.Errorf("no member is called %q; `samepage status` lists them", name)
	case m.UID == n.view.Self:
		return nil, fmt.Errorf("%q is this member; run `samepage leave` instead", name)
	default:
		return m, nil
	}
}

// Leave begins parting, or withdraws a pending join. Left says when it is over.
func (n *Node) Leave(now time.Time) error {
	if err := n.ready(now); err != nil && !errors.Is(err, ErrNotMember) {
		return err
	}
	n.leaving, n.dirty = true, n.dirty|progressSection
	return nil
}

// Left reports whether the member is out, or needs only the committer to be.
func (n *Node) Left() bool {
	self := n.self()
	return self == nil && n.outbox.control == 0 || self != nil && self.Going != 0
}

// ReadUpTo returns the record of the last message that the user has marked read.
func (n *Node) ReadUpTo() journal.Seq { return n.readUpTo }

// MarkRead sends a manual ack for the messages up to a record. marks holds the
// highest mark on each stream among those of them that are in the life given.
func (n *Node) MarkRead(now time.Time, upTo journal.Seq, life journal.Life, marks []acks.Mark) error {
	if err := n.ready(now); err != nil {
		return err
	}
	for len(marks) > 0 && life == n.j.Life {
		body := view.Body{Read: marks[:min(len(marks), wire.MaxParents)]}
		if _, err := n.emitBody(wire.Read, wire.Encode(body.Layout(wire.Read))); err != nil {
			return err
		}
		marks = marks[len(body.Read):]
	}
	n.readUpTo, n.dirty = max(n.readUpTo, upTo), n.dirty|progressSection
	if upTo >= n.LastMessage {
		n.unreadable = nil
	}
	return nil
}

// Disposable reports whether the store holds only a join that has failed.
func (n *Node) Disposable() bool {
	v := n.view
	return n.j.Life == 0 && v.Since == 0 && (v.Ended() || v.Self == 0 && n.outbox.control == 0)
}
