package node

import (
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Output is what a Flush lets out, now that it is stored.
type Output struct {
	Publish [][]byte
	Events  []Event
	// Sent lists our own messages that have come back and been delivered.
	Sent []Sent
	// Trouble is a duty that the server's limits keep us from doing.
	Trouble error
	// Wake, unless zero, is when to Flush again though nothing has happened.
	Wake time.Time
}

// Sent ties one of our messages to its record.
type Sent struct {
	ID  wire.PacketID
	Seq journal.Seq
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
	// First and Last bound the records of a run of messages.
	First, Last journal.Seq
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
	n.out.Events = append(n.out.Events, e)
}
