package node

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Pruner finds a checkpoint. Its work is long, and may run on any goroutine.
type Pruner struct {
	kv          journal.KV
	at          journal.Cursor
	room        wire.RoomID
	settled     []acks.Mark
	witnesses   map[wire.UID]bool      // the other members that stay
	unconfirmed map[acks.Mark][]string // the permanent debts, by their start
	forgettable map[wire.UID]bool
}

// Pruner prepares to prune. Call it after Flush.
func (n *Node) Pruner() (*Pruner, error) {
	v := n.view
	if n.cloned || v.Halted() {
		return nil, n.Standing()
	}
	if v.Fork != nil {
		return nil, ErrForked
	}
	if n.Paused() || v.Doubt != 0 {
		return nil, errors.New("the server's history has a hole, so this store may hold the only copy; have a member come online, and prune once it is repaired")
	}
	if v.Lost != 0 || n.roomMissing {
		return nil, errors.New("the server has lost history, so this store may hold the only copy; recover the room first")
	}
	p := &Pruner{n.j.KV(), n.j.Cursor, n.Room, v.Acks.Settled(), map[wire.UID]bool{}, map[acks.Mark][]string{}, v.Forgettable()}
	for _, m := range v.Roster.Members() {
		p.witnesses[m.UID] = m.Added() && m.UID != v.Self && m.Going != membership.Left
	}
	for debt := range v.Acks.Unacked() {
		if v.Roster.Member(debt.Member) == nil {
			p.unconfirmed[debt.First] = append(p.unconfirmed[debt.First], v.Name(debt.Member))
		} else if i := slices.IndexFunc(p.settled, func(s acks.Mark) bool { return s.Stream == debt.First.Stream }); debt.Departed {
			p.settled[i].Index = min(p.settled[i].Index, debt.First.Index-1) // a leaver may yet ack
		}
	}
	return p, nil
}

func (p *Pruner) isSettled(mark acks.Mark) bool {
	return slices.ContainsFunc(p.settled, func(s acks.Mark) bool { return s.Stream == mark.Stream && s.Index >= mark.Index })
}

// firstKept returns a record from which on there is a packet of every witness.
// An auditor takes their word for the checkpoint, and not ours.
func (p *Pruner) firstKept() (journal.Seq, error) {
	last := map[wire.UID]journal.Seq{0: p.at.Last + 1}
	var packet wire.Packet
	for r, err := range journal.Records(p.kv, p.at.First, p.at.Last, journal.TypePacket) {
		if err != nil {
			return 0, err
		}
		if r.Life == p.at.Life && packet.Parse(r.Packet) == nil && p.witnesses[packet.Sender] {
			last[packet.Sender] = r.Seq
		}
	}
	return slices.Min(slices.Collect(maps.Values(last))), nil
}

// cut returns the last record up to which every present member has acked
// everything, and at which nothing was waiting. The acks themselves come later,
// so they stay, and vouch for the checkpoint.
func (p *Pruner) cut() (cut journal.Seq, err error) {
	at := p.at
	if at.Last, err = p.firstKept(); err != nil {
		return 0, err
	}
	at.Last--
	previous := at.First - 1
	for step, err := range journal.Replay(p.kv, p.room, at) {
		if err != nil {
			return 0, err
		}
		if step.Life != p.at.Life {
			continue
		}
		unsettled := func(d view.Delivery) bool { return !p.isSettled(d.Mark) }
		// A leaver's verdict turns on its intend-to-part, so that stays.
		if step.View.Parted != 0 || !p.isSettled(acks.ChainMark(step.View.Chain.Head().N)) || slices.ContainsFunc(step.Result.Delivered, unsettled) {
			break
		}
		grew := step.Result.Fate == view.Chained || len(step.Result.Delivered) > 0
		anchorable := grew && step.View.Whole() && step.View.Judges()
		textOfCut := step.Type == journal.TypeMessage && cut == previous
		if anchorable || textOfCut {
			cut = step.Seq
		}
		previous = step.Seq
	}
	return cut, nil
}

// Checkpoint returns the record that can stand for all up to its Seq. That is 0
// if there is nothing to prune.
func (p *Pruner) Checkpoint() (journal.Record, error) {
	cut, err := p.cut()
	if err != nil || cut == 0 {
		return journal.Record{}, err
	}
	at := p.at
	at.Last = cut
	var last journal.Replayed
	for last, err = range journal.Replay(p.kv, p.room, at) {
		if err != nil {
			return journal.Record{}, err
		}
	}
	v := last.View
	anchor := &view.Anchor{Snapshot: v.Snapshot(), Unconfirmed: slices.Clone(v.Unconfirmed), Overruled: v.Overruled}
	anchor.Former = slices.DeleteFunc(v.Former, func(m membership.Member) bool { return p.forgettable[m.UID] })
	if !v.Chained() {
		anchor.Delivered = slices.DeleteFunc(v.Heads(), func(last wire.Parent) bool {
			return p.forgettable[last.Sender] && v.Roster.Member(last.Sender) == nil
		})
	}
	for first, names := range p.unconfirmed {
		end := acks.Index(v.Chain.Head().N)
		if first.Stream != 0 {
			end = acks.Index(v.Delivered(first.Stream).Counter)
		}
		if first.Index <= end {
			anchor.Unconfirmed = append(anchor.Unconfirmed, names...)
		}
	}
	slices.Sort(anchor.Unconfirmed)
	anchor.Unconfirmed = slices.Compact(anchor.Unconfirmed)
	return journal.Record{Seq: cut, Type: journal.TypeAnchor, Life: at.Life, Time: last.Time, Position: v.Chain.Head().N, Owner: v.Owner, Anchor: anchor}, nil
}

// Prune drops all that a checkpoint stands for. Call it after Flush.
func (n *Node) Prune(checkpoint journal.Record) error {
	if checkpoint.Life != n.j.Life || checkpoint.Seq <= n.j.First || n.view.Halted() {
		return errors.New("the room changed while it was being pruned; try again")
	}
	kept, err := view.FromAnchor(n.Room, n.view.Owner, *checkpoint.Anchor, nil)
	if err != nil {
		return err
	}
	n.view.Chain.Cut(kept.Chain.Anchor())
	n.view.Forget(kept)
	// Every member has acked the era's Restart, so no recovery can bring the others back.
	n.expel = slices.DeleteFunc(n.expel, func(key wire.Key) bool { return n.holderOf(key) == nil })
	n.listed = slices.DeleteFunc(n.listed, func(m wire.Parent) bool { return n.view.Member(m.Sender) == nil })
	n.unreadable = slices.DeleteFunc(n.unreadable, func(uid wire.UID) bool { return n.view.Member(uid) == nil })
	n.j.First, n.past = checkpoint.Seq, nil
	n.saveState()
	return n.j.Prune(checkpoint, func(section string) bool { return !strings.HasPrefix(section, "life ") })
}
