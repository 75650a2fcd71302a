package samepage

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
)

// EventType says what happened. Later versions may add types.
type EventType = node.EventType

// The events.
const (
	// EventReady: the member has caught up with the server, for the first time.
	EventReady EventType = "ready"
	// EventDisconnected: the server cannot be reached, for Reason. The Room keeps
	// trying. It comes again if the server then refuses us, or lacks the room.
	EventDisconnected EventType = "disconnected"
	// EventReconnected: the member has caught up again.
	EventReconnected EventType = "reconnected"
	// EventLagged: the reader fell behind, and missed events of the types that are
	// not stored: ready, disconnected, reconnected and fully_acked. Status has the
	// present state.
	EventLagged EventType = "lagged"
	// EventPruned: Prune dropped events up to Seq that the reader had yet to get.
	// Status has the present state, and the archive the messages.
	EventPruned EventType = "pruned"
	// EventMessage: Message was delivered. Our own count too, and so does one of ours
	// that never reached the room, which is Abandoned.
	EventMessage = node.EventMessage
	// EventMemberAdded: Member was added, at Position.
	EventMemberAdded = node.EventMemberAdded
	// EventMemberRemoved: Member is out. Reason is left, removed or evicted.
	EventMemberRemoved = node.EventMemberRemoved
	// EventMemberAway: Member held up work, and is passed over as committer.
	EventMemberAway = node.EventMemberAway
	// EventMemberBack: Member is no longer away.
	EventMemberBack = node.EventMemberBack
	// EventEpoch: Member began Epoch, so every exported key and the safety number
	// have changed. Reason is add, remove, rekey or reset.
	EventEpoch = node.EventEpoch
	// EventOvertaken: Member's operation, named by Reason, lost a race and goes next.
	EventOvertaken = node.EventOvertaken
	// EventFullyAcked: more is fully acked; of the chain, all up to Position.
	EventFullyAcked = node.EventFullyAcked
	// EventAlertRaised and EventAlertCleared carry every Alert.
	EventAlertRaised  = node.EventAlertRaised
	EventAlertCleared = node.EventAlertCleared
	// EventNotFullyAcked and EventFork follow the EventAlertRaised of those alerts.
	EventNotFullyAcked = node.EventNotFullyAcked
	EventFork          = node.EventFork
	// EventRecovered: the room has restarted on Member's branch.
	EventRecovered = node.EventRecovered
)

// Event is something that happened in a room. Its Type says which fields it uses.
type Event struct {
	Type     EventType `json:"event"`
	Room     RoomID    `json:"room"`
	Time     time.Time `json:"time"`
	Member   string    `json:"member,omitempty"`
	UID      UID       `json:"uid,omitempty"`
	Position Position  `json:"position,omitempty"`
	Epoch    Epoch     `json:"epoch,omitempty"`
	Reason   string    `json:"reason,omitempty"`
	Message  *Message  `json:"message,omitempty"`
	Alert    *Alert    `json:"alert,omitempty"`
	// Seq is the place to resume from once this event is dealt with. An event that
	// is not stored repeats an earlier place.
	Seq Seq `json:"seq"`
}

func (r *Room) newEvent(e node.Event) Event {
	event := Event{Type: e.Type, Room: r.id, Seq: e.Last, Time: e.Time, Member: e.Member, UID: e.UID, Position: e.Position, Epoch: e.Epoch, Reason: e.Reason}
	if e.Alert != nil {
		event.Alert = new(newAlert(*e.Alert))
	}
	return event
}

// storedEvent runs on the loop.
func (r *Room) storedEvent(record journal.Record) (Event, error) {
	if record.Type == journal.TypeEvent {
		e, err := node.StoredEvent(record)
		return r.newEvent(e), err
	}
	m, err := r.message(record)
	return Event{Type: EventMessage, Room: r.id, Seq: m.Seq, Time: m.Time, Member: m.Sender, Position: m.Position, Epoch: m.Epoch, Message: &m}, err
}

// announce runs on the loop. An event that has no Seq yet is not stored.
func (r *Room) announce(e Event) {
	r.logEvent(e)
	if e.Seq == 0 {
		r.feed.add(0, e)
	} else {
		r.feed.add(e.Seq)
	}
}

