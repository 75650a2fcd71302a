package node

import (
	"fmt"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/transport"
)

// ValidateText says what keeps a text from being sent, on any server.
func ValidateText(text string) error {
	if len(text) > wire.MaxText {
		return fmt.Errorf("a message of %d bytes is over the limit of %d; split it", len(text), wire.MaxText)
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
	count, waiting := n.waitingOf(n.view.Owner)
	switch {
	case n.leaving:
		return fmt.Errorf("%w any more: this member is leaving", ErrNotMember)
	case count >= wire.Window/2 || waiting > maxOutboxBytes:
		return ErrNotYet
	case count == 0 && !n.mustHold() && !n.canSeal():
		return ErrNotYet
	}
	return nil
}

// canSeal reports whether we have the keys, and the room, for another message.
func (n *Node) canSeal() bool {
	_, keyed := n.actor.Secret()
	unconfirmed := n.sent[wire.MessageLane] - n.view.Delivered(n.view.Self).Counter
	switch {
	case !keyed || unconfirmed >= wire.Window/2 || n.outbox.bytes > maxOutboxBytes:
		return false
	case n.outbox.control > 0 && n.outbox.holds(wire.Final):
		return false // the joiner may already know that it is in, and expect the message
	}
	// A newcomer would not wait for our earlier message, as others do. If that
	// were lost, they could never deliver the newcomer's replies.
	return unconfirmed == 0 || n.view.Chained() || n.lastSealed.Epoch == n.view.Roster.Epoch()
}

// Send takes a valid text, and seals and signs it now or once it may. Output.Sent
// tells what becomes of it.
func (n *Node) Send(now time.Time, text string) (wire.PacketID, error) {
	if err := n.CanSend(now, len(text)); err != nil {
		return wire.PacketID{}, err
	}
	if count, _ := n.waitingOf(n.view.Owner); count > 0 || n.mustHold() {
		return n.hold(text), nil
	}
	return n.seal(seal.NewSalt(), text)
}

func (n *Node) seal(salt seal.Salt, text string) (wire.PacketID, error) {
	h := n.header(wire.Message)
	envelope := wire.Envelope(h, n.messageParents())
	body, err := n.ring.SealSalted(h, envelope, salt, text)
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
