package probe

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/monitor"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

// bird is a running canary, and what it has said.
type bird struct {
	*Canary
	t    *testing.T
	addr string
	stop func()
	mu   sync.Mutex
	news []News
}

// fly starts a canary of two members, after tune has had its way with it.
func fly(t *testing.T, cfg CanaryConfig, tune func(*Canary)) *bird {
	b := &bird{t: t}
	cfg.Members, cfg.Interval = 2, time.Millisecond
	cfg.Tell = func(n News) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.news = append(b.news, n)
		t.Log(n.Text)
	}
	var err error
	b.Canary, err = NewCanary(cfg)
	noError(t, err)
	b.pace.look = 20 * time.Millisecond
	tune(b.Canary)
	b.board.pace = b.pace
	m, err := monitor.Start(monitor.Config{Listen: ":0"})
	noError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- b.Run(ctx, m) }()
	b.addr, b.stop = m.Addr(), sync.OnceFunc(func() {
		cancel()
		err := errors.Join(<-done, m.Close())
		b.Close()
		noError(t, err)
	})
	t.Cleanup(b.stop)
	return b
}

func (b *bird) until(what string, done func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (b *bird) said(event string) []News {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.news), func(n News) bool { return n.Event != event })
}

func (b *bird) await(event string, n int) []News {
	b.t.Helper()
	b.until(event, func() bool { return len(b.said(event)) >= n })
	return b.said(event)
}

// shows waits until a route's answer holds each of the texts.
func (b *bird) shows(path string, texts ...string) {
	b.t.Helper()
	b.until(strings.Join(texts, " and "), func() bool {
		request, err := http.NewRequest(http.MethodGet, "http://"+b.addr+path, nil)
		noError(b.t, err)
		request.Close = true
		response, err := http.DefaultClient.Do(request)
		noError(b.t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		noError(b.t, err)
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(string(body), text) })
	})
}

func expectRemoved(t *testing.T, server *testservers.Server, rooms []News) {
	t.Helper()
	for _, n := range rooms {
		if _, err := server.Dial(t).Open(t.Context(), transport.Room(n.Room.String()), transport.Options{}); !errors.Is(err, transport.ErrNoRoom) {
			t.Errorf("opening the room %s: %v", n.Room, err)
		}
	}
}

func filesIn(t *testing.T, dir string) (names []string) {
	noError(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, path)
		}
		return err
	}))
	return names
}

func TestCanaryRenewsItsRoomAndLeavesNothing(t *testing.T) {
	t.Parallel()
	server, dir := testservers.Embedded(t), t.TempDir()
	b := fly(t, CanaryConfig{URL: server.URL, Dir: dir}, func(c *Canary) { c.pace.rounds = rekeyEvery })
	rooms := b.await("room", 3)
	expectRemoved(t, server, rooms[:2])
	b.shows("/metrics", `samepage_probe_verdict{verdict="consistent"} 1`, `samepage_probe_incidents_total{kind="fork"} 0`, "samepage_probe_full_ack_seconds_bucket")
	_, err := NewCanary(CanaryConfig{Dir: dir})
	expectError(t, err, "another `samepage probe --follow` is using")

	b.stop()
	expectRemoved(t, server, b.said("room"))
	if files := filesIn(t, dir); !slices.Equal(files, []string{"lock"}) || len(b.news) != len(b.said("room")) {
		t.Errorf("left %v, and said %v", files, b.news)
	}
}

func TestCanaryKeepsAForksEvidenceAndStartsAfresh(t *testing.T) {
	for _, fault := range []string{"swap", "fork"} { // no packet crosses the second
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			cfg := CanaryConfig{Dir: t.TempDir(), Fault: fault}
			b := fly(t, cfg, func(*Canary) {})
			found := b.await("incident", 1)[0].Incident
			b.await("room", 2)
			b.shows("/healthz", "ok")
			b.shows("/metrics", `samepage_probe_incidents_total{kind="fork"} 1`, `samepage_probe_verdict{verdict="forked"} 1`, `type="probe_fork"} 1`)
			b.stop()
			for _, names := range [][]string{{"evidence.json"}, {"alice.jsonl", "bob.jsonl"}} {
				for i := range names {
					names[i] = filepath.Join(found.Dir, names[i])
				}
				if report, err := auditFiles(t.Context(), names, audit.Options{}); err != nil || report.Verdict != samepage.Forked {
					t.Errorf("%v: %+v, %v", names, report, err)
				}
			}
			if !slices.Contains(filesIn(t, found.Dir), "report.html") {
				t.Error("no page")
			}

			cfg.Fault = ""
			fly(t, cfg, func(*Canary) {}).shows("/", `"verdict">forked`, found.Dir)
		})
	}
}

