package samepage

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/membership"
)

// Status is a room as one member sees it.
type Status struct {
	Room    RoomID  `json:"room"`
	Verdict Verdict `json:"verdict"`
	// Length and Head describe the chain: members that agree have the same.
	Length    Position  `json:"length"`
	Head      ChainHash `json:"head"`
	Epoch     Epoch     `json:"epoch"`
	Committer string    `json:"committer"` // empty if nobody is live
	Members   []Member  `json:"members"`
	Alerts    []Alert   `json:"alerts"`

	// Name is this member's, and InRoom says whether it is among Members.
	Name   string `json:"name"`
	InRoom bool   `json:"in_room"`
	Server string `json:"server"`
	// CrossCheck is the second server, if there is one, and CrossCheckError says why
	// it does not work.
	CrossCheck      string `json:"cross_check,omitempty"`
	CrossCheckError string `json:"cross_check_error,omitempty"`
	// Observer says that this is a watcher, from Watch, and no member.
	Observer bool `json:"observer,omitempty"`
	// Online says that the member is connected and has caught up. Otherwise the
	// rest is as of when it last was.
	Online bool `json:"online"`
	// Fingerprint names the packet that founded the room.
	Fingerprint PacketID `json:"fingerprint"`
	Policy      Policy   `json:"policy"`
	// FullyAcked is the position up to which every present member has acked.
	FullyAcked Position `json:"fully_acked"`
	// LastMessage is the last message delivered, or 0.
	LastMessage Seq `json:"last_message"`
	// Pending names the joiners that wait to be added.
	Pending []string `json:"pending"`
	// Unconfirmed names former members that never acked some message. They keep
	// the verdict from being consistent, until Room.Dismiss moves them to Dismissed.
	Unconfirmed []string `json:"unconfirmed"`
	Dismissed   []string `json:"dismissed"`
	// Waiting lists the texts that have no place in the room's order yet.
	Waiting []Waiting `json:"waiting"`
	// Protocol is 1 until every member of an old room has upgraded, and otherwise 2.
	Protocol   int        `json:"protocol"`
	Recoveries []Recovery `json:"recoveries"`

	Title string `json:"title"` // from Policy, and empty if the room has none
	// SafetyNumber is 30 digits from the MLS epoch authenticator. Members who read
	// each other the same ones have the same keys and the same members. It changes
	// with each epoch, and is empty while this member holds no keys.
	SafetyNumber string `json:"safety_number"`
	// GivenUp says that this member has left by ForceLeave.
	GivenUp bool `json:"given_up"`
}

// Member is one member of a room.
type Member struct {
	Name string `json:"name"`
	UID  UID    `json:"uid"`
	// LastAcked is how much of our chain it has signed for.
	LastAcked   Position `json:"last_acked"`
	Fingerprint string   `json:"fingerprint"` // of its signing key
	// Missing counts the packets that it has yet to ack, and MissingSince is when
	// the oldest of them arrived here.
	Missing      uint64    `json:"missing"`
	MissingSince time.Time `json:"missing_since,omitzero"`
	Away         bool      `json:"away"`    // passed over as committer, until it is back
	Leaving      bool      `json:"leaving"` // its removal is pending
}

// Waiting is a text that waits for a hole in the server's history to be repaired,
// or for a removal to be done. It becomes a message once its sender has been online
// after that. Sender and Text come from other people: escape them for wherever they
// are shown.
type Waiting struct {
	Sender string    `json:"sender"`
	Text   string    `json:"text"`
	Binary []byte    `json:"bytes,omitempty"` // as in Message
	Time   time.Time `json:"time"`            // when it was stored here
}

// Recovery is the lasting mark of a recovery.
type Recovery struct {
	Time time.Time `json:"time"`
	By   string    `json:"by"` // whose branch was kept
	// Fork is the first position known to have differed, or 0 if none did.
	Fork Position `json:"fork"`
	// Abandoned counts this member's packets that are not on that branch.
	Abandoned uint64 `json:"abandoned"`
	// Automatic says that nobody asked for it: most members were at a hole.
	Automatic bool `json:"automatic"`
}

// AlertType says what is wrong.
type AlertType = node.AlertType

