//go:build unix

package e2e

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage"
)

// clone starts a second server on a copy of the first's data.
func (s *server) clone() *server {
	s.t.Helper()
	other := &server{t: s.t, url: "nats://127.0.0.1:0", data: s.backUp()}
	other.start()
	return other
}

// proveFork waits until each has found a fork, and audits its evidence.
func proveFork(t *testing.T, members ...*member) {
	t.Helper()
	for _, m := range members {
		m.daemon.prints(`"event":"fork"`)
		if verdict := m.status().Verdict; verdict != samepage.Forked {
			t.Errorf("%s is %s", m.name, verdict)
		}
		start(t, command(t, nil, "audit", m.save("evidence"))).exits(1)
	}
}

// exposeClone splits a room whose second server bob knows only from his token.
func exposeClone(t *testing.T, second string, env []string) {
	s, alice := serve(t), newMember(t, "alice", env...)
	alice.create(s.url, "--cross-check", second, "--timeout", "2s")
	alice.run()
	bob := alice.admit("bob")
	settle(t, bob, alice)
	bob.run("--server", s.clone().url)
	alice.do("send", "on this side")
	bob.do("send", "on that side")
	proveFork(t, alice, bob)
}

func TestCrossCheckExposesAClonedServer(t *testing.T) {
	t.Parallel()
	exposeClone(t, serve(t).url, nil)
}

func TestWatchersOnEachHalfExposeAClonedServer(t *testing.T) {
	t.Parallel()
	s, second := serve(t), serve(t)
	alice, bob := pair(t, s, "--timeout", "2s")
	other := s.clone()
	bob.run("--server", other.url)
	alice.do("send", "on this side")
	bob.feed("on that side\nwhich is\nlonger\n", "send", "-").exits(0)
	room := bob.status().Room.String()
	here, there := newMember(t, "here"), newMember(t, "there")
	here.watch(room, "--server", s.url, "--cross-check", second.url)
	there.watch(room, "--server", other.url, "--cross-check", second.url)
	for _, watcher := range []*member{here, there} {
		watcher.daemon.prints(`"event":"fork"`)
	}
	audit(t, 1, here, there)
	proveFork(t, here, there)
}

func TestSecondServersOutageIsAWarningAndItsStoreIsBounded(t *testing.T) {
	t.Parallel()
	s, second := serve(t), serve(t)
	alice := newMember(t, "alice")
	alice.create(s.url, "--cross-check", second.url, "--timeout", "1s")
	for _, text := range numbered("each errand posts", 20, 0) {
		alice.do("send", text)
	}
	onStream(t, second.url, "samepage-claims-"+alice.status().Room.String(), func(_ jetstream.JetStream, board jetstream.Stream) {
		if state := board.CachedInfo().State; state.LastSeq < 20 || state.Msgs > 16 {
			t.Errorf("the second server holds %d of %d claims", state.Msgs, state.LastSeq)
		}
	})

	alice.run()
	second.stop()
	alice.do("send", "--wait", "the room goes on")
	if alice.awaitAlert(samepage.AlertCrossCheckDown); alice.status().Verdict != samepage.Consistent || alice.status().CrossCheckError == "" {
		t.Errorf("in an outage: %+v", alice.status())
	}
	second.start()
	settle(t, alice)
}
