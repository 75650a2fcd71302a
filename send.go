package samepage

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
)

// sendChunk is how many messages are sealed for one commit.
const sendChunk = 512

// outgoing is a message that a call of Send waits for.
type outgoing struct {
	id  PacketID
	seq Seq
	err error
}

// Send sends texts in order, pipelined, and returns once the server has echoed
// them all and they are stored. On an error it returns those confirmed so far.
// Later ones may be stored already: they are then sent, exactly once, when the
// room is next online, and the error says so.
//
// At a hole in the server's history, texts wait until that is repaired. If nobody
// is there to repair it, Send returns once the server has a preview of each, which
// the others see in [Status.Waiting] when they are back.
func (r *Room) Send(ctx context.Context, texts ...string) ([]Seq, error) {
	longest := 0
	for _, text := range texts {
		if err := node.ValidateText(text); err != nil {
			return nil, err
		}
		longest = max(longest, len(text))
	}
	out := make([]outgoing, 0, len(texts)) // the loop fills it in
	seqs := make([]Seq, 0, len(texts))
	var failure error // of the first that is not confirmed
	count := func() {
		for len(seqs) < len(out) && out[len(seqs)].seq != 0 {
			seqs = append(seqs, out[len(seqs)].seq)
		}
		if len(seqs) < len(out) {
			failure = out[len(seqs)].err
		}
	}

	canSend := r.sendable(longest)
	err := r.change(ctx, func(now time.Time) error {
		if count(); failure != nil {
			return failure
		}
		if err := canSend(now); err != nil {
			return err
		}
		for _, text := range texts[len(out):min(len(texts), len(out)+sendChunk)] {
			id, err := r.node.Send(now, text)
			if err != nil {
				return err
			}
			out = append(out, outgoing{id: id})
			r.sending[id] = &out[len(out)-1]
		}
		if len(out) < len(texts) {
			signal(r.poke)
		}
		return until(len(out) == len(texts))
	})
	if err == nil {
		err = r.await(ctx, func() error {
			if count(); failure != nil {
				return failure
			}
			return r.unlessOut(len(seqs) == len(out))
		})
	}
	if err == nil {
		return seqs, nil
	}
	paused := false
	_ = r.read(context.WithoutCancel(ctx), func() { // if the loop has ended, it writes no more anyway
		paused = r.node.Paused() && r.node.Live()
		for _, o := range out {
			delete(r.sending, o.id)
		}
	})
	count()
	stored := len(out) - len(seqs)
	switch {
	case stored == 0 || failure != nil || errors.Is(err, ErrForked) || errors.Is(err, ErrNotMember):
	case paused:
		err = &heldBack{stored, err}
	default:
		err = fmt.Errorf("%w (%d unconfirmed: what is stored goes out when the room is next online, so check the message history before sending again)", err, stored)
	}
	return seqs, err
}

// heldBack is the error for texts that were still waiting for a repair when their
// sender gave up. The server is not at fault, whatever the context's cause says.
type heldBack struct {
	count int
	cause error
}

func (e *heldBack) Error() string {
	return fmt.Sprintf("this member has missed packets, and no member that has them is online (%d stored: they go out once it has those, so do not send them again); have a member come online", e.count)
}

func (e *heldBack) Unwrap() error { return e.cause }

// track notes what has become of the messages that Send waits for. It runs on the loop.
func (r *Room) track(news []node.Sent) {
	for _, sent := range news {
		o := r.sending[sent.ID]
		if o == nil {
			continue
		}
		delete(r.sending, sent.ID)
		o.seq, o.err = sent.Seq, sent.Err
		if sent.SealedAs != (PacketID{}) {
			o.id, r.sending[sent.SealedAs] = sent.SealedAs, o
		}
	}
}
