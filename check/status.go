package check

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Status is how a group stands, as far as one member can tell.
type Status struct {
	// Verdict is chain.Consistent if every present member has signed for all the
	// packets, chain.Forked if a claim has contradicted us, else chain.Unconfirmed.
	Verdict  chain.Verdict `json:"verdict"`
	Position Position      `json:"position"` // of the latest packet
	Members  []Member      `json:"members"`
	Alerts   []Alert       `json:"alerts"`
	// ClaimDue says that a Claim would tell the others something new.
	ClaimDue bool `json:"claim_due"`
}

// Member is someone who is or was in the group.
type Member struct {
	Name string `json:"name"`
	// Fingerprint names its key, as `samepage audit --expect` takes it.
	Fingerprint string `json:"fingerprint"`
	// LastAcked is the last position up to which it has signed for our order.
	LastAcked Position `json:"last_acked"`
	Present   bool     `json:"present"`
}

// AlertType says what an Alert is about.
type AlertType string

// The types of alert. The first two make the verdict chain.Forked, for good.
const (
	// Fork: the member was shown other packets, or another order, up to Position.
	Fork AlertType = "fork"
	// StateDiffers: it was shown the same packets, but its state after Position differs.
	StateDiffers AlertType = "state_differs"
	// NotFullyAcked: it has not acknowledged Position within the timeout.
	NotFullyAcked AlertType = "not_fully_acked"
	// ClaimAhead: it signed for Position a timeout ago, and we have not been shown that.
	ClaimAhead AlertType = "claim_ahead"
)

// Alert is something about one member that a person should know.
type Alert struct {
	Type     AlertType `json:"type"`
	Member   string    `json:"member"`
	Position Position  `json:"position"`
}

// Status returns the verdict, and the alerts that stand at the time now.
func (c *Checker) Status(now time.Time) Status {
	c.ack(self, c.head())
	s := Status{Verdict: chain.Consistent, Position: c.head(), Alerts: []Alert{}, ClaimDue: c.unsaid}
	for i, m := range c.members {
		s.Members = append(s.Members, Member{m.name, m.key.Fingerprint(), Position(c.acks.Acked(wire.UID(i+1), 0)), !m.departed})
	}
	if c.fork != nil {
		s.Verdict, s.Alerts = chain.Forked, []Alert{c.forkAlert()}
		return s
	}
	s.ClaimDue = s.ClaimDue || c.claimed < c.head()

	overdue := func(since time.Time) bool { return now.Sub(since) >= c.timeout }
	for _, lag := range c.acks.Lags(c.history.arrived) {
		s.Verdict = chain.Unconfirmed
		if m := c.member(lag.Member); overdue(lag.Since) && overdue(m.added) {
			s.Alerts = append(s.Alerts, Alert{NotFullyAcked, m.name, Position(lag.Oldest.First.Index)})
		}
	}
	for _, claim := range c.chain.Waiting() {
		s.Verdict = chain.Unconfirmed
		m := c.member(claim.Sender)
		listed := slices.ContainsFunc(s.Alerts, func(a Alert) bool { return a.Type == ClaimAhead && a.Member == m.name })
		if overdue(m.aheadSince) && !listed {
			s.Alerts = append(s.Alerts, Alert{ClaimAhead, m.name, claim.Claim.N})
		}
	}
	return s
}

func (c *Checker) forkAlert() Alert {
	ours, theirs := &c.fork.A.Statement, &c.fork.B.Statement
	if ours.Claim == theirs.Claim {
		return Alert{StateDiffers, c.fork.B.Name, theirs.AppState().After}
	}
	return Alert{Fork, c.fork.B.Name, theirs.Claim.N}
}
