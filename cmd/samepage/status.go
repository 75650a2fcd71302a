package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

type statusCommand struct {
	JSON bool `help:"Print one JSON object."`
}

func (c *statusCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return m.report(ctx, con, func(s samepage.Status) error {
		if c.JSON {
			return cmp.Or(writeJSON(con.out, s), byVerdict(s.Verdict))
		}
		printSummary(con, s)
		printMembers(con, s)
		printAlerts(con, s)
		return byVerdict(s.Verdict)
	})
}

// explainVerdict gives the weightiest reason. The rest of the status has the others.
func explainVerdict(s samepage.Status) string {
	var behind, overdue []string
	for _, m := range s.Members {
		if m.Missing > 0 {
			behind = append(behind, m.Name)
		}
		if heartbeatOverdue(s, m) {
			overdue = append(overdue, m.Name)
		}
	}
	const but = "nothing conflicts, but "
	switch {
	case s.Verdict == samepage.Consistent:
		return "every member has signed for the same history"
	case s.Verdict == samepage.Forked:
		return "members have signed for different histories"
	case hasAlert(s, samepage.AlertRollback):
		return but + "the server has lost history"
	case paused(s):
		return but + "this member is paused at a hole in the server's history"
	case hasAlert(s, samepage.AlertUnechoed):
		return but + "our packets do not come back from the server"
	case len(overdue) > 0:
		return but + "no heartbeat has come from " + someNames(overdue)
	case len(behind) > 0:
		return but + "acks are missing from " + someNames(behind)
	case len(s.Unconfirmed) > 0:
		return but + someNames(s.Unconfirmed) + " went without acking"
	}
	return but + "not everything is confirmed"
}

func heartbeatOverdue(s samepage.Status, m samepage.Member) bool {
	return slices.ContainsFunc(s.Alerts, func(a samepage.Alert) bool { return a.Type == samepage.AlertHeartbeatOverdue && a.Member == m.Name })
}

func printSummary(con *console, s samepage.Status) {
	row := func(label, format string, args ...any) {
		con.printf("%-11s %s\n", label, textio.Escape(fmt.Sprintf(format, args...)))
	}
	con.printf("%-11s %s: %s\n", "verdict", con.verdict(s.Verdict), explainVerdict(s)+earlierForks(s))
	if s.Title != "" {
		row("title", "%s", s.Title)
	}
	row("room", "%s (fingerprint %s)", s.Room, s.Fingerprint)
	row("server", "%s%s", s.Server, unless(s.Online, " (offline)"))
	if s.CrossCheck != "" {
		row("cross-check", "%s%s", s.CrossCheck, unless(s.CrossCheckError == "", " (not working: "+advise(s.CrossCheckError)+")"))
	}
	row("you", "%s%s", s.Name, standing(s))
	row("chain", "%s, fully acked up to %d, head %s", textio.Count(s.Length, "packet"), s.FullyAcked, s.Head)
	row("epoch", "%d", s.Epoch)
	if s.SafetyNumber != "" {
		row("safety no.", "%s (the same for every member in this epoch)", s.SafetyNumber)
	}
	row("committer", "%s", cmp.Or(s.Committer, "nobody"))
	policy := fmt.Sprintf("order %s, grace %s, timeout %s", s.Policy.Order, s.Policy.Grace, s.Policy.Timeout)
	policy += unless(s.Policy.Heartbeat == 0, ", heartbeat "+s.Policy.Heartbeat.String())
	row("policy", "%s", policy+unless(s.Policy.EvictAfter == 0, ", evict after "+s.Policy.EvictAfter.String()))
	if len(s.Pending) > 0 {
		row("joining", "%s", names(s.Pending))
	}
	if len(s.Unconfirmed) > 0 {
		row("departed", "%s, without acking every message; `samepage log` marks which, and `samepage dismiss NAME` accepts that", names(s.Unconfirmed))
	}
	if len(s.Dismissed) > 0 {
		row("dismissed", "%s, whose missing acks do not count", names(s.Dismissed))
	}
	if len(s.Waiting) > 0 {
		row("waiting", "%s, not yet in the room's order; `samepage log` shows them", textio.Count(len(s.Waiting), "message"))
	}
	if s.Protocol == 1 {
		row("protocol", "1, until every member has upgraded samepage and been online")
	}
	for _, r := range s.Recoveries {
		row("recovered", "%s %s", clock(r.Time), describeRecovery(r))
	}
}

// earlierForks is what follows the verdict of a room that has recovered from a fork.
func earlierForks(s samepage.Status) string {
	var positions []string
	for _, r := range s.Recoveries {
		if r.Fork != 0 {
			positions = append(positions, fmt.Sprint(r.Fork))
		}
	}
	return unless(len(positions) == 0, "; the room has forked before, at position "+strings.Join(positions, " and at "))
}

// standing is what follows the user's name, unless that is a member's.
func standing(s samepage.Status) string {
	switch {
	case s.Observer:
		return " (no member, and no keys)"
	case s.GivenUp:
		return " (gave the room up)"
	}
	return unless(s.InRoom, " (not a member now)")
}

func unless(condition bool, text string) string {
	if condition {
		return ""
	}
	return text
}

