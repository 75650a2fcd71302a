// Package chat is the screen of `samepage chat`. It knows nothing of rooms or
// homes: its caller says what to show, and does the sending. All text is escaped
// where it is drawn, so the caller passes it as it came.
package chat

import (
	"slices"
	"sync"
	"time"

	"github.com/samepage-go/samepage"
)

// History is how many entries the screen keeps.
const History = 500

// Entry is a message, or a note about the room.
type Entry struct {
	Seq    samepage.Seq // 0 for a note
	Time   time.Time
	Sender string // empty for a note
	Text   string
	// Receipts says who has the message, and who has read it.
	Receipts string
	// Trouble marks a note, or receipts, that the user should not overlook.
	Trouble bool
}

func (e Entry) sameText(other Entry) bool { return e.Sender == other.Sender && e.Text == other.Text }

// Header is the present state of the room, which stays in view.
type Header struct {
	Title   string
	Name    string // the user's
	Members []string
	Verdict samepage.Verdict
	Online  bool
	Paused  bool // at a hole in the server's history
	Alerts  []string
	// Waiting holds the texts that are no messages yet. They stay below the others.
	Waiting []Entry
}

// Board is what the screen shows of a room. Any goroutine may change it.
type Board struct {
	mu      sync.Mutex
	header  Header
	entries []Entry
	added   int // entries so far, including those that were dropped
	changed chan struct{}
}

// NewBoard returns an empty Board.
func NewBoard() *Board { return &Board{changed: make(chan struct{}, 1)} }

func (b *Board) change(apply func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	apply()
	select {
	case b.changed <- struct{}{}:
	default: // one drawing will show both changes
	}
}

// SetHeader replaces the header.
func (b *Board) SetHeader(h Header) {
	h.Waiting = slices.Clone(h.Waiting[max(len(h.Waiting)-History, 0):])
	for i := range h.Waiting {
		h.Waiting[i].Text = shorten(h.Waiting[i].Text)
	}
	b.change(func() { b.header = h })
}

// Add puts an entry after the others. A message ends the wait of its text.
func (b *Board) Add(e Entry) {
	e.Text = shorten(e.Text)
	b.change(func() {
		if i := slices.IndexFunc(b.header.Waiting, e.sameText); i >= 0 {
			b.header.Waiting = slices.Concat(b.header.Waiting[:i], b.header.Waiting[i+1:])
		}
		b.entries = append(b.entries, e)
		b.entries = b.entries[max(len(b.entries)-History, 0):]
		b.added++
	})
}

// SetReceipts gives a message the Receipts and Trouble of e, by its Seq.
func (b *Board) SetReceipts(e Entry) {
	b.change(func() {
		if i := slices.IndexFunc(b.entries, func(old Entry) bool { return old.Seq == e.Seq }); i >= 0 {
			b.entries[i].Receipts, b.entries[i].Trouble = e.Receipts, e.Trouble
		}
	})
}

func (b *Board) snapshot() (h Header, entries []Entry, added int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.header, slices.Clone(b.entries), b.added
}