// The alerts. docs/alerts.md says what to do about each.
const (
	// AlertNotFullyAcked: Member has not acked Count packets, within the timeout.
	AlertNotFullyAcked = node.AlertNotFullyAcked
	// AlertFork: Member has signed for a history that differs from Position on.
	AlertFork = node.AlertFork
	// AlertRollback: the server has lost what it showed us, from Position on.
	AlertRollback = node.AlertRollback
	// AlertHistoryGap: the server may have skipped packets from Position on, and we
	// wait for another member to repair that.
	AlertHistoryGap = node.AlertHistoryGap
	// AlertStranded is never raised: a member that has missed packets is repaired.
	AlertStranded = node.AlertStranded
	// AlertClaimAhead: Member has signed for Position, which we have not been shown.
	AlertClaimAhead = node.AlertClaimAhead
	// AlertMissingMessages: Member has acked messages that we have not been shown.
	AlertMissingMessages = node.AlertMissingMessages
	// AlertHeldMessages: Member's messages wait for earlier ones, or for their epoch.
	AlertHeldMessages = node.AlertHeldMessages
	// AlertDispute: Member holds another message than we do under one counter.
	AlertDispute = node.AlertDispute
	// AlertMissedRecovery: Member has gone on from a recovery that we were not shown.
	AlertMissedRecovery = node.AlertMissedRecovery
	// AlertEquivocation: Member signed two packets under one counter.
	AlertEquivocation = node.AlertEquivocation
	// AlertBadCommit: some member could not process a commit of Member's.
	AlertBadCommit = node.AlertBadCommit
	// AlertUnreadable: a message from Member could not be decrypted.
	AlertUnreadable = node.AlertUnreadable
	// AlertOvertaken: Count operations of Member's in a row lost their first race.
	AlertOvertaken = node.AlertOvertaken
	// AlertStaleStore: this store is an old backup, or one of two copies.
	AlertStaleStore = node.AlertStaleStore
	// AlertHeartbeatOverdue: nothing has come from Member for a heartbeat and a timeout.
	AlertHeartbeatOverdue = node.AlertHeartbeatOverdue
	// AlertUnechoed: a packet of ours has not come back within the timeout.
	AlertUnechoed = node.AlertUnechoed
	// AlertRivalRecovery: Member has gone on from another recovery than we have.
	AlertRivalRecovery = node.AlertRivalRecovery
)

// Alert is a warning. It stays, across restarts, until its cause is gone. There
// is at most one of a type for each member.
type Alert struct {
	Type     AlertType `json:"type"`
	Member   string    `json:"member,omitempty"`
	Since    time.Time `json:"since"`
	Position Position  `json:"position,omitempty"`
	Count    uint64    `json:"count,omitempty"`
}

func newAlert(a node.Alert) Alert { return Alert{a.Type, a.Member, a.Since, a.Position, a.Count} }

// Status returns the room's stored state. It does not wait for the server; call
// Sync first for that.
func (r *Room) Status(ctx context.Context) (s Status, err error) {
	err = r.read(ctx, func() { s = r.status() })
	return s, err
}

func (r *Room) status() Status {
	n, v := r.node, r.node.View()
	s := Status{Room: r.id, Verdict: n.Verdict(), Length: v.Chain.Head().N, Head: v.Chain.Head().Hash,
		Epoch: v.Roster.Epoch(), Committer: v.Name(v.Roster.Committer()), Name: r.ownName(), Server: r.server, Online: n.Live(),
		Fingerprint: v.Roster.Genesis(), Policy: v.Roster.Policy(), FullyAcked: Position(v.Acks.Settled()[0].Index), LastMessage: n.LastMessage,
		Members: []Member{}, Alerts: []Alert{}, Pending: []string{}, Unconfirmed: v.Names(v.Defaulters()), Recoveries: []Recovery{}}
	s.Title, s.GivenUp, s.SafetyNumber = s.Policy.Title, n.GivenUp, r.safetyNumber()
	s.CrossCheck, s.CrossCheckError, s.Observer = n.CrossCheck(), r.board.trouble(), v.Observer()
	lags := n.Lags()
	for _, m := range v.Roster.Members() {
		if !m.Added() {
			s.Pending = append(s.Pending, v.Name(m.UID))
			continue
		}
		member := newMember(m, v.Name(m.UID), Position(v.Acks.Acked(m.UID, 0)))
		if len(lags) > 0 && lags[0].Member == m.UID {
			member.Missing, member.MissingSince, lags = lags[0].Count, lags[0].Since, lags[1:]
		}
		s.Members, s.InRoom = append(s.Members, member), s.InRoom || m.UID == v.Self && !n.GivenUp
	}
	for _, a := range n.Alerts() {
		s.Alerts = append(s.Alerts, newAlert(a))
	}
	for _, mark := range n.Recoveries {
		s.Recoveries = append(s.Recoveries, Recovery{mark.Time, mark.By, mark.Fork, uint64(mark.Length - mark.Common), mark.Unasked})
	}
	s.Protocol, s.Dismissed, s.Waiting = int(v.Roster.Protocol()), append([]string{}, v.Dismissed...), []Waiting{}
	for _, w := range n.Waiting() {
		if m := v.Roster.ByKey(w.Sender); m != nil {
			s.Waiting = append(s.Waiting, Waiting{v.Name(m.UID), w.Text, unlessUTF8(w.Text), w.Time})
		}
	}
	for _, name := range v.Unconfirmed { // from before a pruned anchor
		if !slices.Contains(s.Unconfirmed, name) {
			s.Unconfirmed = append(s.Unconfirmed, name)
		}
	}
	return s
}

// ownName is this member's name as it is shown. It runs on the loop.
func (r *Room) ownName() string {
	v := r.node.View()
	return cmp.Or(v.Name(v.Self), r.node.Name)
}

func newMember(m membership.Member, name string, lastAcked Position) Member {
	return Member{Name: name, UID: m.UID, LastAcked: lastAcked, Fingerprint: m.Key.Fingerprint(), Away: m.Away, Leaving: m.Going != 0}
}
