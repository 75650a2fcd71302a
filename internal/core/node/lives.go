package node

import (
	"fmt"
	"iter"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
)

// pastLife is the last state of a view that a recovery or a rejoin has ended.
type pastLife struct {
	life   journal.Life
	view   *view.View
	index  journal.Index
	common wire.Position // what it chained after this was abandoned
}

func (p *pastLife) code(c *wire.Codec) {
	c.Fixed(p.view.Owner[:])
	p.view.Roster.Code(c)
	p.view.Code(c)
	wire.Uint(c, &p.common)
}

func lifeSection(life journal.Life) string { return fmt.Sprintf("life %d", life) }

// endLife freezes the view, so that its messages can still be shown with their
// acks, and its chain compared with claims.
func (n *Node) endLife(common wire.Position) {
	if !n.view.Ended() { // or that has done it
		n.abandonOutbox()
	}
	n.j.SetState(lifeSection(n.j.Life), (&pastLife{view: n.view, common: common}).code)
	n.j.NextLife()
	n.ring, n.timers, n.liveSince = seal.Keyring{}, newTimers(), n.now
}

// life returns a life, which may be the present one, or nil if it has been pruned.
func (n *Node) life(life journal.Life) *pastLife {
	if life == n.j.Life {
		return &pastLife{life, n.view, n.j.Index(life), n.view.Chain.Head().N}
	}
	if n.past != nil && n.past.life == life {
		return n.past
	}
	if !n.j.HasState(lifeSection(life)) {
		return nil
	}
	index := n.j.Index(life)
	past := &pastLife{life: life, view: view.New(n.Room, wire.Key{}, index), index: index}
	if n.j.LoadState(lifeSection(life), past.code) != nil {
		return nil // the next commit fails with that
	}
	n.past = past
	return past
}

// lives yields the lives under our present key, from the present one back.
func (n *Node) lives() iter.Seq[*pastLife] {
	return func(yield func(*pastLife) bool) {
		for number := n.j.Life; ; number-- {
			life := n.life(number)
			if life == nil || life.view.Owner != n.view.Owner || !yield(life) || number == 0 {
				return
			}
		}
	}
}

// Record returns a record, committed or not, unless it was pruned.
func (n *Node) Record(seq journal.Seq) (journal.Record, bool) { return n.j.Get(seq) }

// Message returns the record of a message, unless there is none or it was pruned.
// For one that had to wait, it is of the type journal.TypeWaiting until it is sent.
func (n *Node) Message(seq journal.Seq) (journal.Record, bool) {
	r, found := n.j.Get(seq)
	if found && r.Type == journal.TypeWaiting {
		return n.sentAs(r), true
	}
	return r, found && r.Type == journal.TypeMessage
}

// Receipts says who has a delivered message, in the view that names them, and
// whether a recovery abandoned it. Call it after Flush.
func (n *Node) Receipts(r journal.Record) (v *view.View, receipts acks.Receipts, abandoned bool, err error) {
	life, m := n.life(r.Life), r.Message
	if life == nil {
		return nil, receipts, false, fmt.Errorf("message %d was pruned meanwhile, or the store is damaged", r.Seq)
	}
	if m.Unsent {
		return life.view, receipts, true, nil
	}
	return life.view, life.view.Acks.Receipts(m.Mark, m.Epoch), m.Head > life.common, nil
}
