package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// maxPreviews bounds the texts that wait, for each other member.
const maxPreviews = 256

// Waiting is a text that has no place in the room's order yet. One of ours waits
// while we are paused, or while a removal is not done. Another member's is the
// preview that it sent while it was paused and alone, for those who come back first.
type Waiting struct {
	Sender wire.Key
	Text   string
	Time   time.Time

	salt seal.Salt
	// For one of ours: what Output.Sent calls it, and whether its preview has been
	// echoed. If it was sealed before, for an epoch long past, it waits until that
	// message has proved void.
	ticket    wire.PacketID
	previewed bool
	after     wire.Counter

	record  journal.Seq  // of the type journal.TypeWaiting, or 0
	preview *wire.Packet // until its echo
}

func (w *Waiting) code(c *wire.Codec) {
	w.Sender.Code(c)
	wire.String(c, &w.Text, wire.MaxText)
	c.Time(&w.Time)
	c.Fixed(w.salt[:])
	c.Fixed(w.ticket[:])
	c.Bool(&w.previewed)
	wire.Uint(c, &w.after)
	wire.Uint(c, &w.record)
}

// unsent is what a member keeps of the packets that are in no outbox.
type unsent struct {
	waiting     []Waiting
	withdrawals []membership.Withdrawal // of our packets, until they are chained
	previewing  acks.Backoff
}

func (u *unsent) code(c *wire.Codec) {
	wire.Slice(c, &u.waiting, wire.Unbounded, (*Waiting).code)
	wire.Slice(c, &u.withdrawals, wire.Unbounded, (*membership.Withdrawal).Code)
}

// Waiting lists the texts that have no place in the room's order yet. Do not change it.
func (n *Node) Waiting() []Waiting { return n.waiting }

func (n *Node) waitingOf(sender wire.Key) (count, size int) {
	for i := range n.waiting {
		if w := &n.waiting[i]; w.Sender == sender {
			count, size = count+1, size+len(w.Text)
		}
	}
	return count, size
}

// hold keeps a text of ours until it can be sealed.
func (n *Node) hold(text string) wire.PacketID {
	w := Waiting{Sender: n.view.Owner, Text: text, Time: n.now, salt: seal.NewSalt()}
	w.ticket = wire.PacketID(seal.Commit(w.salt, text))
	w.record = n.j.Append(journal.Record{Type: journal.TypeWaiting, Message: &journal.Message{Salt: w.salt}})
	n.waiting, n.dirty = append(n.waiting, w), n.dirty|unsentSection
	return w.ticket
}

// sentAs returns the message that a record of the type journal.TypeWaiting has
// become, or else that record.
func (n *Node) sentAs(r journal.Record) journal.Record {
	if slices.ContainsFunc(n.waiting, func(w Waiting) bool { return w.salt == r.Message.Salt }) {
		return r
	}
	for seq := r.Seq + 1; seq <= n.LastMessage; seq++ {
		if sent, _ := n.j.Get(seq); sent.Type == journal.TypeMessage && sent.Message.Salt == r.Message.Salt {
			return sent
		}
	}
	return r
}

// release seals our waiting texts, in order, as far as it can.
func (n *Node) release() error {
	var err error
	stopped := len(n.waiting) == 0 || n.mustHold()
	kept := n.waiting[:0]
	for _, w := range n.waiting {
		ours := w.Sender == n.view.Owner && w.after == 0
		if ours && !stopped {
			stopped = !n.canSeal()
		}
		if stopped || !ours {
			kept = append(kept, w)
			continue
		}
		n.dirty |= unsentSection
		id, failure := n.seal(w.salt, w.Text)
		if errors.Is(failure, transport.ErrTooLarge) {
			n.giveUpText(w.ticket, &journal.Message{Salt: w.salt, Text: w.Text, TooLarge: true})
			continue
		}
		err = cmp.Or(err, failure)
		n.out.Sent = append(n.out.Sent, Sent{ID: w.ticket, SealedAs: id})
	}
	n.waiting = kept
	return err
}

