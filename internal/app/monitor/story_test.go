package monitor

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

const plaintext = "the cellar key is under the mat"

// member is a real Room with a Monitor of its own, as in one `samepage run`.
type member struct {
	*rig
	opts    samepage.Options
	cfg     Config
	room    *samepage.Room
	watcher sync.WaitGroup
}

// realRoom starts alice, bob and carol in a room on the embedded server.
func realRoom(t *testing.T, alertmanager string) (alice, bob, carol *member) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	server := testservers.Embedded(t)
	var members []*member
	for _, name := range []string{"alice", "bob", "carol"} {
		m := &member{cfg: Config{Listen: ":0", Alertmanagers: strings.Fields(alertmanager)}, opts: samepage.Options{Dir: t.TempDir(), Server: server.URL,
			Dial: func(url string) (transport.Transport, error) { return dial.Dial(url) }}}
		var err error
		if name == "alice" {
			m.room, err = samepage.Create(ctx, m.opts, name, samepage.Policy{Grace: 50 * time.Millisecond, Timeout: time.Second})
		} else {
			var token string
			token, err = members[0].room.Invite(ctx, 0)
			check(t, err)
			m.room, err = samepage.Join(ctx, m.opts, token, name)
		}
		check(t, err)
		m.serve(t)
		members = append(members, m)
	}
	for _, m := range members {
		m.await("/", `"verdict">consistent`)
	}
	return members[0], members[1], members[2]
}

func (m *member) serve(t *testing.T) {
	m.rig = newRig(t, m.cfg, usualTiming)
	m.cfg.Listen = m.Addr()
	m.watcher.Go(func() { m.Watch(context.Background(), m.room) })
	t.Cleanup(m.stop)
}

func (m *member) stop() {
	check(m.t, m.room.Close())
	m.watcher.Wait()
	check(m.t, m.Close())
}

func (m *member) reopen(t *testing.T) {
	var err error
	m.room, err = samepage.Open(m.opts, m.room.ID())
	check(t, err)
	m.serve(t)
}

func (m *member) await(path, text string) {
	m.t.Helper()
	eventually(m.t, path+" shows "+text, func() bool { return strings.Contains(m.body(path), text) })
}

const (
	carolsSeries = `samepage_alerts{member="carol"`
	bothOnCarol  = "alice/SamepageNotFullyAcked/carol bob/SamepageNotFullyAcked/carol"
)

func TestRealRoomsNameTheSilentMember(t *testing.T) {
	manager := newFakeManager(t)
	alice, bob, carol := realRoom(t, manager.URL)
	carol.stop()
	_, err := alice.room.Send(t.Context(), plaintext, plaintext, plaintext)
	check(t, err)
	manager.await(t, bothOnCarol)
	for _, m := range []*member{alice, bob} {
		contains(t, m.body("/metrics"), carolsSeries)
		contains(t, m.body("/"), "carol has not acknowledged 3 packets", `"verdict">unconfirmed`)
		lacks(t, m.body("/")+m.body("/metrics"), "cellar")
		if code, body := m.get("/healthz"); code != http.StatusOK {
			t.Errorf("another's silence fails our health: %s", body)
		}
	}

	// While alice is down, carol comes back, and a one-off command clears alice's alert.
	alice.stop()
	carol.reopen(t)
	eventually(t, "bob's alert is resolved", func() bool { return !strings.Contains(describe(manager.firing()), "bob/SamepageNotFullyAcked/carol") })
	errand, err := samepage.Open(alice.opts, alice.room.ID())
	check(t, err)
	eventually(t, "alice's alert clears", func() bool {
		s, err := errand.Status(t.Context())
		return err == nil && s.Online && len(s.Alerts) == 0
	})
	check(t, errand.Close())
	manager.await(t, carolSilent)
	alice.reopen(t)
	manager.await(t, "")
	alice.await("/", `"verdict">consistent`)
}
