package monitor

import (
	"errors"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
)

func TestBadAddressesAreRefused(t *testing.T) {
	taken := newRig(t, Config{Listen: ":0"}, quick).Addr()
	for address, want := range map[string]string{
		"localhost": "give HOST:PORT", "127.0.0.1:": "give HOST:PORT", ":65536": "up to 65535", ":-1": "give HOST:PORT",
		"http://127.0.0.1:0": "give HOST:PORT", "\x1b\n": "give HOST:PORT", taken: "pick another address",
	} {
		m, err := Start(Config{Listen: address})
		if err == nil {
			t.Errorf("%q was accepted: %v", address, m.Close())
			continue
		}
		contains(t, err.Error(), want)
		lacks(t, err.Error(), "\n", "\x1b")
	}
}

func TestNoHostMeansLoopback(t *testing.T) {
	for _, address := range []string{":0", "0"} {
		r := newRig(t, Config{Listen: address}, quick)
		if !strings.HasPrefix(r.Addr(), "127.0.0.1:") || r.warned() != "" {
			t.Errorf("%q: bound %s, warned %q", address, r.Addr(), r.warned())
		}
	}
}

func TestHostPolicy(t *testing.T) {
	machine, err := os.Hostname()
	check(t, err)
	foreign := []string{"", "evil.example", "localhost.evil.example", "127.0.0.1.evil.example:80", "evil.example:localhost"}
	for _, c := range []struct {
		asked, bound  string
		warns         bool
		allow, refuse []string
	}{
		{"127.0.0.1", "127.0.0.1:80", false, []string{"127.0.0.1", "LocalHost.:9", "[::1]:80", "[::1]"}, []string{"192.0.2.1:80"}},
		{"::1", "[::1]:80", false, []string{"[::1]:80"}, []string{"[2001:db8::1]:80"}},
		{"0.0.0.0", "[::]:80", true, []string{"192.0.2.1:80", "localhost", machine + ":80"}, nil},
		{"Chat.example", "192.0.2.1:80", true, []string{"chat.example:80", "192.0.2.1"}, []string{"x.chat.example"}},
	} {
		var warning string
		policy := admit(c.asked, netip.MustParseAddrPort(c.bound), func(line string) { warning = line })
		if strings.Contains(warning, "beyond loopback") != c.warns {
			t.Errorf("%s: warning %q", c.bound, warning)
		}
		for _, host := range c.allow {
			if !policy.allows(host) {
				t.Errorf("%s refuses %q", c.bound, host)
			}
		}
		for _, host := range append(c.refuse, foreign...) {
			if policy.allows(host) {
				t.Errorf("%s allows %q", c.bound, host)
			}
		}
	}
}

func TestEveryRouteIsGuarded(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	r.add(newFakeRoom(1))
	for path, usual := range map[string]int{"/": 200, "/metrics": 200, "/healthz": 200, "/page.js": 200, "/page.css": 200, "/icon.svg": 200, "/page.html": 404} {
		for _, c := range []struct {
			method, host string
			want         int
		}{{"GET", "", usual}, {"HEAD", "", usual}, {"GET", "evil.example", 403}, {"POST", "", 405}, {"DELETE", "", 405}, {"OPTIONS", "", 405}} {
			code, header, body := fetch(t, c.method, "http://"+r.Addr()+path, c.host)
			if code != c.want {
				t.Errorf("%s %s with Host %q: %d, want %d", c.method, path, c.host, code, c.want)
			}
			contains(t, header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
			lacks(t, header.Get("Content-Security-Policy"), "unsafe")
			contains(t, header.Get("Cache-Control"), "no-store")
			if c.want != 200 {
				lacks(t, body, "alice")
			}
		}
	}
}

func TestHealth(t *testing.T) {
	r := newRig(t, Config{Listen: ":0"}, quick)
	expect := func(code int, text string) {
		t.Helper()
		if got, body := r.get("/healthz"); got != code || !strings.Contains(body, text) {
			t.Errorf("got %d %q, want %d %q", got, body, code, text)
		}
	}
	expect(503, "no room")
	room := newFakeRoom(1)
	stop := r.add(room, newFakeRoom(2))
	expect(200, "ok")
	room.alert(silent("bob"))
	expect(200, "ok")
	for _, kind := range []samepage.AlertType{samepage.AlertFork, samepage.AlertStranded, samepage.AlertStaleStore} {
		room.alert(samepage.Alert{Type: kind})
		expect(503, room.id.String()+": halted")
	}
	room.set(func(s *samepage.Status) { s.Alerts, s.Online = nil, false })
	expect(503, "offline")
	stop()
	expect(503, "no room")
}

func TestStoppedRoomStaysOnShowUntilReopened(t *testing.T) {
	manager := newFakeManager(t)
	r := newRig(t, Config{Listen: ":0", Alertmanagers: []string{manager.URL}}, quick)
	room := newFakeRoom(1)
	r.add(room)
	room.alert(silent("bob"))
	manager.await(t, "alice/SamepageNotFullyAcked/bob")
	room.fail <- errors.New("disk full")
	manager.await(t, "alice/SamepageNotFullyAcked/bob alice/SamepageRoomDown/")
	contains(t, r.body("/healthz"), "stopped")
	contains(t, r.body("/"), `"verdict">stopped`)
	lacks(t, r.body("/metrics"), "samepage_verdict")

	r.add(newFakeRoom(1))
	manager.await(t, "")
	contains(t, r.body("/healthz"), "ok")
}

func TestHungRoomIsNotShownAsConsistent(t *testing.T) {
	delays := quick
	delays.answer = 20 * time.Millisecond
	r := newRig(t, Config{Listen: ":0"}, delays)
	room := newFakeRoom(1)
	r.add(room)
	before := room.asked.Load()
	room.set(func(*samepage.Status) { // the room hangs until this returns
		lacks(t, r.body("/"), "consistent")
		contains(t, r.body("/healthz"), "unresponsive")
		contains(t, r.body("/metrics"), `samepage_room_up{observer="alice",room="`+room.id.String()+`"} 0`)
		if n := room.asked.Load() - before; n > 1 {
			t.Errorf("%d calls wait for the room", n)
		}
	})
	eventually(t, "it answers", func() bool { code, _ := r.get("/healthz"); return code == http.StatusOK })
}

func TestCloseEndsWatchAndFreesThePort(t *testing.T) {
	for _, cfg := range []Config{{}, {Listen: ":0"}} {
		m, err := Start(cfg)
		check(t, err)
		done := make(chan struct{})
		go func() { m.Watch(t.Context(), newFakeRoom(1)); close(done) }()
		check(t, m.Close())
		<-done
		check(t, m.Close())
		newRig(t, Config{Listen: m.Addr()}, quick)
	}
}

func FuzzAddresses(f *testing.F) {
	for _, seed := range []string{":0", "[::1]:80", "localhost.", "http://u:p@h:1/a?b", "http://u:1/p@h", "%zz"} {
		f.Add(seed)
	}
	policy := hostPolicy{names: []string{"localhost"}}
	f.Fuzz(func(t *testing.T, text string) {
		if host, _, err := splitListen(text); err == nil && host == "" {
			t.Errorf("%q would listen everywhere", text)
		}
		if policy.allows(text + ".evil.example") {
			t.Errorf("%q is let in", text+".evil.example")
		}
		if a, err := newAlertmanager(text, 0); err == nil && strings.Contains(a.String(), "@") {
			t.Errorf("%q shows as %s", text, a)
		}
	})
}
