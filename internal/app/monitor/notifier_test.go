package monitor

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
)

const carolSilent = "alice/SamepageNotFullyAcked/carol"

func notifying(t *testing.T, url string, delays timing) (*rig, *fakeRoom) {
	r, room := newRig(t, Config{Listen: ":0", Alertmanagers: []string{url}}, delays), newFakeRoom(1)
	r.add(room)
	return r, room
}

func TestOneSilentMemberIsOneAlertUntilItClears(t *testing.T) {
	manager := newFakeManager(t)
	r, room := notifying(t, manager.URL, quick)
	alert := silent("carol")
	room.alert(alert)
	manager.await(t, carolSilent)
	got := manager.firing()[0]
	want := map[string]string{"alertname": "SamepageNotFullyAcked", "severity": "warning", "source": "samepage",
		"room": room.id.String(), "observer": "alice", "type": "not_fully_acked", "member": "carol"}
	if !maps.Equal(got.Labels, want) || !got.StartsAt.Equal(alert.Since) || got.Annotations["summary"] != "carol has not acknowledged 2 packets." {
		t.Errorf("posted %+v", got)
	}
	alert.Count, alert.Position = 500, 12
	room.alert(alert, silent("bob"))
	manager.await(t, "alice/SamepageNotFullyAcked/bob "+carolSilent)
	room.alert()
	manager.await(t, "")
	room.alert(alert)
	manager.await(t, carolSilent)
	if r.warned() != "" {
		t.Error(r.warned())
	}
}

func TestAlertsAreRefreshedAndLapseWithoutUs(t *testing.T) {
	manager, delays := newFakeManager(t), quick
	delays.refresh, delays.lifetime = 20*time.Millisecond, 1500*time.Millisecond
	r, room := newRig(t, Config{Alertmanagers: []string{manager.URL}}, delays), newFakeRoom(1)
	stop := r.add(room)
	room.alert(silent("carol"))
	manager.await(t, carolSilent)
	manager.with(func() { clear(manager.alerts) }) // it restarts
	manager.await(t, carolSilent)
	stop()
	manager.await(t, "")
}

func TestClosingDoesNotResolve(t *testing.T) {
	manager := newFakeManager(t)
	r, room := notifying(t, manager.URL, quick)
	room.alert(silent("carol"))
	manager.await(t, carolSilent)
	check(t, r.Close())
	manager.await(t, carolSilent)
}

func TestAlertThatClearedWhileWeWereDownIsResolved(t *testing.T) {
	manager := newFakeManager(t)
	r, room := notifying(t, manager.URL, quick)
	bobs, elsewhere := newFakeRoom(1), newFakeRoom(2)
	bobs.status.Name = "bob"
	r.add(bobs, elsewhere)
	room.alert(silent("carol"), silent(hostile), silent("dave"))
	bobs.alert(silent("carol"))
	elsewhere.alert(silent("erin"))
	eventually(t, "all are posted", func() bool { return len(manager.firing()) == 5 })
	check(t, r.Close())

	var lists atomic.Int32
	manager.with(func() {
		manager.intercept = func(_ http.ResponseWriter, r *http.Request) bool { // an empty answer, twice
			return r.Method == http.MethodGet && lists.Add(1) <= 2
		}
	})
	room = newFakeRoom(1)
	room.alert(silent("dave"))
	newRig(t, Config{Alertmanagers: []string{manager.URL}}, quick).add(room)
	manager.await(t, "alice/SamepageNotFullyAcked/dave alice/SamepageNotFullyAcked/erin bob/SamepageNotFullyAcked/carol")
}

func TestPostsGoOnWhereListingIsForbidden(t *testing.T) {
	manager := newFakeManager(t)
	manager.intercept = func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodGet {
			w.WriteHeader(http.StatusForbidden)
		}
		return r.Method == http.MethodGet
	}
	r, room := notifying(t, manager.URL, quick)
	eventually(t, "it warns", func() bool { return strings.Contains(r.warned(), "403") })
	room.alert(silent("carol"))
	manager.await(t, carolSilent)
}

func TestOutageIsRetriedWithBackoffAndKeepsSecrets(t *testing.T) {
	manager := newFakeManager(t)
	var attempts []time.Time
	manager.intercept = func(w http.ResponseWriter, r *http.Request) (refused bool) {
		user, password, _ := r.BasicAuth()
		if user != "admin" || password != "hunter2@" || r.URL.Query().Get("key") != "sesame" {
			t.Errorf("credentials %q %q in %s", user, password, r.URL)
		}
		manager.with(func() {
			if refused = r.Method == http.MethodPost && len(attempts) < 7; refused {
				attempts = append(attempts, time.Now())
				w.Header().Set("Location", r.URL.String())
				http.Error(w, password, []int{503, 400, 302}[len(attempts)%3])
			}
		})
		return refused
	}
	r, room := notifying(t, strings.Replace(manager.URL, "//", "//admin:hunter2%40@", 1)+"/?key=sesame", quick)
	room.alert(silent("carol"))
	manager.await(t, carolSilent)
	eventually(t, "it says so", func() bool { return strings.Contains(r.warned(), "taking alerts again") })
	if gap := attempts[6].Sub(attempts[5]); gap < 16*quick.firstRetry {
		t.Errorf("the sixth retry came after only %s", gap)
	}
	if strings.Count(r.warned(), "\n") != 1 {
		t.Errorf("want one warning and one all-clear:\n%s", r.warned())
	}
	lacks(t, r.warned(), "admin", "hunter2", "sesame")
	contains(t, r.body("/metrics"), "samepage_alertmanager_failures_total 7\n")
}

