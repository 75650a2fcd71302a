package audit

import (
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
)

// messages follows messages from their packets to their delivery, where the
// room does not chain them or the transcript reveals them.
type messages struct {
	held map[wire.Slot]message
	// fresh holds those that the last packet delivered, whose texts may follow.
	fresh map[wire.PacketID]seal.Commitment
}

type message struct {
	id         wire.PacketID
	previous   wire.Parent // its sender's message before it, if it names one
	commitment seal.Commitment
}

func newMessages() messages {
	return messages{map[wire.Slot]message{}, map[wire.PacketID]seal.Commitment{}}
}

func (ms *messages) hold(p *wire.Packet) {
	m := message{id: p.ID, commitment: seal.CommitmentOf(p.Body)}
	for _, parent := range p.Parents {
		if parent.Sender == p.Sender && parent.Counter+1 == p.Counter {
			m.previous = wire.Parent{Sender: parent.Sender, Counter: parent.Counter, ID: parent.ID}
		}
	}
	ms.held[p.Slot()] = m
}

func (r *replay) deliver(p *wire.Packet, deliveries []view.Delivery) {
	b := r.branch
	for _, parent := range p.Parents {
		if r.view.Roster.Member(parent.Sender) != nil && parent.Epoch >= r.view.Since {
			b.heardOf[parent.Sender] = max(b.heardOf[parent.Sender], parent.Counter)
		}
	}
	if p.Kind == wire.Message && !r.view.Chained() {
		b.heardOf[p.Sender] = max(b.heardOf[p.Sender], p.Counter)
	}
	if len(deliveries) > 0 {
		clear(r.messages.fresh)
	}
	for _, d := range deliveries {
		m := r.messages.held[d.Slot()]
		delete(r.messages.held, d.Slot())
		if r.header.Reveal && !d.Void {
			r.messages.fresh[d.ID] = m.commitment
		}
		if r.view.Chained() {
			continue
		}
		// This ties a newcomer's first message to the transcripts before it.
		if b.streams[d.Sender] == nil && m.previous.Counter != 0 {
			b.delivered(m.previous)
		}
		b.delivered(d.Parent)
	}
}

// revealed checks a text against the commitment in its packet.
func (r *replay) revealed(rec *transcript.Record) error {
	m := rec.Message
	commitment, delivered := r.messages.fresh[m.ID]
	delete(r.messages.fresh, m.ID)
	switch {
	case !r.header.Reveal:
		return transcript.Damaged(rec.Line, "this is a message's text, and the header says that there are none")
	case m.Unsent || m.Unreadable && delivered:
		r.summary.Unchecked++
	case !delivered:
		return transcript.Damaged(rec.Line, "this text is of no message that was delivered here")
	case seal.Commit(m.Salt, m.Text) != commitment:
		return transcript.Damaged(rec.Line, "this text is not the one that its sender sealed")
	default:
		r.summary.Revealed++
	}
	return nil
}
