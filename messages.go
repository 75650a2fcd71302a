package samepage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/textio"
)

// Message is a delivered message, and who had it when it was looked up.
// Sender, Text and the names come from other people: escape them for wherever
// they are shown.
type Message struct {
	Seq Seq `json:"seq"`
	// Position is its place in the chain, or 0 if the room does not chain messages.
	Position Position `json:"position"`
	ID       PacketID `json:"id"`
	Sender   string   `json:"sender"`
	// Text is exactly what was sent, which need not be UTF-8. If it is not, Binary
	// holds it too, since a JSON string cannot.
	Text   string    `json:"text"`
	Binary []byte    `json:"bytes,omitempty"`
	Time   time.Time `json:"time"` // when it was delivered here
	Epoch  Epoch     `json:"epoch"`

	FullyAcked bool     `json:"fully_acked"`
	AckedBy    []string `json:"acked_by"`
	ReadBy     []string `json:"read_by"`
	UnackedBy  []string `json:"unacked_by"`
	// UnconfirmedBy is the part of UnackedBy that never will ack: it has been
	// removed, or a recovery came first.
	UnconfirmedBy []string `json:"unconfirmed_by"`

	// Abandoned: it is not on the branch that a recovery kept, or it is ours and
	// never reached the room. Other members may not have it.
	Abandoned bool `json:"abandoned,omitempty"`
	// Failed, unless empty, says why a message of ours could not be sent. It is
	// Abandoned too.
	Failed string `json:"failed,omitempty"`
	// Unreadable: it could not be decrypted, and Text is empty.
	Unreadable bool `json:"unreadable,omitempty"`
}

// Bytes returns exactly what was sent, also after a trip through JSON.
func (m Message) Bytes() []byte {
	if m.Binary != nil {
		return m.Binary
	}
	return []byte(m.Text)
}

// unlessUTF8 returns the bytes of a text that a JSON string cannot hold, or nil.
func unlessUTF8(text string) []byte {
	if utf8.ValidString(text) {
		return nil
	}
	return []byte(text)
}

// SendBytes is [Room.Send] for binary data, which [Message.Bytes] gives back.
func (r *Room) SendBytes(ctx context.Context, data ...[]byte) ([]Seq, error) {
	texts := make([]string, len(data))
	for i := range data {
		texts[i] = string(data[i])
	}
	return r.Send(ctx, texts...)
}

// WaitAcked returns once every recipient has acknowledged the messages. If ctx
// ends first, or one of them never will, the error is ErrUnconfirmed.
func (r *Room) WaitAcked(ctx context.Context, seqs ...Seq) error {
	var missing []string
	err := r.change(ctx, func(time.Time) error { r.node.AskAcks(); return nil })
	if err != nil {
		return err
	}
	err = r.await(ctx, func() error {
		for ; len(seqs) > 0; seqs = seqs[1:] {
			record, found := r.node.Message(seqs[0])
			if !found {
				return fmt.Errorf("there is no message %d, or it was pruned", seqs[0])
			}
			if record.Type == journal.TypeWaiting {
				missing = r.others()
				return r.unlessOut(false)
			}
			m, err := r.message(record)
			missing = m.UnackedBy
			switch {
			case err != nil:
				return err
			case len(m.UnconfirmedBy) > 0:
				return fmt.Errorf("%w: %s will never ack the message", ErrUnconfirmed, textio.Quoted(m.UnconfirmedBy))
			case m.Abandoned:
				return fmt.Errorf("%w: a recovery abandoned the message; send it again", ErrUnconfirmed)
			case !m.FullyAcked:
				return r.unlessOut(false)
			}
		}
		return nil
	})
	if ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) {
		return fmt.Errorf("sent, but %w: no ack yet from %s (%w); the message history shows when it comes", ErrUnconfirmed, textio.Quoted(missing), err)
	}
	return err
}

// others names the other members. It runs on the loop.
func (r *Room) others() (names []string) {
	v := r.node.View()
	for _, m := range v.Roster.Members() {
		if m.Added() && m.UID != v.Self {
			names = append(names, v.Name(m.UID))
		}
	}
	return names
}

// message runs on the loop.
func (r *Room) message(record journal.Record) (Message, error) {
	v, receipts, abandoned, err := r.node.Receipts(record)
	if err != nil {
		return Message{}, err
	}
	if v != r.node.View() {
		receipts.Departed = receipts.UnackedBy
	}
	m := record.Message
	failed := ""
	if m.TooLarge {
		failed = "too large for the server"
	}
	return Message{Failed: failed, Seq: record.Seq, Position: m.Position, ID: m.ID, Sender: v.Name(m.Sender), Text: m.Text, Binary: unlessUTF8(m.Text), Time: record.Time, Epoch: m.Epoch,
		FullyAcked: !abandoned && len(receipts.UnackedBy) == 0, AckedBy: v.Names(receipts.AckedBy), ReadBy: v.Names(receipts.ReadBy),
		UnackedBy: v.Names(receipts.UnackedBy), UnconfirmedBy: v.Names(receipts.Departed), Abandoned: abandoned, Unreadable: m.Unreadable}, nil
}

// MarkRead tells the room that the user has seen the messages up to the one
// given. Unlike the automatic ack, which says only that they arrived, it is sent
// for the user, or by an app on the user's behalf, such as on window focus.
func (r *Room) MarkRead(ctx context.Context, upTo Seq) error {
	var after Seq
	var at journal.Cursor
	if err := r.read(ctx, func() {
		_, at = r.node.Journal()
		after, upTo = r.node.ReadUpTo(), min(upTo, r.node.LastMessage)
	}); err != nil {
		return err
	}
	var marks []acks.Mark
	for record, err := range r.records(ctx, after, upTo) {
		if err != nil {
			return err
		}
		mark := record.Message.Mark
		switch i := slices.IndexFunc(marks, func(m acks.Mark) bool { return m.Stream == mark.Stream }); {
		case record.Life != at.Life || record.Message.Unsent:
		case i < 0:
			marks = append(marks, mark)
		default:
			marks[i] = mark
		}
	}
	if err := r.change(ctx, func(now time.Time) error { return r.node.MarkRead(now, upTo, at.Life, marks) }); err != nil {
		return err
	}
	return r.await(ctx, func() error { return r.unlessOut(r.node.Quiet()) })
}