// sendPreviews shows our waiting texts to whoever comes back while we are away. It
// is for a member that has no sign of having missed a removal.
func (n *Node) sendPreviews() error {
	_, keyed := n.actor.Secret()
	if len(n.waiting) == 0 || !keyed || n.outdated() || n.removing() || n.view.Roster.Protocol() == wire.Protocol1 || !n.alone() {
		return nil
	}
	again := slices.ContainsFunc(n.waiting, func(w Waiting) bool { return w.preview != nil }) && n.retry(&n.previewing, n.retryWaits())
	for i := range n.waiting {
		w := &n.waiting[i]
		switch {
		case w.Sender != n.view.Owner || w.previewed || w.after != 0:
		case w.preview == nil:
			h := n.repairHeader(wire.Preview, n.view)
			// The parent tells a reader when the message itself has overtaken this.
			envelope := wire.Envelope(h, []wire.Parent{{Sender: h.Sender, Counter: n.sent[wire.MessageLane] + 1}})
			body, err := n.ring.SealSalted(h, envelope, w.salt, w.Text)
			if err == nil {
				w.preview, err = n.emit(n.signer, envelope, body)
			}
			if err != nil {
				return err
			}
			n.previewing.Start(n.now)
			n.retry(&n.previewing, n.retryWaits())
		case again:
			n.out.Publish = append(n.out.Publish, w.preview.Raw)
		}
	}
	return nil
}

// changesKeys reports whether a statement hints at members or keys later than ours.
// A note does not say what its chain holds.
func (n *Node) changesKeys(s *wire.Statement) bool {
	governs := s.Kind == wire.Notice || s.Kind == wire.Initial || s.Kind == wire.Final || s.Kind == wire.Restart
	return governs || s.Kind == 0 || s.Era > n.view.Roster.Era() || s.Epoch > n.view.Roster.Epoch()
}

// outdated reports whether we know that we lack packets, and that they may be more
// than messages.
func (n *Node) outdated() bool {
	v := n.view
	hinted := slices.ContainsFunc(v.Chain.Waiting(), func(s wire.Statement) bool { return n.changesKeys(&s) })
	return v.Behind(nil) && (n.overtaken || hinted || v.LatestEra() > v.Roster.Era())
}

// previewed takes in a preview: the echo of ours, or another's to show.
func (n *Node) previewed(p *wire.Packet) {
	v := n.view
	if i := slices.IndexFunc(n.waiting, func(w Waiting) bool { return w.preview != nil && w.preview.ID == p.ID }); i >= 0 {
		w := &n.waiting[i]
		w.previewed, w.preview, n.dirty = true, nil, n.dirty|unsentSection
		n.out.Sent = append(n.out.Sent, Sent{ID: w.ticket, Seq: w.record})
		return
	}
	m := v.Roster.Member(p.Sender)
	if m == nil || m.UID == v.Self || !v.SameEra(&p.Header) || len(p.Parents) != 1 || v.Delivered(m.UID).Counter >= p.Parents[0].Counter {
		return
	}
	if count, size := n.waitingOf(m.Key); count >= maxPreviews || size > maxOutboxBytes/4 || !p.Verify(m.Key) {
		return
	}
	salt, text, err := n.ring.Open(p)
	if err == nil && !slices.ContainsFunc(n.waiting, func(w Waiting) bool { return w.salt == salt && w.Sender == m.Key }) {
		n.waiting, n.dirty = append(n.waiting, Waiting{Sender: m.Key, Text: text, Time: n.now, salt: salt}), n.dirty|unsentSection
	}
}

// dropPreviews forgets the previews of another member that has gone, or is paused no
// more. It sends those texts then, or has given them up.
func (n *Node) dropPreviews(sender wire.Key) {
	n.stopWaiting(func(w Waiting) bool { return w.Sender == sender && sender != n.view.Owner })
}

// stopWaiting drops the waiting texts that match.
func (n *Node) stopWaiting(match func(Waiting) bool) {
	if slices.ContainsFunc(n.waiting, match) {
		n.waiting, n.dirty = slices.DeleteFunc(n.waiting, match), n.dirty|unsentSection
	}
}

// ErrAbandoned is the error for a message that a recovery or a removal overtook.
var ErrAbandoned = errors.New("the room was recovered, or this member left it, while sending; the message history marks what was abandoned, to send again")

// giveUpText keeps a text of ours that the room will never take, marked as unsent.
func (n *Node) giveUpText(ticket wire.PacketID, m *journal.Message) {
	m.ID, m.Sender, m.Unsent = ticket, n.view.Self, true
	n.keep(m)
	err := ErrAbandoned
	if m.TooLarge {
		err = fmt.Errorf("%w: it refused a message of %d bytes, and takes packets of up to %d; the message history keeps the text: split it, or raise the server's limit",
			transport.ErrTooLarge, len(m.Text), n.maxPacket)
	}
	n.out.Sent = append(n.out.Sent, Sent{ID: ticket, Err: err})
}

// giveUpWaiting gives up those of our waiting texts that match.
func (n *Node) giveUpWaiting(match func(Waiting) bool) {
	ours := func(w Waiting) bool { return w.Sender == n.view.Owner && match(w) }
	for _, w := range n.waiting {
		if ours(w) {
			n.giveUpText(w.ticket, &journal.Message{Salt: w.salt, Text: w.Text})
		}
	}
	n.stopWaiting(ours)
}
