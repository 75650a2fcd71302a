// Package acks knows who has which packet. It delivers messages in causal
// order, tracks acknowledgements, and says when to warn, ack and resend.
//
// Everything a member can acknowledge lies on a stream: the chain is one and,
// when messages are not chained, each sender's messages are another. An ack
// covers a stream up to a mark, so the state is a few numbers for each member
// and stream, however long the history and however much is unacknowledged.
//
// The package does no I/O and reads no clock.
package acks

import (
	"cmp"
	"iter"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Index is a place on a stream: a position, or a sender's message counter.
type Index uint64

// Mark is a place on the stream of the sender Stream, or of the chain if 0.
type Mark struct {
	Stream wire.UID
	Index  Index
}

// ChainMark returns the mark of a position.
func ChainMark(n wire.Position) Mark { return Mark{Index: Index(n)} }

// Code encodes or decodes the mark.
func (m *Mark) Code(c *wire.Codec) {
	wire.Uint(c, &m.Stream)
	wire.Uint(c, &m.Index)
}

// progress is one member's standing on one stream.
type progress struct {
	from  Index // it owes acks for what comes after this
	until Index // and, once departed, for nothing after this
	acked Index
	read  Index
}

type member struct {
	uid       wire.UID
	since     wire.Epoch // the first epoch whose messages are for it
	departed  bool
	dismissed bool       // its debts are not listed
	streams   []progress // parallel to Tracker.heads
}

// Tracker records how far each member has acknowledged each stream.
type Tracker struct {
	heads   []Mark   // the chain's first
	members []member // by rising UID; departed ones stay, with their debts
	// The latest chained message's mark, and the highest epoch of any.
	lastMessage Index
	lastEpoch   wire.Epoch
}

// NewTracker starts tracking after the position anchor.
func NewTracker(anchor wire.Position) *Tracker {
	return &Tracker{heads: []Mark{ChainMark(anchor)}}
}

func (t *Tracker) find(uid wire.UID) (int, bool) {
	// Until a member is forgotten, UID n is usually at index n-1.
	if i := int(uid) - 1; i >= 0 && i < len(t.members) && t.members[i].uid == uid {
		return i, true
	}
	return slices.BinarySearchFunc(t.members, uid, func(m member, uid wire.UID) int { return cmp.Compare(m.uid, uid) })
}

func (t *Tracker) stream(id wire.UID) int {
	return slices.IndexFunc(t.heads, func(head Mark) bool { return head.Stream == id })
}

func (t *Tracker) progress(uid, stream wire.UID) *progress {
	i, found := t.find(uid)
	if s := t.stream(stream); found && s >= 0 {
		return &t.members[i].streams[s]
	}
	return nil
}

// Enter makes a member a recipient of all that comes from now on.
func (t *Tracker) Enter(uid wire.UID, since wire.Epoch) {
	m := member{uid: uid, since: since, streams: make([]progress, len(t.heads))}
	for s, head := range t.heads {
		m.streams[s].from = head.Index
	}
	if i, found := t.find(uid); !found {
		t.members = slices.Insert(t.members, i, m)
	}
}

// Depart ends a member's duty. Messages that it has not acknowledged stay
// unconfirmed; membership packets, such as its own removal, do not.
func (t *Tracker) Depart(uid wire.UID) {
	i, found := t.find(uid)
	if !found || t.members[i].departed {
		return
	}
	m := &t.members[i]
	for s := range t.heads {
		m.streams[s].until = t.lastMessageFor(m, s)
	}
	m.departed = true
}

// Dismiss takes a departed member's debts off the list. Receipts still show them.
func (t *Tracker) Dismiss(uid wire.UID) {
	if i, found := t.find(uid); found && t.members[i].departed {
		t.members[i].dismissed = true
	}
}

// lastMessageFor returns the last message on stream s that a member must acknowledge.
func (t *Tracker) lastMessageFor(m *member, s int) Index {
	switch {
	case m.departed:
		return m.streams[s].until
	case s > 0:
		return t.heads[s].Index
	case t.lastEpoch >= m.since:
		return t.lastMessage
	}
	return 0
}

// Chained notes that the chain has grown to n.
func (t *Tracker) Chained(n wire.Position) { t.heads[0].Index = Index(n) }

// Delivered notes a message, sealed in epoch, that an ack of mark covers.
func (t *Tracker) Delivered(mark Mark, epoch wire.Epoch) {
	if mark.Stream == 0 {
		t.lastMessage, t.lastEpoch = mark.Index, max(t.lastEpoch, epoch)
		return
	}
	s := t.stream(mark.Stream)
	if s < 0 {
		s = len(t.heads)
		t.heads = append(t.heads, mark)
		for i := range t.members {
			t.members[i].streams = append(t.members[i].streams, progress{from: mark.Index - 1})
		}
	}
	t.heads[s] = mark
	// Later UIDs entered in later epochs, so those it is not for come last.
	for i := len(t.members) - 1; i >= 0 && t.members[i].since > epoch; i-- {
		t.members[i].streams[s].from = mark.Index
	}
}

// Ack records that a member has a stream up to mark, and reports whether that
// was news. Last-acked never moves back.
func (t *Tracker) Ack(uid wire.UID, mark Mark) bool {
	p := t.progress(uid, mark.Stream)
	if p == nil || mark.Index <= p.acked {
		return false
	}
	p.acked = mark.Index
	return true
}

// Read records that a member's user has seen a stream up to mark, as far as
// the member has acknowledged it, and reports whether that was news.
func (t *Tracker) Read(uid wire.UID, mark Mark) bool {
	p := t.progress(uid, mark.Stream)
	if p == nil || min(mark.Index, p.acked) <= p.read {
		return false
	}
	p.read = min(mark.Index, p.acked)
	return true
}

// Acked returns a member's last-acked place on a stream.
func (t *Tracker) Acked(uid, stream wire.UID) Index {
	if p := t.progress(uid, stream); p != nil {
		return p.acked
	}
	return 0
}

// Receipts sorts the recipients of one message.
type Receipts struct {
	AckedBy   []wire.UID
	ReadBy    []wire.UID // a part of AckedBy
	UnackedBy []wire.UID // empty once the message is fully acked
	Departed  []wire.UID // the part of UnackedBy that is no longer waited for
}

// Receipts says who has acknowledged the message delivered with mark and epoch.
func (t *Tracker) Receipts(mark Mark, epoch wire.Epoch) Receipts {
	var r Receipts
	s := t.stream(mark.Stream)
	if s < 0 {
		return r
	}
	for i := range t.members {
		m := &t.members[i]
		p := m.streams[s]
		beforeEntry := epoch < m.since || mark.Index <= p.from
		afterDeparture := m.departed && mark.Index > p.until
		switch {
		case beforeEntry || afterDeparture: // it is no recipient
		case p.acked >= mark.Index:
			r.AckedBy = append(r.AckedBy, m.uid)
			if p.read >= mark.Index {
				r.ReadBy = append(r.ReadBy, m.uid)
			}
		default:
			r.UnackedBy = append(r.UnackedBy, m.uid)
			if m.departed {
				r.Departed = append(r.Departed, m.uid)
			}
		}
	}
	return r
}

// Debt is a run of one stream that one member has not acknowledged.
type Debt struct {
	Member   wire.UID
	First    Mark
	Last     Index
	Departed bool // it stays unconfirmed, and raises no warning
}

// Unacked lists every debt, by member.
func (t *Tracker) Unacked() iter.Seq[Debt] {
	return func(yield func(Debt) bool) {
		for i := range t.members {
			m := &t.members[i]
			if m.dismissed {
				continue
			}
			for s, head := range t.heads {
				p, last := m.streams[s], head.Index
				if m.departed {
					last = p.until
				}
				has := max(p.from, p.acked)
				if has >= last {
					continue
				}
				if !yield(Debt{Member: m.uid, First: Mark{head.Stream, has + 1}, Last: last, Departed: m.departed}) {
					return
				}
			}
		}
	}
}

// OwesMessages reports whether a member has yet to acknowledge some message.
func (t *Tracker) OwesMessages(uid wire.UID) bool {
	i, found := t.find(uid)
	if !found {
		return false
	}
	m := &t.members[i]
	for s, p := range m.streams {
		if max(p.from, p.acked) < t.lastMessageFor(m, s) {
			return true
		}
	}
	return false
}

// Settled returns, for each stream, how far every present member has
// acknowledged it. The chain comes first.
func (t *Tracker) Settled() []Mark {
	marks := slices.Clone(t.heads)
	for debt := range t.Unacked() {
		if !debt.Departed {
			mark := &marks[t.stream(debt.First.Stream)]
			mark.Index = min(mark.Index, debt.First.Index-1)
		}
	}
	return marks
}

// Code encodes or decodes the tracker.
func (t *Tracker) Code(c *wire.Codec) {
	wire.Slice(c, &t.heads, wire.Unbounded, (*Mark).Code)
	c.Require(len(t.heads) > 0)
	wire.Slice(c, &t.members, wire.Unbounded, func(m *member, c *wire.Codec) {
		wire.Uint(c, &m.uid)
		wire.Uint(c, &m.since)
		c.Bool(&m.departed)
		if !c.Old() {
			c.Bool(&m.dismissed)
		}
		wire.Slice(c, &m.streams, len(t.heads), func(p *progress, c *wire.Codec) {
			wire.Uint(c, &p.from)
			wire.Uint(c, &p.until)
			wire.Uint(c, &p.acked)
			wire.Uint(c, &p.read)
		})
		c.Require(len(m.streams) == len(t.heads))
	})
	wire.Uint(c, &t.lastMessage)
	wire.Uint(c, &t.lastEpoch)
}
