package monitor

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/samepage-go/samepage"
)

func lagging(s *samepage.Status) {
	s.Verdict, s.FullyAcked, s.Alerts = samepage.Unconfirmed, 7, []samepage.Alert{silent("carol")}
	s.Members = append(s.Members, samepage.Member{Name: "carol", UID: 3, LastAcked: 7, Missing: 2, MissingSince: s.Alerts[0].Since})
}

// crowd adds n silent members.
func crowd(n int) func(*samepage.Status) {
	return func(s *samepage.Status) {
		for i := range n {
			name := fmt.Sprintf("member-%d", i)
			s.Members = append(s.Members, samepage.Member{Name: name, Missing: 2, MissingSince: time.Now()})
			s.Alerts = append(s.Alerts, silent(name))
		}
	}
}

func hostileEverywhere(s *samepage.Status) {
	s.Name, s.Committer, s.Pending, s.Unconfirmed = hostile, hostile, []string{hostile}, []string{hostile}
	s.Verdict, s.Members[0].Name, s.Alerts = samepage.Unconfirmed, hostile, []samepage.Alert{silent(hostile)}
	s.Recoveries = []samepage.Recovery{{Time: time.Now().Add(-26 * time.Hour), By: hostile, Fork: 4, Abandoned: 1}}
}

func TestMetricsFollowTheRoom(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	room := newFakeRoom(1)
	r.add(room)
	scrape := func() string {
		return strings.ReplaceAll(r.body("/metrics"), `observer="alice",room="`+room.id.String()+`"`, "R")
	}
	contains(t, scrape(), `samepage_verdict{R,verdict="consistent"} 1`, "samepage_oldest_unacked_seconds{R} 0\n")
	room.set(lagging)
	contains(t, scrape(), "samepage_rooms 1", "samepage_room_up{R} 1", "samepage_online{R} 1", "samepage_in_room{R} 1",
		`samepage_verdict{R,verdict="consistent"} 0`, `samepage_verdict{R,verdict="unconfirmed"} 1`,
		"samepage_chain_length{R} 9", "samepage_fully_acked_position{R} 7", "samepage_epoch{R} 3", "samepage_members{R} 3",
		`samepage_member_last_acked_position{member="carol",R} 7`, `samepage_member_unacked_packets{member="carol",R} 2`,
		`samepage_alerts{member="carol",R,type="not_fully_acked"} 1`)
	if !regexp.MustCompile(`samepage_oldest_unacked_seconds\{R\} (9\d|1\d\d)\.`).MatchString(scrape()) {
		t.Error("the oldest packet is not some 90 seconds old")
	}
	room.alert()
	lacks(t, scrape(), "samepage_alerts")
	room.events <- samepage.Event{Type: samepage.EventMessage}
	eventually(t, "the message is counted", func() bool { return strings.Contains(scrape(), "samepage_messages_total{R} 1") })
}

func TestSeriesAreBounded(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	room := newFakeRoom(1)
	room.set(crowd(2000))
	room.set(func(s *samepage.Status) {
		s.Alerts = append(s.Alerts, samepage.Alert{Type: samepage.AlertFork, Member: "bob"})
	})
	r.add(room)
	series := make(chan prometheus.Metric, 10_000)
	collector{r.Monitor}.Collect(series)
	if got, want := len(series), 1+13+2*32+33+1; got != want {
		t.Errorf("%d series, want %d", got, want)
	}
	contains(t, r.body("/metrics"), `type="not_fully_acked"} 1968`, `samepage_alerts{member="bob"`)
}

func TestLookalikeNamesDoNotBreakTheScrape(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	room := newFakeRoom(1)
	for _, name := range []string{"\x1b", `\x1b`, "twice", "twice"} {
		room.status.Members, room.status.Alerts = append(room.status.Members, samepage.Member{Name: name}), append(room.status.Alerts, silent(name))
	}
	r.add(room)
	contains(t, r.body("/metrics"), `samepage_alerts{member="\\x1b"`, `samepage_alerts{member="\\\\x1b"`, `"not_fully_acked"} 2`)
}

func TestNamesStayText(t *testing.T) {
	manager := newFakeManager(t)
	r := newRig(t, Config{Listen: ":0", Alertmanagers: []string{manager.URL}}, quick)
	room := newFakeRoom(1)
	room.set(hostileEverywhere)
	r.add(room)
	eventually(t, "the alert is posted", func() bool { return len(manager.firing()) == 1 })
	for _, text := range []string{r.body("/"), r.body("/metrics"), fmt.Sprint(manager.firing())} {
		contains(t, text, `\x1b[2J`, `\u202e`)
		lacks(t, text, "\x1b", "\u202e", "\n{{", "hunter2")
	}
	contains(t, r.body("/"), "&lt;img", "1d 2h ago", "</html>")
	lacks(t, r.body("/"), "<img")
}