func TestCanaryCountsALostRoomAndAStall(t *testing.T) {
	t.Parallel()
	server := testservers.Embedded(t)
	var swallow atomic.Bool
	b := fly(t, CanaryConfig{URL: server.URL, Dir: t.TempDir()}, func(c *Canary) {
		c.pace.missing, c.pace.stall, c.pace.standing = 100*time.Millisecond, 2*time.Second, 0
		c.dial = func(url string) (dial.Transport, error) {
			direct, err := dial.Dial(url)
			return struct {
				transport.Transport
				transport.Remover
				io.Closer
			}{filter{direct, func(p []byte) bool { return !swallow.Load() || wire.Kind(p[1]) != wire.Message }}, direct, direct}, err
		}
	})
	room := b.await("room", 1)[0].Room
	noError(t, server.Dial(t).Remove(t.Context(), transport.Room(room.String())))
	b.shows("/metrics", `samepage_probe_incidents_total{kind="rollback"} 1`)
	swallow.Store(true)
	b.until("a stall", func() bool {
		return slices.ContainsFunc(b.said("incident"), func(n News) bool { return n.Incident.Kind == IncidentStall })
	})
	swallow.Store(false)
	b.shows("/metrics", `samepage_probe_verdict{verdict="consistent"} 1`, `samepage_probe_incidents_total{kind="fork"} 0`)
}

func TestCanaryWaitsOutAnOutage(t *testing.T) {
	t.Parallel()
	server, dir := testservers.Embedded(t), t.TempDir()
	server.Stop()
	b := fly(t, CanaryConfig{URL: server.URL, Dir: dir}, func(c *Canary) { c.pace.failing = 200 * time.Millisecond })
	for outage := 1; outage <= 2; outage++ { // before it has a room, and after
		server.Stop()
		b.shows("/metrics", `type="probe_failing"} 1`, `samepage_probe_verdict{verdict="unconfirmed"} 1`)
		if listed, _ := os.ReadDir(b.litter.dir); len(listed) > 1 {
			t.Errorf("%d rooms are listed for removal", len(listed))
		}
		b.await("failing", outage)
		server.Start(t)
		b.await("working", outage)
	}
	if incidents := b.said("incident"); len(incidents) > 0 {
		t.Error(incidents)
	}
}

// refuser is a server that no longer takes the canary's login.
type refuser struct{ dial.Transport }

func (refuser) Remove(context.Context, transport.Room) error { return transport.ErrRefused }

func (refuser) Open(context.Context, transport.Room, transport.Options) (transport.Stream, error) {
	return nil, transport.ErrRefused
}

func TestCanaryDoesNotHammerAServerThatRefusesIt(t *testing.T) {
	t.Parallel()
	server := testservers.Embedded(t)
	var refused atomic.Int64
	b := fly(t, CanaryConfig{URL: server.URL, Dir: t.TempDir()}, func(c *Canary) {
		c.pace.rounds = 1
		c.dial = func(string) (dial.Transport, error) {
			if c.board.finished() == 0 {
				return server.Dial(t), nil
			}
			refused.Add(1)
			return refuser{server.Dial(t)}, nil
		}
	})
	b.await("failing", 1)
	before := refused.Load()
	time.Sleep(20 * b.pace.look)
	if more := refused.Load() - before; before == 0 || more > 0 {
		t.Errorf("%d logins until it was refused, and %d more at once", before, more)
	}
}

func TestCanaryRidesOutAnHonestExpiry(t *testing.T) {
	t.Parallel()
	b := fly(t, CanaryConfig{Dir: t.TempDir(), Fault: "expiry"}, func(*Canary) {})
	b.await("fault", 1)
	b.until("a dozen rounds", func() bool { return b.board.finished() >= 12 })
	if incidents, rooms := b.said("incident"), b.said("room"); len(incidents) > 0 || len(rooms) != 1 {
		t.Error(incidents, rooms)
	}
}

func TestCanaryGivesUpIfRefusedFromTheStart(t *testing.T) {
	t.Parallel()
	server := testservers.NATS(t, `jetstream { store_dir: "DIR" }, authorization { user: someone, password: else }`)
	c, err := NewCanary(CanaryConfig{URL: server.URL, Dir: t.TempDir(), Tell: func(n News) { t.Error(n.Text) }})
	noError(t, err)
	defer c.Close()
	m, err := monitor.Start(monitor.Config{})
	noError(t, err)
	defer m.Close()
	if err := c.Run(t.Context(), m); !errors.Is(err, transport.ErrRefused) {
		t.Error(err)
	}
}

func TestStallsDoNotPushOutAFork(t *testing.T) {
	b := newBoard("", nil, usualPace, []Incident{{Kind: IncidentFork}, {Kind: IncidentStall, Summary: "first"}})
	b.changed = func() {}
	var dropped []Incident
	for range keptIncidents {
		dropped = append(dropped, b.add(Incident{Kind: IncidentStall})...)
	}
	if len(dropped) != 1 || dropped[0].Summary != "first" || len(b.incidents) != 1+keptIncidents || b.incidents[0].Kind != IncidentFork {
		t.Errorf("dropped %v, kept %v", dropped, b.incidents)
	}
}
