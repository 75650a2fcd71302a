package node

import (
	"fmt"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/store"
)

// Output is what a Flush lets out, now that it is stored.
type Output struct {
	Publish [][]byte
	// Post is for the second server.
	Post   [][]byte
	Events []Event
	// Sent says what has become of our own messages.
	Sent []Sent
	// Trouble is a duty that the server's limits keep us from doing.
	Trouble error
	// Wake, unless zero, is when to Flush again though nothing has happened.
	Wake time.Time
}

// Sent is news of one of our messages. One of the fields after ID is set.
type Sent struct {
	ID wire.PacketID
	// Seq is its record: it has come back and been delivered or, if we are paused and
	// alone, its preview has.
	Seq journal.Seq
	// SealedAs is its ID from now on: it had to wait, and has now been sealed.
	SealedAs wire.PacketID
	// Err says why the room will never take it. Its text stays in the history.
	Err error
}

// EventType says what happened.
type EventType string

// The events. The root package documents them.
const (
	EventMessage       EventType = "message"
	EventMemberAdded   EventType = "member_added"
	EventMemberRemoved EventType = "member_removed"
	EventMemberAway    EventType = "member_away"
	EventMemberBack    EventType = "member_back"
	EventEpoch         EventType = "epoch"
	EventOvertaken     EventType = "overtaken"
	EventNotFullyAcked EventType = "not_fully_acked"
	EventFullyAcked    EventType = "fully_acked"
	EventFork          EventType = "fork"
	EventRecovered     EventType = "recovered"
	EventAlertRaised   EventType = "alert_raised"
	EventAlertCleared  EventType = "alert_cleared"
)

// Event is something to tell the user.
type Event struct {
	Type     EventType
	Time     time.Time
	UID      wire.UID
	Member   string
	Position wire.Position
	Epoch    wire.Epoch
	Reason   string
	Alert    *Alert
	// First and Last bound the records of a run of messages. For another event that
	// is stored, Last is its record.
	First, Last journal.Seq
}

func (e *Event) code(c *wire.Codec) {
	wire.String(c, &e.Type, wire.Unbounded)
	wire.Uint(c, &e.UID)
	wire.String(c, &e.Member, wire.Unbounded)
	wire.Uint(c, &e.Position)
	wire.Uint(c, &e.Epoch)
	wire.String(c, &e.Reason, wire.Unbounded)
	wire.Optional(c, &e.Alert, (*Alert).code)
}

// StoredEvent reads a record of the type journal.TypeEvent.
func StoredEvent(r journal.Record) (Event, error) {
	e := Event{Time: r.Time, Last: r.Seq}
	if err := wire.Decode(r.Event, e.code); err != nil {
		return e, fmt.Errorf("the store is %w: event %d is malformed", store.ErrDamaged, r.Seq)
	}
	return e, nil
}

func (n *Node) event(e Event) {
	e.Time, e.Epoch = n.now, n.view.Roster.Epoch()
	if e.Member == "" {
		e.Member = n.view.Name(e.UID)
	}
	if last := len(n.out.Events) - 1; e.Type == EventMessage && last >= 0 && n.out.Events[last].Type == EventMessage {
		n.out.Events[last].Last = e.Last
		return
	}
	// A message has its own record, and how much is acked is no history.
	if e.Type != EventMessage && e.Type != EventFullyAcked {
		e.Last = n.j.Append(journal.Record{Type: journal.TypeEvent, Event: wire.Encode(e.code)})
	}
	n.out.Events = append(n.out.Events, e)
}
