package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Why a member cannot do what it is asked.
var (
	// ErrNotYet: ask again after a later Flush.
	ErrNotYet    = errors.New("not yet")
	ErrForked    = errors.New("the room has forked")
	ErrStranded  = errors.New("the server's history expired before this member read it; recover the room to be taken back in")
	ErrCloned    = errors.New("the server holds packets that this member signed and this store has no record of, so it is an old backup or a second copy; use the current one, or have this member removed and join again from a new invite")
	ErrNotMember = errors.New("not a member of this room")
)

// Standing says why the member cannot take part at all, or nil if it can.
func (n *Node) Standing() error {
	switch self := n.self(); {
	case n.GivenUp:
		return errGivenUp
	case n.cloned:
		return ErrCloned
	case n.view.Halted():
		return ErrForked
	case n.view.Observer():
		return ErrObserver
	case n.view.Ended() || self != nil && self.Going != 0:
		return fmt.Errorf("%w any more; ask a member for a new invite, and join again", ErrNotMember)
	case n.view.Self == view.Stranger:
		return fmt.Errorf("%w just now: a recovery kept a history in which it had not joined; a member that knows it adds it again, or ask for a new invite", ErrNotMember)
	case !n.added() && n.view.Chain.Head().N > 0:
		return fmt.Errorf("%w yet; try the join again with the same token", ErrNotMember)
	}
	return nil
}

// ready says why the member cannot sign a packet now. Until it has caught up it
// knows neither its standing, nor whether its counters are its latest.
func (n *Node) ready(now time.Time) error {
	n.setTime(now)
	switch {
	case n.GivenUp || n.cloned || n.view.Ended() || n.view.Observer():
		return n.Standing()
	case !n.live || n.view.Chain.Head().N == 0:
		return ErrNotYet
	}
	return n.Standing()
}

// Rekey asks for new keys of our own. The request is stored, and retried until
// Rekeyed says that it is done.
func (n *Node) Rekey(now time.Time) (uint64, error) {
	if err := n.ready(now); err != nil {
		return 0, err
	}
	n.dirty |= keysSection
	return n.actor.Rekey(), nil
}

// Rekeyed reports whether a request from Rekey is done.
func (n *Node) Rekeyed(request uint64) bool { return n.actor.Rekeyed(request) }

// Remove asks the committer to remove a member, and returns its key. The request
// is stored, and repeated until the roster has it.
func (n *Node) Remove(now time.Time, name string) (wire.Key, error) {
	if err := n.ready(now); err != nil {
		return wire.Key{}, err
	}
	m, err := n.other(name)
	if err != nil {
		return wire.Key{}, err
	}
	n.expel, n.dirty = append(n.expel, m.Key), n.dirty|progressSection
	return m.Key, nil
}

func (n *Node) other(name string) (*membership.Member, error) {
	switch m := n.view.Called(name); {
	case m == nil || n.view.Roster.Member(m.UID) == nil:
		return nil, fmt.Errorf("no member is called %q; the room's status lists them", name)
	case m.UID == n.view.Self:
		return nil, fmt.Errorf("%q is this member; leave the room instead", name)
	default:
		return m, nil
	}
}

// Leave begins parting, or withdraws a pending join. Left says when it is over.
func (n *Node) Leave(now time.Time) error {
	if err := n.ready(now); err != nil && (n.GivenUp || !errors.Is(err, ErrNotMember)) {
		return err
	}
	n.leaving, n.dirty = true, n.dirty|progressSection
	return nil
}

// Left reports whether the member is out, or needs only the committer to be.
func (n *Node) Left() bool {
	if self := n.self(); self != nil {
		return self.Going != 0
	}
	return n.outbox.control == 0
}

// ReadUpTo returns the record of the last message that the user has marked read.
func (n *Node) ReadUpTo() journal.Seq { return n.readUpTo }

// MarkRead sends a manual ack for the messages up to a record. marks holds the
// highest mark on each stream among those of them that are in the life given.
func (n *Node) MarkRead(now time.Time, upTo journal.Seq, life journal.Life, marks []acks.Mark) error {
	if err := n.ready(now); err != nil {
		return err
	}
	for len(marks) > 0 && life == n.j.Life {
		body := view.Body{Read: marks[:min(len(marks), wire.MaxParents)]}
		if _, err := n.emitBody(wire.Read, wire.Encode(body.Layout(wire.Read))); err != nil {
			return err
		}
		marks = marks[len(body.Read):]
	}
	n.readUpTo, n.dirty = max(n.readUpTo, upTo), n.dirty|progressSection
	if upTo >= n.LastMessage {
		n.unreadable = nil
	}
	return nil
}
