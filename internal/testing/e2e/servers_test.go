//go:build unix && integration

package e2e

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

func TestRealServers(t *testing.T) {
	t.Parallel()
	for _, kind := range testservers.Kinds() {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			s := kind.Start(t)
			t.Run("Probe", func(t *testing.T) { testProbe(t, s) })
			t.Run("OfflineFor5000Messages", func(t *testing.T) { testLongAbsence(t, s) })
		})
	}
}

func testProbe(t *testing.T, s *testservers.Server) {
	for _, c := range []struct {
		flags   []string
		code    int
		verdict string
	}{{nil, 0, "consistent"}, {[]string{"--fault", "swap"}, 1, "forked"}} {
		out := t.TempDir()
		p := start(t, command(t, s.Env(), append([]string{"probe", s.URL, "--json", "--out", out}, c.flags...)...))
		if !strings.HasPrefix(p.exits(c.code), `{"verdict":"`+c.verdict+`"`) {
			t.Errorf("want %s: %s", c.verdict, p)
		}
		if s.Password != "" && (strings.Contains(p.String(), s.Password) || holds(t, out, s.Password)) {
			t.Errorf("the password is in the output or a transcript: %s", p)
		}
	}
}

func testLongAbsence(t *testing.T, s *testservers.Server) {
	alice, bob, carol := trio(t, s.URL, s.Env())
	carol.daemon.stop()
	texts := numbered("while carol is away", 5000, 100)
	send := alice.feed(lines(texts), "send", "-")
	for stretch := range slices.Chunk(texts, 500) { // on a busy machine, XMPP takes minutes over them all
		eventually(t, "bob has "+stretch[0], func() bool { return strings.Contains(bob.daemon.stdout.String(), stretch[0]) })
	}
	send.exits(0)
	carol.hasTexts(texts...)
	settle(t, alice, bob, carol)
	if s.Password != "" {
		keepsSecret(t, alice, s.Password)
	}
}

// talkThrough has three members type away while the server suffers an outage.
func talkThrough(t *testing.T, s *testservers.Server, outage func(room transport.Room)) {
	alice, bob, carol := trio(t, s.URL, s.Env(), "--timeout", "90s")
	members := []*member{alice, bob, carol}
	room := transport.Room(settle(t, members...).Room.String())
	var sends []*process
	var keyboards []io.WriteCloser
	for _, m := range members {
		p, keyboard := startTyping(t, m.command("send", "--wait", "-"))
		sends, keyboards = append(sends, p), append(keyboards, keyboard)
	}
	var said []string
	say := func() {
		for _, keyboard := range keyboards {
			said = append(said, fmt.Sprintf("line %06d", len(said)))
			_, _ = fmt.Fprintln(keyboard, said[len(said)-1]) // a send that has ended fails below
		}
	}
	say()
	carol.daemon.prints(`"text":"line 000000"`)

	ctx, over := context.WithCancel(t.Context())
	var typist sync.WaitGroup
	typist.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			say()
		}
	})
	outage(room)
	over()
	typist.Wait()
	say()

	for i, p := range sends {
		_ = keyboards[i].Close()
		p.exits(0)
	}
	settle(t, members...)
	texts := alice.texts()
	if !slices.Equal(slices.Sorted(slices.Values(texts)), said) {
		t.Errorf("%d lines were typed, and alice has %d, or others", len(said), len(texts))
	}
	bob.hasTexts(texts...)
	carol.hasTexts(texts...)
	audit(t, 0, members...)
}

func TestRow17ClusterLosesItsLeader(t *testing.T) {
	t.Parallel()
	s := testservers.Cluster(t)
	talkThrough(t, s, func(room transport.Room) { s.KillLeader(t, room) })
}

func TestRow18RestartedServerDropsUs(t *testing.T) {
	t.Parallel()
	for _, kind := range testservers.Kinds() {
		if kind.Name == "prosody" || kind.Name == "ejabberd" {
			t.Run(kind.Name, func(t *testing.T) {
				s := kind.Start(t)
				talkThrough(t, s, func(transport.Room) { s.Restart(t) })
			})
		}
	}
}

func TestRecoverInADestroyedXMPPRoom(t *testing.T) {
	t.Parallel()
	s := testservers.Prosody(t, testservers.Edit{Old: "muc_tombstones = false"})
	alice, bob, carol := trio(t, s.URL, s.Env(), "--timeout", "5s")
	alice.do("send", "--wait", "before")
	check(t, s.Dial(t).Remove(t.Context(), transport.Room(settle(t, alice, bob, carol).Room.String())))
	eventually(t, "alice knows that the room is gone", func() bool { return len(alice.status().Alerts) > 0 })
	alice.do("recover")
	settle(t, alice, bob, carol)
	bob.do("send", "--wait", "after")
	carol.hasTexts("before", "after")
}
