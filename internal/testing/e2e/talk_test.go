//go:build unix

package e2e

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
)

func TestKilledMembersEndWithEqualHeads(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"all", "membership"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			s := serve(t)
			alice, bob, carol := trio(t, s.url, nil, "--order", order)
			members := []*member{alice, bob, carol}
			var said []string
			say := func(m *member, text string) {
				said = append(said, "a confidence "+text+" from "+m.name)
				m.do("send", said[len(said)-1])
			}
			for _, m := range members {
				say(m, "through run")
				m.daemon.kill()
				say(m, "past a stale socket")
				m.run()
			}
			settle(t, members...)
			for _, m := range members {
				if got := m.texts(); order == "all" && !slices.Equal(got, said) || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(said))) {
					t.Errorf("%s has %q, want %q", m.name, got, said)
				}
			}
			audit(t, 0, members...)

			s.stop()
			if holds(t, s.data, "a confidence") || !holds(t, s.data, "carol") || !holds(t, bob.home, "a confidence") {
				t.Error("want names but no text in the server's data, and the text in a member's home")
			}
		})
	}
}

// holds reports whether any file under dir contains the text.
func holds(t *testing.T, dir, text string) (found bool) {
	t.Helper()
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		found = found || bytes.Contains(data, []byte(text))
		return err
	}))
	return found
}

func TestThreeRekeysAtOnce(t *testing.T) {
	t.Parallel()
	alice, bob, carol := trio(t, serve(t).url, nil)
	carol.daemon.stop() // so that one does its own work
	before := settle(t, alice, bob, carol).Epoch
	for _, p := range []*process{alice.start("rekey"), bob.start("rekey"), carol.start("rekey")} {
		p.exits(0)
	}
	if after := settle(t, alice, bob, carol).Epoch; after != before+3 {
		t.Errorf("the epoch went from %d to %d", before, after)
	}
	carol.do("send", "under the new keys")
	bob.daemon.prints(`"text":"under the new keys"`)
}

func TestSilentMemberRaisesOneAlertUntilItReturns(t *testing.T) {
	t.Parallel()
	alice, bob, carol := trio(t, serve(t).url, nil, "--timeout", "1s")
	settle(t, alice, bob, carol)
	carol.daemon.stop()
	earlier := len(bob.daemon.stdout.String())
	alice.feed("one\ntwo\nthree\n", "send", "-").exits(0)

	const raised, cleared = `"event":"not_fully_acked".*"name":"carol"`, `"event":"alert_cleared".*"name":"carol"`
	for _, m := range []*member{alice, bob} {
		m.daemon.prints(raised)
		eventually(t, m.name+" names carol alone", func() bool {
			alerts := m.status().Alerts
			return len(alerts) == 1 && alerts[0].Member == "carol" && alerts[0].Count == 3
		})
	}
	if n := strings.Count(bob.daemon.stdout.String()[earlier:], `"alert":{"type":"not_fully_acked","member":"carol"`); n != 2 {
		t.Errorf("want one alert_raised and one not_fully_acked: %s", bob.daemon)
	}

	alice.daemon.kill()
	alice.run()
	alice.daemon.prints(raised + `.*"standing":true`)
	if a, _ := alice.alert(samepage.AlertNotFullyAcked); a.Member != "carol" {
		t.Errorf("after a restart the alert is %+v", a)
	}

	carol.run()
	alice.daemon.prints(cleared)
	bob.daemon.prints(cleared)
	settle(t, alice, bob, carol)
	carol.hasTexts("one", "two", "three")
}

func TestIdleRoomSendsNothing(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice, bob, carol := trio(t, s.url, nil, "--timeout", "500ms")
	alice.do("send", "last words")
	room := settle(t, alice, bob, carol).Room
	eventually(t, "the room is silent for two timeouts", func() bool { // the last acks may still be on their way
		before := len(stream(t, s.url, room))
		time.Sleep(time.Second)
		return len(stream(t, s.url, room)) == before
	})
}

func TestSuspendedMemberRaisesNoFork(t *testing.T) {
	t.Parallel()
	alice, bob, carol := trio(t, serve(t).url, nil, "--timeout", "1s")
	alice.daemon.suspend() // the committer
	bob.do("send", "while alice sleeps")
	carol.do("rekey")
	dave := bob.admit("dave") // bob must take the job over
	waiting := alice.start("send", "typed in her sleep")
	time.Sleep(2 * time.Second) // long enough to count as a jump of her clock
	alice.daemon.signal(syscall.SIGCONT)
	waiting.exits(0)
	settle(t, alice, bob, carol, dave)
	alice.hasTexts("while alice sleeps", "typed in her sleep")
}

func TestRow8RemovedAndReaddedWhileOffline(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"alone", "through run"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			alice, bob, carol := trio(t, serve(t).url, nil)
			alice.do("send", "--wait", "before")
			carol.daemon.stop()
			bob.do("remove", "carol")
			alice.do("send", "--wait", "without carol")
			if how == "through run" {
				carol.run()
			}
			carol.do("join", bob.do("invite"), "--name", "carol")
			alice.do("send", "after")
			if how == "through run" {
				carol.daemon.prints(`"text":"after"`)
			}
			if last := settle(t, alice, bob, carol).Members[2]; last.Name != "carol" || last.UID != 4 {
				t.Errorf("carol is back as %+v", last)
			}
			carol.hasTexts("before", "after")
			audit(t, 0, alice, bob, carol)
		})
	}
}

func TestJoinWaitsForAMemberAndSaysSo(t *testing.T) {
	t.Parallel()
	alice, bob := newMember(t, "alice"), newMember(t, "bob")
	alice.create(serve(t).url)
	join := bob.start("join", alice.do("invite"), "--name", "bob")
	eventually(t, "join explains itself", func() bool { return strings.Contains(join.stderr.String(), "some member must have `samepage run` up") })
	alice.run()
	join.exits(0)
	settle(t, alice, bob)
}

func TestServerMayMove(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice := newMember(t, "alice")
	alice.create(s.url)
	token := alice.do("invite")
	s.stop()
	s.url = "nats://127.0.0.1:0"
	s.start()

	alice.run("--server", s.url)
	bob := newMember(t, "bob")
	bob.do("join", token[:7], token[7:90], token[90:], "--name", "bob", "--server", s.url)
	alice.daemon.stop()
	if got := settle(t, alice, bob).Server; got != s.url || bob.status().Server != s.url {
		t.Errorf("the server is remembered as %s, want %s", got, s.url)
	}
}
