package nats

import (
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/transport"
)

// position is how far a stream has read. It steps over no sequence number
// without saying so, in Entry.AfterGap or Batch.Gap.
type position struct {
	from place  // the first entry wanted, until it has come
	past bool   // that entry had expired, and reading began right after it
	next uint64 // the sequence that follows the last one delivered
	lost uint64 // the sequences from next up to this are known to be gone
	end  uint64 // the last message held at the opening
	last uint64 // the last sequence at the opening, held or not
	owed uint64 // a message that the server has said it holds

	delivered uint64 // the consumer's count of deliveries
	live      bool
	gap       bool // sequences after the last one delivered are gone
}

// locate works out where reading starts in a stream, and checks the cursor.
func locate(state jetstream.StreamState, opts transport.Options) (position, error) {
	end := lastHeld(state)
	p := position{next: 1, end: end, last: state.LastSeq, owed: end}
	if opts.From != "" {
		at, ok := parseCursor(opts.From)
		switch {
		case ok && holds(state, at.seq):
			p.next, p.from = at.seq, at
		case ok && opts.After && !at.more && state.FirstSeq == at.seq+1:
			p.next, p.past = at.seq+1, true
		default:
			return p, noCursor(opts.From)
		}
	}
	p.checkLive()
	return p, nil
}

func noCursor(from transport.Cursor) error {
	return fmt.Errorf("%w: the room's stream has no message %.24q; it expired, or the server lost it", transport.ErrNoCursor, from)
}

func holds(state jetstream.StreamState, seq uint64) bool {
	return state.Msgs > 0 && state.FirstSeq <= seq && seq <= state.LastSeq && !slices.Contains(state.Deleted, seq)
}

// lastHeld is the sequence of a stream's last message, or 0 if it has none.
func lastHeld(state jetstream.StreamState) uint64 {
	if state.Msgs == 0 {
		return 0
	}
	seq := state.LastSeq
	for _, deleted := range slices.Backward(slices.Sorted(slices.Values(state.Deleted))) {
		if deleted == seq {
			seq--
		}
	}
	return seq
}

// advance appends the entries of the message at seq, which is next or later.
func (p *position) advance(entries []transport.Entry, seq uint64, packets [][]byte) ([]transport.Entry, error) {
	if p.from.seq != 0 && p.from.seq != seq {
		return entries, noCursor(p.from.cursor())
	}
	at := place{seq: seq, more: len(packets) > 1}
	if p.from.seq == seq && p.from.part < len(packets) {
		at = p.from // Otherwise the message has changed, which its reader will see.
	}
	for afterGap := seq > p.next; at.part < len(packets); afterGap = false {
		entries = append(entries, transport.Entry{Cursor: at.cursor(), Data: packets[at.part], AfterGap: afterGap})
		at.part++
		at.more = at.part < len(packets)-1
	}
	p.from, p.next, p.gap = place{}, seq+1, false
	p.checkLive()
	return entries, nil
}

// checkLive notes whether all that was held at the opening has been read.
func (p *position) checkLive() {
	if !p.live && p.next > p.end {
		p.live, p.gap, p.lost = true, p.next <= p.last, p.last
	}
}

// waiting reports whether the server owes us a message.
func (p *position) waiting() bool { return p.owed >= p.next && p.owed > p.lost }

// review takes in a stream's state, after deliveries have stopped coming. What
// we were waiting for may have expired or been deleted meanwhile.
func (p *position) review(state jetstream.StreamState) error {
	if held := lastHeld(state); held >= p.next {
		p.owed = max(p.owed, held)
		return nil
	}
	// A stream that ends short of what it owes has lost writes, which is no gap.
	if state.LastSeq < max(p.next, p.lost+1, p.owed) {
		return nil
	}
	if p.from.seq != 0 {
		return noCursor(p.from.cursor())
	}
	p.live, p.gap, p.lost = true, true, state.LastSeq
	return nil
}
