package monitor

import (
	"context"
	"encoding/json"
	"io"
	"iter"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// hostile is a valid name.
const hostile = "<img src=x onerror=alert(1)>\"\x1b[2J\u202e\n{{.}}"

var quick = timing{answer: 10 * time.Second, request: 10 * time.Second, firstRetry: 4 * time.Millisecond,
	refresh: time.Hour, lifetime: 2 * time.Hour, outage: time.Hour, closing: 100 * time.Millisecond}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func contains(t testing.TB, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func lacks(t testing.TB, text string, unwanted ...string) {
	t.Helper()
	for _, bad := range unwanted {
		if strings.Contains(text, bad) {
			t.Errorf("%q is in:\n%s", bad, text)
		}
	}
}

// fakeRoom is a room whose status the test sets.
type fakeRoom struct {
	mu     sync.Mutex // a test holds it to make the room hang
	status samepage.Status
	id     samepage.RoomID
	events chan samepage.Event
	fail   chan error
	asked  atomic.Int64
}

func newFakeRoom(n int) *fakeRoom {
	id := samepage.RoomID{byte(n >> 8), byte(n)}
	return &fakeRoom{id: id, events: make(chan samepage.Event, 4096), fail: make(chan error, 1), status: samepage.Status{
		Room: id, Verdict: samepage.Consistent, Length: 9, FullyAcked: 9, Epoch: 3, Committer: "alice", Name: "alice", InRoom: true, Online: true,
		Server:  "nats://user:hunter2@127.0.0.1:1",
		Members: []samepage.Member{{Name: "alice", UID: 1, LastAcked: 9}, {Name: "bob", UID: 2, LastAcked: 9}}}}
}

func (f *fakeRoom) ID() samepage.RoomID { return f.id }

func (f *fakeRoom) Status(context.Context) (samepage.Status, error) {
	f.asked.Add(1)
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.status
	s.Members, s.Alerts = slices.Clone(s.Members), slices.Clone(s.Alerts)
	return s, nil
}

func (f *fakeRoom) Events(ctx context.Context) iter.Seq2[samepage.Event, error] {
	return func(yield func(samepage.Event, error) bool) {
		for {
			select {
			case <-ctx.Done():
				return
			case err := <-f.fail:
				yield(samepage.Event{}, err)
				return
			case e := <-f.events:
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

// set changes the status, with no event.
func (f *fakeRoom) set(change func(*samepage.Status)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.status)
}

// alert replaces the alerts, with an event.
func (f *fakeRoom) alert(alerts ...samepage.Alert) {
	f.set(func(s *samepage.Status) { s.Alerts = alerts })
	f.events <- samepage.Event{Type: samepage.EventAlertRaised}
}

func silent(name string) samepage.Alert {
	return samepage.Alert{Type: samepage.AlertNotFullyAcked, Member: name, Since: time.Now().Add(-90 * time.Second), Count: 2}
}

// rig is a Monitor that keeps its warnings, and is closed when the test ends.
type rig struct {
	*Monitor
	t        testing.TB
	mu       sync.Mutex
	warnings []string
}

func newRig(t testing.TB, cfg Config, delays timing) *rig {
	t.Helper()
	r := &rig{t: t}
	cfg.Warn = func(line string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.warnings = append(r.warnings, line)
	}
	var err error
	r.Monitor, err = start(cfg, delays)
	check(t, err)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

func (r *rig) warned() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.warnings, "\n")
}

// add watches rooms, and returns a function that ends that.
func (r *rig) add(rooms ...Source) (stop func()) {
	r.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	var watchers sync.WaitGroup
	wanted := map[Source]bool{}
	for _, room := range rooms {
		wanted[room] = true
		watchers.Go(func() { r.Watch(ctx, room) })
	}
	stop = func() { cancel(); watchers.Wait() }
	r.t.Cleanup(stop)
	eventually(r.t, "the rooms are watched", func() bool {
		return len(slices.DeleteFunc(r.rooms.list(), func(w *watched) bool { return !wanted[w.source] })) == len(rooms)
	})
	return stop
}

func (r *rig) get(path string) (int, string) {
	r.t.Helper()
	code, _, body := fetch(r.t, http.MethodGet, "http://"+r.Addr()+path, "")
	return code, body
}

func (r *rig) body(path string) string {
	r.t.Helper()
	_, body := r.get(path)
	return body
}

func fetch(t testing.TB, method, url, host string) (int, http.Header, string) {
	t.Helper()
	request, err := http.NewRequest(method, url, nil)
	check(t, err)
	request.Host, request.Close = host, true
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, response.Header, string(body)
}

// fakeManager keeps the last post of each alert, and judges by its own clock.
type fakeManager struct {
	*httptest.Server
	mu        sync.Mutex
	alerts    map[string]postable
	ahead     time.Duration
	intercept func(http.ResponseWriter, *http.Request) (handled bool)
}

func newFakeManager(t testing.TB) *fakeManager {
	f := &fakeManager{alerts: map[string]postable{}}
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var intercept func(http.ResponseWriter, *http.Request) bool
		f.with(func() { intercept = f.intercept })
		if intercept != nil && intercept(w, r) {
			return
		}
		f.with(func() { w.Header().Set("Date", time.Now().Add(f.ahead).UTC().Format(http.TimeFormat)) })
		var posted []postable
		switch {
		case r.URL.Path != "/api/v2/alerts":
			http.NotFound(w, r)
		case r.Method == http.MethodGet:
			_ = json.NewEncoder(w).Encode(f.firing())
		case r.Header.Get("Content-Type") != "application/json" || json.Unmarshal(body, &posted) != nil:
			t.Errorf("bad post: %s", body)
		}
		for _, p := range posted {
			if p.EndsAt.Before(p.StartsAt) || p.StartsAt.IsZero() {
				t.Errorf("bad times: %+v", p)
			}
			key, _ := json.Marshal(p.Labels)
			f.with(func() { f.alerts[string(key)] = p })
		}
	}))
	t.Cleanup(f.Close)
	return f
}

func (f *fakeManager) with(fn func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fn()
}

func (f *fakeManager) firing() []postable {
	f.mu.Lock()
	defer f.mu.Unlock()
	list := []postable{}
	for _, p := range f.alerts {
		if p.EndsAt.After(time.Now().Add(f.ahead)) {
			list = append(list, p)
		}
	}
	return list
}

// describe lists alerts as observer/alertname/member, sorted.
func describe(alerts []postable) string {
	var list []string
	for _, p := range alerts {
		list = append(list, p.Labels["observer"]+"/"+p.Labels["alertname"]+"/"+p.Labels["member"])
	}
	slices.Sort(list)
	return strings.Join(list, " ")
}

func (f *fakeManager) await(t testing.TB, want string) {
	t.Helper()
	eventually(t, "Alertmanager holds just: "+want, func() bool { return describe(f.firing()) == want })
}