func TestPageSaysConsistentOnlyWhenItKnows(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	contains(t, r.body("/"), "No room is open")
	for state, change := range map[string]func(*samepage.Status){
		"consistent":   func(*samepage.Status) {},
		"unconfirmed":  lagging,
		"offline":      func(s *samepage.Status) { s.Online = false },
		"not a member": func(s *samepage.Status) { s.InRoom = false },
		"forked":       func(s *samepage.Status) { s.Verdict, s.Online = samepage.Forked, false },
	} {
		room := newFakeRoom(1)
		room.set(change)
		stop := r.add(room)
		page := r.body("/")
		if contains(t, page, `"verdict">`+state+"<", "</html>"); state != "consistent" {
			lacks(t, page, "consistent", "card good")
		}
		stop()
	}
}

func TestManyRoomsCostNothingIdleAndTroubleComesFirst(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	var rooms []Source
	for i := range 1000 {
		rooms = append(rooms, newFakeRoom(i))
	}
	troubled := rooms[999].(*fakeRoom)
	troubled.set(crowd(100))
	r.add(rooms...)
	if n := troubled.asked.Load(); n != 1 {
		t.Errorf("an idle room was asked %d times", n)
	}
	page := r.body("/")
	contains(t, page, "1000 rooms. One needs attention", "<title>(1) ", `href="?page=2"`, "all members (82 more)", "all alerts (80 more)")
	if sections := strings.Split(page, "<section")[1:]; len(sections) != roomsPerPage || !strings.Contains(sections[0], troubled.id.String()) {
		t.Errorf("%d rooms, the first of them:\n%s", len(sections), sections[0])
	}
	contains(t, r.body("/?page=99"), rooms[998].ID().String(), `href="?page=19"`)
	contains(t, r.body("/?page=-1"), troubled.id.String())
	contains(t, r.body("/?room="+troubled.id.String()), "<bdi>member-99</bdi>")
	contains(t, r.body("/?room=x"), "not open here")
}

func TestEveryAlertAndMetricIsExplained(t *testing.T) {
	read := func(path string) string {
		data, err := os.ReadFile(filepath.Join("..", "..", "..", path))
		check(t, err)
		return strings.ReplaceAll(string(data), "\r\n", "\n")
	}
	rules, manual := read("deploy/prometheus/samepage.rules.yml"), read("docs/alerts.md")
	for _, match := range regexp.MustCompile(`AlertType = "(\w+)"`).FindAllStringSubmatch(read("internal/core/node/alerts.go"), -1) {
		if _, known := kinds[samepage.AlertType(match[1])]; !known {
			t.Errorf("%s needs an entry in kinds.go", match[1])
		}
	}
	for name, k := range kinds {
		_, rule, _ := strings.Cut(rules, "- alert: "+alertName(name)+"\n")
		rule, _, _ = strings.Cut(rule, "- alert:")
		if !strings.Contains(rule, "severity: "+string(k.severity)) {
			t.Errorf("%s needs a rule of the same severity", name)
		}
		if name != samepage.AlertStranded && !strings.Contains(manual, "`"+string(name)+"`") {
			t.Errorf("docs/alerts.md lacks %s", name)
		}
	}

	r := newRig(t, Config{Listen: ":0", Alertmanagers: []string{newFakeManager(t).URL}}, quick)
	room := newFakeRoom(1)
	room.set(lagging)
	r.add(room)
	metrics, name := r.body("/metrics"), regexp.MustCompile(`samepage_\w+`)
	for _, metric := range name.FindAllString(metrics, -1) {
		if !strings.Contains(manual, "`"+metric+"`") {
			t.Errorf("docs/alerts.md lacks %s", metric)
		}
	}
}

// BenchmarkThousandRooms leaves out the time that real rooms take to answer.
func BenchmarkThousandRooms(b *testing.B) {
	r := newRig(b, Config{Listen: ":0"}, quick)
	var rooms []Source
	for i := range 1000 {
		rooms = append(rooms, newFakeRoom(i))
	}
	r.add(rooms...)
	for name, path := range map[string]string{"page": "/", "metrics": "/metrics", "healthz": "/healthz"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r.get(path)
			}
		})
	}
}
