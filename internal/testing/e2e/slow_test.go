//go:build unix && integration

package e2e

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// onBothKinds runs a test on NATS and on XMPP, each with TLS and a login.
func onBothKinds(t *testing.T, test func(*testing.T, *testservers.Server)) {
	t.Parallel()
	t.Run("nats", func(t *testing.T) {
		t.Parallel()
		test(t, testservers.Serve(t))
	})
	t.Run("prosody", func(t *testing.T) {
		t.Parallel()
		test(t, testservers.Prosody(t))
	})
}

// bulky returns a text that takes some seconds to cross the worst link.
func bulky(letter string, seconds int) string {
	return strings.Repeat(letter, seconds*testservers.WorstLink.BitsPerSecond/8)
}

// admitAt brings in a new member that has its own address for the server.
func (m *member) admitAt(name, url string) *member {
	m.t.Helper()
	guest := newMember(m.t, name, m.env...)
	guest.do("join", m.do("invite"), "--name", name, "--server", url)
	return guest
}

// Each command here runs by itself, with no `run` to keep its room online. A
// message takes over twice the room's timeout to cross. With SAMEPAGE_LARGEST=1 it
// is the largest message, which takes minutes.
func TestRows23And24CommandsOnASlowLink(t *testing.T) {
	onBothKinds(t, func(t *testing.T, s *testservers.Server) {
		slow, relay := s.Over(t, testservers.Link{})
		down, up := bulky("d", 12), bulky("u", 12)
		if os.Getenv("SAMEPAGE_LARGEST") != "" {
			down, up = strings.Repeat("d", samepage.MaxText), strings.Repeat("u", samepage.MaxText)
		}
		alice, dave := newMember(t, "alice", s.Env()...), newMember(t, "dave", s.Env()...)
		alice.create(s.URL, "--timeout", "5s")
		dave.create(s.URL, "--timeout", "5s")
		alice.run()
		dave.run()
		bob, carol := alice.admitAt("bob", slow.URL), dave.admitAt("carol", slow.URL)
		alice.feed(down, "send", "-").exits(0)
		relay.SetLink(testservers.WorstLink)

		create := newMember(t, "erin", s.Env()...).start("create", "--server", slow.URL, "--name", "erin")
		join := newMember(t, "frank", s.Env()...).start("join", alice.do("invite"), "--name", "frank", "--server", slow.URL)
		log, send := bob.start("log"), carol.feed(up, "send", "--wait", "-")
		select {
		case <-send.done: // it is the slowest
		case <-time.After(8 * time.Minute):
		}
		if !strings.Contains(log.exits(0), down) || log.stderr.String() != "" {
			t.Errorf("log did not catch up: %s", log)
		}
		create.exits(0)
		join.exits(0)
		send.exits(0)
		dave.hasTexts(up)
		// Neither an echo nor an ack that is slow in coming is a reason to send again.
		expectStored(t, s, alice.status().Room, len(down), 1)
		expectStored(t, s, dave.status().Room, len(up), 1)
	})
}

// bob acks the first message while the second is on its way to him.
func TestASlowReaderIsNotSentCopies(t *testing.T) {
	t.Parallel()
	s := testservers.Serve(t)
	alice, bob := duo(t, s, "--grace", "1s")
	slow, relay := s.Over(t, testservers.Link{})
	bob.run("--server", slow.URL)
	settle(t, alice, bob)
	relay.SetLink(testservers.WorstLink)
	texts := []string{"first", bulky("x", 20)}
	alice.feed(lines(texts), "send", "-").exits(0)
	bob.daemon.prints(`"text":"xxx`)
	expectStored(t, s, settle(t, alice, bob).Room, len(texts[1]), 1)
}

// What each command waits for comes behind a message that takes longer than the
// command would wait in silence.
func TestCommandsWaitBehindALargeMessage(t *testing.T) {
	t.Parallel()
	s := testservers.Serve(t)
	slow, relay := s.Over(t, testservers.Link{})
	alice, bob := duo(t, s, "--timeout", "1s")
	bob.run("--server", slow.URL)
	carol := alice.admitAt("carol", slow.URL)
	carol.run()
	relay.SetLink(testservers.Link{BitsPerSecond: testservers.WorstLink.BitsPerSecond})

	alice.feed(bulky("x", 20), "send", "-").exits(0)
	rekey, send := bob.start("rekey"), carol.start("send", "behind it")
	rekey.exits(0)
	send.exits(0)
	settle(t, alice, bob, carol)
}

func TestADeadLinkIsReplaced(t *testing.T) {
	onBothKinds(t, func(t *testing.T, s *testservers.Server) {
		alice, bob := duo(t, s)
		far, relay := s.Over(t, testservers.Link{})
		bob.run("--server", far.URL)
		settle(t, alice, bob)
		relay.Freeze()
		frozen := time.Now()
		alice.do("send", "meanwhile")
		bob.daemon.prints(`silent for 30s`)
		t.Log("noticed after", time.Since(frozen))
		bob.daemon.prints(`"text":"meanwhile"`)
		settle(t, alice, bob)
	})
}

func TestRow23OnANATSServerWithItsDefaults(t *testing.T) {
	t.Parallel()
	s := testservers.NATS(t, `jetstream { store_dir: "DIR" }`)
	alice, bob := duo(t, s)
	slow, _ := s.Over(t, testservers.Link{BitsPerSecond: 128_000})
	bob.run("--server", slow.URL)
	text := strings.Repeat("x", 700_000)
	alice.feed(text, "send", "-").exits(0)
	bob.daemon.prints(`"text":"xxx`)
	bob.hasTexts(text)
	expectStored(t, s, settle(t, alice, bob).Room, len(text), 1)
}
