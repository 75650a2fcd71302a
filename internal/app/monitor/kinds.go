package monitor

import (
	"strconv"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

type severity string

const (
	warning  severity = "warning"
	critical severity = "critical"
)

// The alerts that a room cannot raise about itself.
const (
	alertOffline  samepage.AlertType = "offline"
	alertRoomDown samepage.AlertType = "room_down"
)

// kind is how one type of alert is put to people.
type kind struct {
	severity severity
	halts    bool   // the member no longer follows the room
	summary  string // with MEMBER, POSITION, PACKETS and COUNT to fill in
	advice   string
}

var kinds = map[samepage.AlertType]kind{
	samepage.AlertFork: {critical, true, "MEMBER has signed for a different history, from position POSITION.",
		"Keep the proof with `samepage evidence`, then run `samepage recover`."},
	samepage.AlertRollback: {critical, false, "The server has lost packets that it had shown, from position POSITION.",
		"Check the server's storage, then run `samepage recover`."},
	samepage.AlertStranded: {critical, true, "This member missed packets at position POSITION, and the server no longer has them.",
		"Run `samepage recover`, and have the server keep history for longer."},
	samepage.AlertStaleStore: {critical, true, "This store is an old backup, or one of two copies.",
		"Use the newest copy only. If it is gone, have this member removed, and join again in a new home."},
	samepage.AlertEquivocation: {critical, false, "MEMBER signed two different packets under one counter.",
		"Keep the proof with `samepage evidence`, then run `samepage remove` on that member."},
	samepage.AlertDispute: {critical, false, "MEMBER holds a different message than this member under one counter.",
		"Compare both members' exports with `samepage audit`, then run `samepage recover`."},
	samepage.AlertNotFullyAcked: {warning, false, "MEMBER has not acknowledged PACKETS.",
		"Have that member start `samepage run`. If it is running, compare with `samepage claim` and `samepage compare`."},
	samepage.AlertHistoryGap: {warning, false, "The server's history has a hole at position POSITION. This member has paused there, and waits to be repaired.",
		"Keep a member that holds the missed packets online: it sends them by itself."},
	samepage.AlertClaimAhead: {warning, false, "MEMBER has signed for position POSITION, which this member has not been shown.",
		"The server is holding packets back, or that member lies. Compare both members' exports with `samepage audit`."},
	samepage.AlertMissingMessages: {warning, false, "MEMBER has acknowledged messages that this member has not been shown.",
		"Keep both members online, so that the messages are resent. If it lasts, suspect the server."},
	samepage.AlertHeldMessages: {warning, false, "Messages from MEMBER wait for earlier ones, or for their epoch.",
		"Keep both members online, so that what is missing is resent. If it lasts, suspect the server."},
	samepage.AlertMissedRecovery: {warning, false, "MEMBER has gone on from a recovery that this member was not shown.",
		"Check that both use the same server, then run `samepage recover`."},
	samepage.AlertBadCommit: {warning, false, "A member could not process a commit from MEMBER.",
		"The room makes new keys by itself. Find out which of the two is faulty, and remove it."},
	samepage.AlertUnreadable: {warning, false, "A message from MEMBER could not be decrypted.",
		"Ask for the message again; `samepage read` then clears this. If it recurs, run `samepage rekey`."},
	samepage.AlertOvertaken: {warning, false, "COUNT operations in a row from MEMBER lost their first race.",
		"They still go through. If that member's link is not slow, suspect the server of holding it back."},
	samepage.AlertHeartbeatOverdue: {warning, false, "The heartbeat of MEMBER is overdue.",
		"Have that member start `samepage run`. If it is running, the server is holding its packets back: compare with `samepage claim` and `samepage compare`."},
	samepage.AlertUnechoed: {warning, false, "A packet of this member's has not come back from the server within the timeout.",
		"The server takes packets and does not show them. Check the server; this member keeps resending."},
	samepage.AlertRivalRecovery: {critical, false, "MEMBER has gone on from a different recovery than this member.",
		"Bring all members online on one server, then run `samepage recover`."},
	samepage.AlertCrossCheckDown: {warning, false, "The second server does not work, so a split room would go unnoticed.",
		"`samepage status` gives the reason. The room itself is not affected."},
	alertOffline: {warning, false, "This member is not connected to the server, so it checks nothing.",
		"Check the server and the network. `samepage run` prints the reason, and keeps trying."},
	alertRoomDown: {critical, false, "The room has stopped on an error, or does not answer.",
		"Read the output of `samepage run`, check the disk, and start it again."},
}

// watcherKinds are the alerts that mean something else to a watcher, which can
// neither ask for what it missed nor recover the room.
var watcherKinds = map[samepage.AlertType]kind{
	samepage.AlertFork: {critical, true, "MEMBER has signed for a different history than this watcher was shown, from position POSITION.",
		"Keep the proof with `samepage evidence`, then have a member run `samepage recover`."},
	samepage.AlertHistoryGap: {warning, true, "The server's history has a hole, so this watcher cannot judge from position POSITION.",
		"Start `samepage watch` again with `--from` and a member's transcript."},
}

func (w *watched) kindOf(t samepage.AlertType) kind {
	if k, known := watcherKinds[t]; known && w.keyless {
		return k
	}
	if k, known := kinds[t]; known {
		return k
	}
	return kind{severity: warning, summary: "The alert " + string(t) + " stands.", advice: "Run `samepage status`."}
}

// alertName turns not_fully_acked into SamepageNotFullyAcked.
func alertName(t samepage.AlertType) string {
	name := "Samepage"
	for word := range strings.FieldsFuncSeq(string(t), func(r rune) bool { return r == '_' }) {
		name += strings.ToUpper(word[:1]) + word[1:]
	}
	return name
}

// explain puts a room's alert into words.
func (w *watched) explain(a samepage.Alert) Alert {
	k := w.kindOf(a.Type)
	summary := strings.NewReplacer("MEMBER", label(a.Member), "POSITION", strconv.FormatUint(uint64(a.Position), 10),
		"PACKETS", textio.Count(a.Count, "packet"), "COUNT", strconv.FormatUint(a.Count, 10)).Replace(k.summary)
	return Alert{Type: a.Type, Subject: label(a.Member), Since: a.Since, Critical: k.severity == critical, Summary: summary, Advice: k.advice}
}
