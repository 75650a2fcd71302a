package monitor

import (
	"maps"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
)

// maxCleared caps one room's resolutions that wait for Alertmanager. The alerts
// of any beyond it lapse instead.
const maxCleared = 4096

// ledger is what Alertmanager should hold for one observer.
type ledger struct {
	entries map[subject]*entry
	read    time.Time // when the room was last asked
	known   bool      // it has given its status at least once
	swept   bool      // Alertmanager has been searched for an earlier process's alerts

	standing []samepage.Alert // as of the last status
	outage   samepage.Alert   // being timed, unless its Type is empty
}

type entry struct {
	alert   postable
	cleared time.Time // zero while it stands
	sent    bool      // Alertmanager has it as it is now
}

// record brings the ledger up to date with a reading. The alerts of a room that
// gives no status stand, since nothing has cleared them.
func (l *ledger) record(r reading, now time.Time, patience time.Duration) {
	var outage samepage.AlertType
	if r.fault != "" {
		outage = alertRoomDown
	} else if l.standing, l.known = r.status.Alerts, true; !r.status.Online {
		outage = alertOffline
	}
	if outage != l.outage.Type {
		l.outage = samepage.Alert{Type: outage, Since: now}
	}
	alerts := slices.Clip(l.standing)
	if outage != "" && (r.fault == stopped || now.Sub(l.outage.Since) >= patience) {
		alerts = append(alerts, l.outage)
	}

	explained := make([]Alert, len(alerts))
	for i, a := range alerts {
		explained[i] = r.explain(a)
	}
	l.hold(r.observer, explained, now)
}

// hold makes alerts the ones that stand, and clears the rest.
func (l *ledger) hold(by observer, alerts []Alert, now time.Time) {
	l.read = now
	stands := make(map[subject]bool, len(alerts))
	for _, a := range alerts {
		p := newPostable(by, a)
		about := p.subject()
		stands[about] = true
		if e := l.entries[about]; e != nil && e.cleared.IsZero() {
			e.alert = p // a new count can wait for the refresh
		} else {
			l.entries[about] = &entry{alert: p}
		}
	}
	for about, e := range l.entries {
		switch {
		case stands[about]:
		case len(l.entries) > len(stands)+maxCleared:
			delete(l.entries, about)
		case e.cleared.IsZero():
			e.cleared, e.sent = now, false
		}
	}
}

// adopt takes over an alert found in Alertmanager, to resolve it unless it stands.
func (l *ledger) adopt(p postable, now time.Time) {
	switch about := p.subject(); {
	case l.entries[about] != nil || len(l.entries) >= len(l.standing)+maxCleared:
	case about.kind != "" && about.kind == l.outage.Type: // it began before this process did
		l.entries[about], l.outage.Since = &entry{alert: p}, p.StartsAt
	default:
		l.entries[about] = &entry{alert: p, cleared: now}
	}
}

// renew marks what stands as due, if the room was asked in the refresh that
// began at the time given. It reports whether the whole ledger has lapsed.
func (l *ledger) renew(began time.Time, lifetime time.Duration) (lapsed bool) {
	maps.DeleteFunc(l.entries, func(_ subject, e *entry) bool {
		return !e.cleared.IsZero() && began.Sub(e.cleared) > lifetime
	})
	for _, e := range l.entries {
		if e.cleared.IsZero() && !l.read.Before(began) {
			e.sent = false
		}
	}
	return began.Sub(l.read) > lifetime
}

// appendDue appends what has yet to be sent, and forgets what is over.
func (l *ledger) appendDue(due []*entry) []*entry {
	for about, e := range l.entries {
		if !e.sent {
			due = append(due, e)
		} else if !e.cleared.IsZero() {
			delete(l.entries, about)
		}
	}
	return due
}

// render dates the alert by Alertmanager's clock, which is skew ahead of ours.
func (e *entry) render(skew, lifetime time.Duration) postable {
	p, now := e.alert, time.Now().Add(skew)
	if p.EndsAt = now.Add(lifetime); !e.cleared.IsZero() {
		now = e.cleared.Add(skew)
		p.EndsAt = now
	}
	if p.StartsAt.After(now) { // it refuses an alert that ends before it starts
		p.StartsAt = now
	}
	return p
}