func describeRecovery(r samepage.Recovery) string {
	return unless(r.Fork == 0, fmt.Sprintf("from the fork at position %d, ", r.Fork)) +
		unless(!r.Automatic, "by itself after a hole in the server's history, ") +
		fmt.Sprintf("on %s's branch", textio.Escape(r.By)) +
		unless(r.Abandoned == 0, fmt.Sprintf("; %s abandoned here", textio.Count(r.Abandoned, "packet")))
}

func printMembers(con *console, s samepage.Status) {
	rows := [][]string{{"MEMBER", "UID", "KEY", "LAST ACKED", "STATE"}}
	for _, m := range s.Members {
		state := "up to date"
		if heartbeatOverdue(s, m) || paused(s) { // there may be more that we cannot see
			state = "acked all that we have"
		}
		if m.Missing > 0 {
			state = fmt.Sprintf("missing %s for %s", textio.Count(m.Missing, "packet"), age(m.MissingSince))
		}
		state += unless(!heartbeatOverdue(s, m), ", heartbeat overdue") + unless(!m.Away, ", away") + unless(!m.Leaving, ", leaving")
		rows = append(rows, []string{textio.Escape(m.Name), fmt.Sprint(m.UID), m.Fingerprint, fmt.Sprint(m.LastAcked), state})
	}
	con.printf("\n")
	con.printTable(rows)
}

func printAlerts(con *console, s samepage.Status) {
	for i, a := range s.Alerts {
		con.printf("%salert %s, for %s: %s\n", unless(i > 0, "\n"), a.Type, age(a.Since), describeAlert(a, s.Observer))
	}
}

// describeAlert says what is wrong and what to do, safely for a terminal.
func describeAlert(a samepage.Alert, watcher bool) string {
	text := cmp.Or(alertTexts[a.Type], "see the manual")
	if watcher {
		text = cmp.Or(watcherTexts[a.Type], text)
	}
	return strings.NewReplacer("MEMBER", textio.Escape(cmp.Or(a.Member, "a member")), "POSITION", fmt.Sprint(a.Position),
		"PACKETS", textio.Count(a.Count, "packet"), "COUNT", fmt.Sprint(a.Count)).Replace(text)
}

// watcherTexts differ because a watcher cannot claim, recover or be repaired.
var watcherTexts = map[samepage.AlertType]string{
	samepage.AlertNotFullyAcked: "MEMBER has not acked PACKETS; if that member is online, have it run `samepage claim`, and check that with `samepage compare`",
	samepage.AlertFork:          "MEMBER has a different history from position POSITION; keep the proof with `samepage evidence`, then have a member run `samepage recover`",
	samepage.AlertRollback:      "the server has lost what it showed us, from position POSITION; restore its data, or have a member run `samepage recover`",
	samepage.AlertRivalRecovery: "MEMBER has gone on from another recovery than we were shown; have a member run `samepage recover`",
	samepage.AlertHistoryGap:    "a watcher cannot judge past the gap at position POSITION; start `samepage watch` again, with --from and a member's transcript",
}

var alertTexts = map[samepage.AlertType]string{
	samepage.AlertNotFullyAcked:    "MEMBER has not acked PACKETS; if that member is online, check the server with `samepage claim` and `samepage compare`",
	samepage.AlertFork:             "MEMBER has a different history from position POSITION; keep the proof with `samepage evidence`, then run `samepage recover`",
	samepage.AlertRollback:         "the server has lost what it showed us, from position POSITION; restore its data, or run `samepage recover`",
	samepage.AlertHistoryGap:       "the server may have skipped packets from position POSITION on; another member repairs that when it is next online",
	samepage.AlertHeartbeatOverdue: "no heartbeat has come from MEMBER; that member is offline, or the server is keeping you apart",
	samepage.AlertUnechoed:         "a packet of ours has not come back; the server is down, or is cutting this member off",
	samepage.AlertRivalRecovery:    "MEMBER has gone on from another recovery than we have; run `samepage recover`",
	samepage.AlertClaimAhead:       "MEMBER has signed for position POSITION, which we have not been shown; the server may be withholding packets",
	samepage.AlertMissingMessages:  "MEMBER has acked messages that we have not been shown; the server may be withholding them",
	samepage.AlertHeldMessages:     "messages from MEMBER wait for earlier ones, or for their epoch",
	samepage.AlertDispute:          "MEMBER holds another message than we do under one counter; audit both transcripts",
	samepage.AlertMissedRecovery:   "MEMBER has gone on from a recovery that we were not shown; the server may be withholding it",
	samepage.AlertEquivocation:     "MEMBER signed two packets under one counter; keep the proof with `samepage evidence`",
	samepage.AlertBadCommit:        "a commit by MEMBER could not be processed; if it happens again, remove that member",
	samepage.AlertUnreadable:       "a message from MEMBER could not be decrypted; ask for it again, and clear this with `samepage read`",
	samepage.AlertOvertaken:        "COUNT operations of MEMBER in a row lost their first race; the server may be holding them back",
	samepage.AlertCrossCheckDown:   "the second server does not work, so a split would go unnoticed; the room goes on, and `samepage status` gives the reason",
	samepage.AlertStaleStore:       "this home is an old backup or a second copy; use the current one, or be removed and join again",
}
