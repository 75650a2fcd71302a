package samepage

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
)

// eventsKept is how far a reader may fall behind before it misses events.
const eventsKept = 1024

// EventType says what happened. Later versions may add types.
type EventType = node.EventType

// The events.
const (
	// EventReady: the member has caught up with the server, for the first time.
	EventReady EventType = "ready"
	// EventDisconnected: the server cannot be reached, for Reason. The Room keeps trying.
	EventDisconnected EventType = "disconnected"
	// EventReconnected: the member has caught up again.
	EventReconnected EventType = "reconnected"
	// EventLagged: the reader fell behind and missed events, though no messages.
	// Status has the present state.
	EventLagged EventType = "lagged"
	// EventMessage: Message was delivered. Our own count too.
	EventMessage = node.EventMessage
	// EventMemberAdded: Member was added, at Position.
	EventMemberAdded = node.EventMemberAdded
	// EventMemberRemoved: Member is out. Reason is left, removed or evicted.
	EventMemberRemoved = node.EventMemberRemoved
	// EventMemberAway: Member held up work, and is passed over as committer.
	EventMemberAway = node.EventMemberAway
	// EventMemberBack: Member is no longer away.
	EventMemberBack = node.EventMemberBack
	// EventEpoch: Member began Epoch. Reason is add, remove, rekey or reset.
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
}

// feed keeps recent events for readers, and never makes the loop wait for one.
// Messages stay in the store: an entry only says how far to read them.
type feed struct {
	start Seq // the last message before the Room was opened

	mu      sync.Mutex
	entries []feedEntry
	dropped int // entries before these
	upTo    Seq
	changed chan struct{} // closed by the next add
}

type feedEntry struct {
	upTo  Seq // the messages that come first
	event *Event
}

func (f *feed) add(upTo Seq, e *Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.upTo = max(f.upTo, upTo)
	if e != nil {
		f.entries = append(f.entries, feedEntry{f.upTo, e})
	}
	if len(f.entries) > eventsKept {
		f.entries[0], f.entries, f.dropped = feedEntry{}, f.entries[1:], f.dropped+1
	}
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// next returns the entry numbered *i, or else one with no event, and a channel
// that is closed when there is more.
func (f *feed) next(i *int) (e feedEntry, lagged bool, more <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	lagged, *i = *i < f.dropped, max(*i, f.dropped)
	if at := *i - f.dropped; at < len(f.entries) {
		*i++
		return f.entries[at], lagged, nil
	}
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return feedEntry{upTo: f.upTo}, lagged, f.changed
}

// report runs on the loop.
func (r *Room) report(now time.Time, events []node.Event) {
	for _, e := range events {
		if e.Type == EventMessage {
			r.feed.add(e.Last, nil)
			continue
		}
		event := &Event{Type: e.Type, Room: r.id, Time: e.Time, Member: e.Member, UID: e.UID, Position: e.Position, Epoch: e.Epoch, Reason: e.Reason}
		if e.Alert != nil {
			event.Alert = new(newAlert(*e.Alert))
		}
		r.feed.add(0, event)
	}
	if r.node.Live() {
		r.down = nil
	}
	v := r.node.View()
	event := Event{Room: r.id, Time: now, Member: r.node.Name, UID: v.Self, Position: v.Chain.Head().N, Epoch: v.Roster.Epoch()}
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
	r.feed.add(0, new(event))
}

// Events yields what has happened since the Room was opened, and then what
// happens, until ctx ends or the Room is closed. If the Room stops on an error,
// such as a full disk, that error comes last. A slow reader holds up nothing and
// misses no message, and there may be several readers.
func (r *Room) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := r.stream(ctx, yield); err != nil && !errors.Is(err, ErrClosed) && ctx.Err() == nil {
			yield(Event{}, err)
		}
	}
}

func (r *Room) stream(ctx context.Context, yield func(Event, error) bool) error {
	for i, read := 0, r.feed.start; ctx.Err() == nil; {
		entry, lagged, more := r.feed.next(&i)
		if lagged && !yield(Event{Type: EventLagged, Room: r.id, Time: wallClock()}, nil) {
			return nil
		}
		if entry.upTo > read {
			for m, err := range r.messages(ctx, read, entry.upTo) {
				if err != nil {
					return err
				}
				if !yield(Event{Type: EventMessage, Room: r.id, Time: m.Time, Member: m.Sender, Position: m.Position, Epoch: m.Epoch, Message: &m}, nil) {
					return nil
				}
			}
			read = entry.upTo
		}
		if entry.event != nil {
			if !yield(*entry.event, nil) {
				return nil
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