// report runs on the loop.
func (r *Room) report(now time.Time, events []node.Event) {
	for _, e := range events {
		r.announce(r.newEvent(e))
	}
	r.feed.reach(r.node.LastMessage) // a text that was given up is stored without an event
	if r.node.Live() {
		r.down = nil
	}
	v := r.node.View()
	event := Event{Room: r.id, Time: now, Member: r.ownName(), UID: v.Self, Position: v.Chain.Head().N, Epoch: v.Roster.Epoch()}
	switch {
	case r.node.Live() && !r.ready:
		event.Type, r.ready, r.offline = EventReady, true, false
	case r.node.Live() && r.offline:
		event.Type, r.offline = EventReconnected, false
	case r.down != nil && !r.offline:
		event.Type, event.Reason, r.offline = EventDisconnected, r.down.Error(), true
	default:
		return
	}
	r.announce(event)
}

// Events yields what has happened since the Room was opened, and then what
// happens, until ctx ends or the Room is closed. If the Room stops on an error,
// such as a full disk, that error comes last. A slow reader holds up nothing and
// misses no stored event, and there may be several readers.
func (r *Room) Events(ctx context.Context) iter.Seq2[Event, error] {
	return r.EventsAfter(ctx, r.feed.start)
}

// EventsAfter is like [Room.Events], but begins after the event or message with
// this Seq, even if that was before a restart; after 0 means from the start.
// Messages, changes of members and keys, recoveries and alerts are stored, and
// come exactly once and in order. If [Room.Prune] has dropped some of them,
// EventPruned comes in their place.
func (r *Room) EventsAfter(ctx context.Context, after Seq) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		err := r.stream(ctx, after, func(e Event) error {
			if !yield(e, nil) {
				return errEnough
			}
			return nil
		})
		if err != nil && !errors.Is(err, errEnough) && !errors.Is(err, ErrClosed) && ctx.Err() == nil {
			yield(Event{}, err)
		}
	}
}

var errEnough = errors.New("the reader wants no more")

func (r *Room) stream(ctx context.Context, after Seq, give func(Event) error) error {
	if after > r.feed.start {
		at, err := r.extent(ctx)
		if err != nil {
			return err
		}
		if after > at.Last {
			return fmt.Errorf("there is no event %d to resume after, since this store ends at %d; a Seq is good only in the store that gave it", after, at.Last)
		}
	}
	for p := (place{read: after}); ctx.Err() == nil; {
		e, lagged, more := r.feed.next(&p)
		if lagged {
			if err := give(Event{Type: EventLagged, Room: r.id, Seq: p.read, Time: wallClock()}); err != nil {
				return err
			}
		}
		for p.read < e.Seq {
			if err := r.replay(ctx, &p, e.Seq, give); err != nil {
				return err
			}
		}
		if more == nil {
			e.Seq = p.read
			if err := give(e); err != nil {
				return err
			}
			continue
		}
		select {
		case <-more:
		case <-ctx.Done():
		case <-r.done:
			return r.err
		}
	}
	return nil
}

// replay gives a reader the stored events up to a record. It stops short, with no
// error, if a prune takes them away meanwhile.
func (r *Room) replay(ctx context.Context, p *place, upTo Seq, give func(Event) error) error {
	at, err := r.extent(ctx)
	if err != nil {
		return err
	}
	if p.read < at.First {
		pruned, err := journal.LastPruned(r.store, at.First)
		if err != nil {
			return err
		}
		if p.read < pruned {
			p.read = pruned
			return give(Event{Type: EventPruned, Room: r.id, Seq: pruned, Time: wallClock()})
		}
	}
	records := journal.Records(r.store, max(p.read+1, at.First), upTo, journal.TypeMessage, journal.TypeEvent)
	for e, err := range rendered(ctx, r, records, r.storedEvent) {
		if err != nil {
			if now, _ := r.extent(ctx); now.First > at.First {
				return nil
			}
			return err
		}
		p.read = e.Seq
		if err := give(e); err != nil {
			return err
		}
	}
	p.read = upTo
	return nil
}
