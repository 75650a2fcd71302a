//go:build unix

package e2e

import (
	"strings"
	"testing"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// watch starts `watch` in the member's home, and waits until it has caught up.
func (m *member) watch(args ...string) {
	m.t.Helper()
	m.daemon = m.start(append([]string{"watch", "--json"}, args...)...)
	m.daemon.prints(`"event":"ready"`)
}

// awaitAlert waits until the member has an alert.
func (m *member) awaitAlert(kind samepage.AlertType) (alert samepage.Alert) {
	m.t.Helper()
	eventually(m.t, m.name+" has the alert "+string(kind), func() (raised bool) {
		alert, raised = m.alert(kind)
		return raised
	})
	return alert
}

// onStream hands use one of a NATS server's streams, as its operator has it.
func onStream(t *testing.T, url, name string, use func(jetstream.JetStream, jetstream.Stream)) {
	t.Helper()
	nc, err := natsgo.Connect(url)
	check(t, err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	check(t, err)
	stream, err := js.Stream(t.Context(), name)
	check(t, err)
	use(js, stream)
}

func eachOrder(t *testing.T, test func(t *testing.T, order string)) {
	t.Parallel()
	for _, order := range []string{"all", "membership"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			test(t, order)
		})
	}
}

func TestWatcherNamesASilentMemberAndHoldsNoText(t *testing.T) {
	eachOrder(t, func(t *testing.T, order string) {
		const secret = "for the members' eyes only"
		s, page := serve(t), testservers.FreeAddr(t)
		alice, bob := pair(t, s, "--order", order, "--timeout", "1s")
		alice.run()
		room := alice.status()
		watcher := newMember(t, "watcher")
		watcher.watch(room.Room.String(), "--server", s.url, "--expect-room", room.Fingerprint.String(), "--listen", page)
		settle(t, watcher, alice)

		alice.do("send", secret)
		watcher.daemon.prints(`"event":"not_fully_acked".*"name":"bob"`)
		eventually(t, "the metrics name bob", func() bool {
			return strings.Contains(get(t, "http://"+page+"/metrics"), `samepage_alerts{member="bob"`)
		})
		if report := audit(t, 3, watcher); !strings.Contains(report, `"unacked":[{"member":"bob"`) {
			t.Errorf("the audit says %s", report)
		}

		// It resumes, with its alert, and without being told the server again.
		watcher.daemon.kill()
		watcher.watch(room.Room.String())
		if alert, _ := watcher.alert(samepage.AlertNotFullyAcked); alert.Member != "bob" {
			t.Errorf("after a restart, the alert is %+v", alert)
		}
		settle(t, bob, alice, watcher)
		audit(t, 0, watcher)
		audit(t, 0, watcher, alice, bob)
		watcher.start("send", "hello").fails(2, "this is a watcher")
		if holds(t, watcher.home, secret) || strings.Contains(watcher.do("export", "--reveal"), secret) || !holds(t, bob.home, secret) {
			t.Error("the watcher holds the text, or the test cannot find it at bob's")
		}
		for _, p := range stream(t, s.url, room.Room) {
			if p.Sender > 2 {
				t.Errorf("the server has a %s that is no member's", p.Kind)
			}
		}
	})
}

func TestWatchRefusesWhatItCannotFollow(t *testing.T) {
	t.Parallel()
	s, alice, watcher := serve(t), newMember(t, "alice"), newMember(t, "watcher")
	alice.create(s.url)
	room := alice.status().Room.String()
	for want, args := range map[string][]string{
		"someone else founded it":   {room, "--server", s.url, "--expect-room", strings.Repeat("ab", 32)},
		"check the room's UUID":     {"00000000-0000-4000-8000-000000000001", "--server", s.url},
		"give its server":           {room},
		"whole UUID":                {room[:8], "--server", s.url},
		"cannot use the transcript": {room, "--server", s.url, "--from", alice.save("status")},
		"cannot check itself":       {room, "--server", s.url, "--cross-check", s.url},
	} {
		watcher.start(append([]string{"watch"}, args...)...).fails(2, want)
	}
	if stored, _ := samepage.Rooms(watcher.home + "/rooms"); len(stored) > 0 {
		t.Errorf("a watch that failed has left %v", stored)
	}
	alice.start("watch", room).fails(2, "holds a member")
}
