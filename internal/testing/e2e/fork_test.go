//go:build unix

package e2e

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
)

// pair returns two members of a new room that agree, and are offline.
func pair(t testing.TB, s *server, flags ...string) (alice, bob *member) {
	t.Helper()
	alice = newMember(t, "alice")
	alice.create(s.url, flags...)
	alice.run()
	bob = alice.admit("bob")
	alice.daemon.stop()
	alice.do("send", "shared")
	settle(t, bob, alice)
	return alice, bob
}

// backUp returns a copy of the server's data.
func (s *server) backUp() string {
	s.t.Helper()
	s.stop()
	defer s.start()
	return copyOf(s.t, s.data)
}

func TestRow4RecoveryClearsTheAlarmAndKeepsTheMark(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice, bob := pair(t, s)
	at := alice.status().Length + 1
	backup := s.backUp()
	bob.do("send", "on the lost branch")
	s.stop()
	s.data = backup
	s.start()
	alice.do("send", "on the kept branch")

	bob.run()
	bob.daemon.prints(`"event":"fork"`)
	alice.run()
	alice.daemon.prints(`"event":"fork"`)
	for _, m := range []*member{alice, bob} {
		if a, _ := m.alert(samepage.AlertFork); a.Position != at {
			t.Errorf("%s has the fork as %+v, want position %d", m.name, a, at)
		}
		m.start("send", "halted").fails(1, "has a different history.*`samepage recover`")
		start(t, command(t, nil, "audit", m.save("evidence"))).exits(1)
	}
	var report struct {
		Fork struct{ Position samepage.Position }
	}
	if check(t, json.Unmarshal([]byte(audit(t, 1, alice, bob)), &report)); report.Fork.Position != at {
		t.Errorf("the audit has the fork at %d, want %d", report.Fork.Position, at)
	}

	if said := bob.do("recover"); !strings.Contains(said, "on alice's branch") {
		t.Errorf("recover said %q", said)
	}
	bob.do("send", "--wait", "together again")
	if marks := settle(t, bob, alice).Recoveries; len(marks) != 1 || marks[0].Fork != at || marks[0].Abandoned == 0 {
		t.Errorf("the marks are %+v", marks)
	}
	alice.hasTexts("shared", "on the kept branch", "together again")
	if log := bob.do("log"); !strings.Contains(log, "on the lost branch\n   ABANDONED") || !strings.Contains(log, "shared\n   fully acked") {
		t.Errorf("bob's log:\n%s", log)
	}
}

func TestRow20ServerIsRolledBack(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice, bob := pair(t, s)
	backup := s.backUp()
	alice.do("send", "forgotten")
	at := settle(t, bob, alice).Length
	s.stop()
	s.data = backup
	s.start()

	for _, m := range []*member{alice, bob} {
		if a, _ := m.alert(samepage.AlertRollback); a.Position != at || m.status().Verdict == samepage.Consistent {
			t.Errorf("%s has the rollback as %+v, want position %d, and not consistent", m.name, a, at)
		}
		m.hasTexts("shared", "forgotten")
	}
	alice.do("recover")
	bob.do("send", "onward")
	settle(t, alice, bob)
	alice.hasTexts("shared", "forgotten", "onward")
}

func TestRow20ServerLosesTheRoom(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"alone", "through run"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			s := serve(t)
			alice, bob := pair(t, s)
			token := alice.do("invite")
			if how == "through run" {
				alice.run()
			}
			s.stop()
			check(t, os.RemoveAll(s.data))
			s.start()

			eventually(t, "alice notices", func() bool { a, _ := alice.alert(samepage.AlertRollback); return a.Position == 1 })
			status := alice.start("status")
			if status.exits(3); !strings.Contains(status.stderr.String(), "using the stored state") {
				t.Errorf("no warning: %s", status)
			}
			alice.hasTexts("shared")
			alice.start("send", "hello?").fails(2, "no such room.*`samepage recover`")
			newMember(t, "carol").start("join", token, "--name", "carol").fails(2, "no such room")

			alice.do("recover")
			bob.do("send", "onward")
			settle(t, alice, bob)
			alice.hasTexts("shared", "onward")
		})
	}
}

func TestRow21ClaimExposesASplitRoom(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice, bob := pair(t, s)
	other := &server{t: t, url: "nats://127.0.0.1:0", data: s.backUp()}
	other.start()
	bob.run("--server", other.url)
	alice.do("send", "on this side")
	bob.do("send", "on that side")
	if verdict := alice.status().Verdict; verdict != samepage.Unconfirmed {
		t.Errorf("a clean split is %s", verdict)
	}
	if said := bob.start("compare", alice.save("claim")).exits(1); !strings.HasPrefix(said, "forked: ") {
		t.Errorf("compare said %q", said)
	}
	bob.daemon.prints(`"event":"fork".*"name":"alice"`)
	bob.daemon.stop() // it had stayed up
}

func TestRecoverWithoutAMember(t *testing.T) {
	t.Parallel()
	alice, bob, carol := trio(t, serve(t).url, nil)
	settle(t, alice, bob, carol)
	bob.start("recover", "--without", "dave").fails(2, `no member is called "dave"`)
	bob.do("recover", "--without", "carol")
	if members := settle(t, alice, bob).Members; slices.ContainsFunc(members, func(m samepage.Member) bool { return m.Name == "carol" }) {
		t.Errorf("carol is still in: %+v", members)
	}
	carol.start("send", "hello?").fails(2, "not a member")
}
