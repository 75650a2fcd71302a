package monitor

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/samepage-go/samepage"
)

// attach adds a service to r, and returns a function that sets its report.
func (r *rig) attach(name string, first Report) func(Report) {
	var report atomic.Pointer[Report]
	report.Store(&first)
	changed := r.Attach(Service{Name: name, Style: ".own { color: red }", Report: func() Report { return *report.Load() },
		Metrics: prometheus.NewCounter(prometheus.CounterOpts{Name: "samepage_own_total", Help: "A service's own."})})
	return func(next Report) { report.Store(&next); changed() }
}

var logFork = Alert{Type: "log_fork", Subject: "orders", Since: time.Now(), Critical: true, Summary: "<b> differs.", Advice: "Run `a<b`."}

func TestServiceIsServedAndAlertsEveryAlertmanager(t *testing.T) {
	first, second, hung := newFakeManager(t), newFakeManager(t), newFakeManager(t)
	hung.intercept = func(_ http.ResponseWriter, r *http.Request) bool { <-r.Context().Done(); return true }
	delays := quick
	delays.request = time.Hour
	r := newRig(t, Config{Listen: ":0", Alertmanagers: []string{hung.URL, first.URL, second.URL}, Version: "v9"}, delays)
	set := r.attach("check", Report{State: "consistent", Tone: good})
	contains(t, r.body("/healthz"), "ok")
	contains(t, r.body("/metrics"), "samepage_own_total 0\n", `,version="v9"} 1`)
	contains(t, r.body("/page.css"), ".verdict", "#lost", ".own")

	set(Report{State: "forked", Alerts: []Alert{logFork}, Detail: "<p>detail</p>", Unhealthy: "halted"})
	for _, manager := range []*fakeManager{first, second} {
		manager.await(t, "check/SamepageLogFork/")
		if labels := manager.firing()[0].Labels; labels["subject"] != "orders" || labels["severity"] != "critical" {
			t.Errorf("posted %v", labels)
		}
	}
	contains(t, r.body("/"), `"card bad"`, "&lt;b&gt; differs.", "<code>a&lt;b</code>", "<p>detail</p>")
	lacks(t, r.body("/"), "No room")
	contains(t, r.body("/metrics"), `samepage_alerts{member="",observer="check",room="",type="log_fork"} 1`)
	contains(t, r.body("/healthz"), "check: halted")
	set(Report{})
	first.await(t, "")
	second.await(t, "")
}

func TestServiceResolvesAnEarlierProcessOnlyOnceItKnows(t *testing.T) {
	manager := newFakeManager(t)
	cfg := Config{Alertmanagers: []string{manager.URL}}
	earlier := newRig(t, cfg, quick)
	earlier.attach("check", Report{Alerts: []Alert{logFork}})
	manager.await(t, "check/SamepageLogFork/")
	check(t, earlier.Close())

	set := newRig(t, cfg, quick).attach("check", Report{Starting: true, Alerts: []Alert{{Type: "one", Since: time.Now()}}})
	manager.await(t, "check/SamepageLogFork/ check/SamepageOne/")
	set(Report{Starting: true, Alerts: []Alert{{Type: "two", Since: time.Now()}}}) // a whole round later
	manager.await(t, "check/SamepageLogFork/ check/SamepageTwo/")
	set(Report{})
	manager.await(t, "")
}

func TestPasswordFromAFile(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	check(t, os.WriteFile(file, []byte("p@ss/ word\r\n"), 0o600))
	manager := newFakeManager(t)
	manager.intercept = func(w http.ResponseWriter, r *http.Request) bool {
		if user, password, _ := r.BasicAuth(); user != "alice" || password != "p@ss/ word" {
			t.Errorf("logged in as %q with %q", user, password)
		}
		return false
	}
	withUser := strings.Replace(manager.URL, "//", "//alice@", 1)
	newRig(t, Config{Alertmanagers: []string{withUser}, PasswordFile: file}, quick).attach("check", Report{Alerts: []Alert{logFork}})
	manager.await(t, "check/SamepageLogFork/")

	for want, cfg := range map[string]Config{
		"give one with a user": {Alertmanagers: []string{manager.URL}, PasswordFile: file},
		"no such file":         {Alertmanagers: []string{withUser}, PasswordFile: file + "x"},
		"on one line":          {Alertmanagers: []string{withUser}, PasswordFile: os.DevNull},
	} {
		if _, err := Start(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAllowedHosts(t *testing.T) {
	r := newRig(t, Config{Listen: ":0", AllowedHosts: []string{"Samepage.monitoring.svc"}}, quick)
	for host, want := range map[string]int{"samepage.monitoring.svc:9120": 200, "localhost": 200, "monitoring.svc": 403, "x.samepage.monitoring.svc": 403} {
		if code, _, _ := fetch(t, http.MethodGet, "http://"+r.Addr()+"/metrics", host); code != want {
			t.Errorf("Host %s: %d, want %d", host, code, want)
		}
	}
	for _, name := range []string{"", "*", "*.svc", "a:80", "http://a"} {
		if _, err := Start(Config{Listen: ":0", AllowedHosts: []string{name}}); err == nil || !strings.Contains(err.Error(), "give one name") {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestWatcherIsShownByItsVerdict(t *testing.T) {
	r, room := newRig(t, Config{Listen: ":0"}, quick), newFakeRoom(1)
	room.set(func(s *samepage.Status) { s.Name, s.InRoom, s.Observer, s.Title = "watcher", false, true, "<b>Plans" })
	r.add(room)
	contains(t, r.body("/"), `"verdict">consistent`, "&lt;b&gt;Plans")
	lacks(t, r.body("/metrics"), "samepage_in_room")
	contains(t, r.body("/metrics"), `observer="`+Here("watch")+`"`)

	room.alert(samepage.Alert{Type: samepage.AlertHistoryGap, Position: 7})
	contains(t, r.body("/"), "cannot judge from position 7", "--from")
	contains(t, r.body("/healthz"), "halted")
}
