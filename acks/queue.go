package acks

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// maxHeldParents bounds the parents among one sender's held messages.
const maxHeldParents = 4 * wire.Window

// Message is what ordering needs to know of a message.
type Message struct {
	wire.Parent // how later packets name it
	Parents     []wire.Parent
}

// Queue holds one sender's messages until what they depend on is delivered.
// It keeps no bodies, and at most wire.Window messages.
type Queue struct {
	last    wire.Parent
	held    []Message      // by rising counter
	void    []wire.Counter // the held messages that only fill their place
	parents int
}

// NewQueue returns a queue that goes on after the message last.
func NewQueue(last wire.Parent) Queue { return Queue{last: last} }

// Last names the message delivered last. Its Counter is 0 if there is none.
func (q *Queue) Last() wire.Parent { return q.last }

// Held returns the waiting messages, by rising counter. Do not change them.
func (q *Queue) Held() []Message { return q.held }

func (q *Queue) find(n wire.Counter) (int, bool) {
	return slices.BinarySearchFunc(q.held, n, func(m Message, n wire.Counter) int { return cmp.Compare(m.Counter, n) })
}

// Has reports whether the message n is delivered or held.
func (q *Queue) Has(n wire.Counter) bool {
	_, held := q.find(n)
	return n <= q.last.Counter || held
}

// Fits reports whether there is room for m. There always is for the message
// that the others wait for, so a resend can drain a full queue.
func (q *Queue) Fits(m Message) bool {
	if m.Counter == q.last.Counter+1 {
		return true
	}
	return len(q.held) < wire.Window && q.parents+len(m.Parents) <= maxHeldParents
}

// Push holds a message that Fits, and that the queue does not have.
func (q *Queue) Push(m Message) {
	i, _ := q.find(m.Counter)
	q.held = slices.Insert(q.held, i, m)
	q.parents += len(m.Parents)
}

// Withdraw marks the held message n as one that its sender has given up.
func (q *Queue) Withdraw(n wire.Counter) { q.void = append(q.void, n) }

// Withdrawn reports whether the held message n only fills its place.
func (q *Queue) Withdrawn(n wire.Counter) bool { return slices.Contains(q.void, n) }

// Pop delivers the first held message.
func (q *Queue) Pop() Message {
	m := q.held[0]
	if len(q.held) == 1 && cap(q.held) <= 4 {
		q.held = q.held[:0] // the usual case reuses its memory
	} else {
		q.held = q.held[1:]
	}
	q.void = slices.DeleteFunc(q.void, func(n wire.Counter) bool { return n == m.Counter })
	q.last = m.Parent
	q.parents -= len(m.Parents)
	return m
}

// Code encodes or decodes the queue.
func (q *Queue) Code(c *wire.Codec) {
	q.last.Code(c)
	if c.Decoding() {
		q.parents, q.void = 0, nil
	}
	wire.Slice(c, &q.held, wire.Unbounded, func(m *Message, c *wire.Codec) {
		m.Code(c)
		wire.Slice(c, &m.Parents, wire.MaxParents, (*wire.Parent).Code)
		void := !c.Decoding() && q.Withdrawn(m.Counter)
		if !c.Old() {
			c.Bool(&void)
		}
		if !c.Decoding() {
			return
		}
		q.parents += len(m.Parents)
		if void {
			q.Withdraw(m.Counter)
		}
	})
}
