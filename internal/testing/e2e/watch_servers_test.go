//go:build unix && integration

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// expireSoFar has the server drop all that it holds of a room but the last entry.
func (s *server) expireSoFar(t *testing.T, room samepage.RoomID) {
	t.Helper()
	onStream(t, s.url, "samepage-"+room.String(), func(js jetstream.JetStream, stream jetstream.Stream) {
		config := stream.CachedInfo().Config
		for _, most := range []int64{1, -1} {
			config.MaxMsgs, config.Discard = most, jetstream.DiscardOld
			_, err := js.UpdateStream(t.Context(), config)
			check(t, err)
		}
	})
}

func TestWatcherAtAHoleStartsFromATranscript(t *testing.T) {
	eachOrder(t, func(t *testing.T, order string) {
		s := serve(t)
		alice, bob := pair(t, s, "--order", order)
		alice.run()
		room := alice.status()
		early, late := newMember(t, "early"), newMember(t, "late")
		early.watch(room.Room.String(), "--server", s.url)
		early.daemon.stop()
		stale := alice.save("export")

		// carol has none of the earlier messages, and is repaired from a hole herself.
		carol := alice.admit("carol")
		bob.do("send", "missed")
		alice.do("rekey")
		settle(t, bob, alice, carol)
		alice.do("send", "missed by carol too")
		bob.run()
		alice.do("rekey")
		s.expireSoFar(t, room.Room)
		carol.run()
		carol.do("send", "--wait", "later")
		settle(t, alice, bob, carol)

		for _, watcher := range []*member{early, late} {
			args := []string{room.Room.String(), "--server", s.url}
			watcher.watch(args...)
			if watcher.awaitAlert(samepage.AlertHistoryGap); watcher.status().Verdict != samepage.Unconfirmed {
				t.Errorf("%s judges past a hole", watcher.name)
			}
			watcher.daemon.stop()
			watcher.start(slices.Concat([]string{"watch", "--from", stale}, args)...).fails(2, "a hole may lie between|ends before")
			watcher.watch(append(args, "--from", carol.save("export", "--reveal"))...)
		}
		bob.do("send", "--wait", "seen by both")
		settle(t, early, late, alice, bob, carol)
		audit(t, 0, early, late, alice)
		if holds(t, late.home, "missed by carol too") {
			t.Error("the watcher has taken a text from the transcript")
		}
	})
}

func TestWatcherOfEveryRoomSeesARollbackAndAFork(t *testing.T) {
	t.Parallel()
	s, watcher := serve(t), newMember(t, "watcher")
	watcher.daemon = watcher.start("watch", "--all", "--server", s.url, "--json")
	alice, bob := pair(t, s)
	watcher.daemon.prints(`"event":"ready"`)
	backup := s.backUp()
	bob.do("send", "on the lost branch")
	at := bob.status().Length
	eventually(t, "the watcher has bob's message", func() bool {
		return slices.ContainsFunc(watcher.status().Members, func(m samepage.Member) bool { return m.LastAcked == at })
	})
	s.stop()
	s.data = backup
	s.start()
	if alert := watcher.awaitAlert(samepage.AlertRollback); alert.Position != at {
		t.Errorf("got %+v, want position %d", alert, at)
	}
	alice.do("send", "on the kept branch")
	watcher.daemon.prints(`"event":"fork".*"name":"alice"`)
	if status := watcher.start("status").exits(1); !strings.Contains(status, "then have a member run `samepage recover`") {
		t.Errorf("a watcher is given a member's advice: %s", status)
	}
	start(t, command(t, nil, "audit", watcher.save("evidence"))).exits(1)
	if report := audit(t, 1, watcher); !strings.Contains(report, fmt.Sprintf(`"fork":{"position":%d`, at)) || !strings.Contains(report, `"basis":"claims"`) {
		t.Errorf("the audit says %s", report)
	}
}

func TestWatcherOnXMPP(t *testing.T) {
	t.Parallel()
	s := testservers.Prosody(t)
	alice := newMember(t, "alice", s.Env()...)
	alice.create(s.URL, "--timeout", "3s")
	alice.run()
	bob := alice.admit("bob")
	watcher := newMember(t, "watcher", s.Env()...)
	watcher.watch(alice.status().Room.String(), "--server", s.URL)
	alice.do("send", "hello")
	watcher.daemon.prints(`"event":"not_fully_acked".*"name":"bob"`)
	settle(t, bob, alice, watcher)
	audit(t, 0, watcher, bob)
}