func TestBrokenConnectionWarningKeepsSecrets(t *testing.T) {
	manager := newFakeManager(t)
	manager.intercept = func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }
	r, room := notifying(t, strings.Replace(manager.URL, "//", "//admin:hunter2@", 1)+"/sesame?key=sesame", quick)
	room.alert(silent("carol"))
	eventually(t, "it warns", func() bool {
		return strings.Contains(r.warned(), "cannot post alerts to Alertmanager at "+manager.URL+":")
	})
	lacks(t, r.warned(), "admin", "hunter2", "sesame")
	eventually(t, "the backlog shows", func() bool { return strings.Contains(r.body("/metrics"), "samepage_alertmanager_unsent_alerts 1\n") })
}

func TestHungAlertmanagerHoldsNothingUp(t *testing.T) {
	manager, delays := newFakeManager(t), quick
	delays.request = time.Hour
	var hung atomic.Bool
	manager.intercept = func(_ http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodPost {
			hung.Store(true)
			<-r.Context().Done()
		}
		return r.Method == http.MethodPost
	}
	r, room := notifying(t, manager.URL, delays)
	room.alert(silent("carol"))
	eventually(t, "a post hangs", hung.Load)
	for i := range 2 * cap(room.events) {
		room.alert(silent(fmt.Sprint(i)))
	}
	contains(t, r.body("/healthz"), "ok")
	check(t, r.Close())
	contains(t, r.warned(), "stopping with 1 alert not posted")
}

func TestLedgerIsBoundedWhileNothingIsSent(t *testing.T) {
	l, now := ledger{entries: map[subject]*entry{}}, time.Now()
	r := reading{watched: &watched{}, status: samepage.Status{Online: true}}
	for round := range 10 {
		r.status.Alerts = nil
		for i := range 1000 {
			r.status.Alerts = append(r.status.Alerts, silent(fmt.Sprint(round, i)))
		}
		l.record(r, now, time.Hour)
	}
	if len(l.entries) != 1000+maxCleared {
		t.Errorf("%d entries", len(l.entries))
	}
	later := now.Add(time.Hour)
	if l.record(r, later, time.Hour); l.renew(later, time.Minute) || len(l.entries) != 1000 {
		t.Errorf("%d entries once the cleared ones have lapsed", len(l.entries))
	}
	if !l.renew(later.Add(time.Hour), time.Minute) {
		t.Error("the ledger of a room that is no longer watched is kept")
	}
}

func TestAlertmanagersClockDecides(t *testing.T) {
	for _, ahead := range []time.Duration{24 * time.Hour, -24 * time.Hour} {
		manager := newFakeManager(t)
		manager.ahead = ahead
		room := newFakeRoom(1)
		room.alert(silent("carol"))
		newRig(t, Config{Alertmanagers: []string{manager.URL}}, quick).add(room)
		manager.await(t, carolSilent)
		room.alert()
		manager.await(t, "")
	}
}

func TestLongOutageOfTheServerIsAnAlert(t *testing.T) {
	l, now := ledger{entries: map[subject]*entry{}}, time.Now()
	offline := reading{watched: &watched{}}
	l.record(offline, now, time.Minute)
	if l.record(offline, now.Add(59*time.Second), time.Minute); len(l.entries) != 0 {
		t.Error("a short outage is an alert")
	}
	earlier := newPostable(observer{}, Alert{Type: alertOffline, Since: now.Add(-time.Hour)})
	l.adopt(earlier, now)
	if l.record(offline, now, time.Minute); !l.entries[earlier.subject()].cleared.IsZero() {
		t.Error("a restart resolves an outage that goes on")
	}

	manager, delays := newFakeManager(t), quick
	delays.refresh, delays.outage = 10*time.Millisecond, 30*time.Millisecond
	_, room := notifying(t, manager.URL, delays)
	room.set(func(s *samepage.Status) { s.Online = false })
	manager.await(t, "alice/SamepageOffline/")
	room.set(func(s *samepage.Status) { s.Online = true })
	manager.await(t, "")
}

func TestAlertmanagerURLs(t *testing.T) {
	for url, want := range map[string]string{
		"http://h:9093": "http://h:9093/api/v2/alerts", "https://h/am/": "https://h/am/api/v2/alerts", "http://h/api/v2/alerts": "http://h/api/v2/alerts",
	} {
		if a, err := newAlertmanager(url, 0); err != nil || a.endpoint.String() != want {
			t.Errorf("%s gives %v, %v", url, a, err)
		}
	}
	for _, url := range []string{"localhost:9093", "ftp://u:hunter2@h", "http://", "http://u:hunter2%@h", "http://u:hunter2@h:99999",
		"http://u:1/hunter2@h", "http://u:1#hunter2@h", "u:hunter2@h"} {
		if _, err := newAlertmanager(url, 0); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gives %v", url, err)
		}
	}
}
