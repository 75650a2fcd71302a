package dial_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/embedded"
	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/transport"
)

// home is a directory that each step opens anew, as each command does.
type home struct {
	t        *testing.T
	dir      string
	rooms    []string // their servers
	warnings string
}

func newHome(t *testing.T, rooms ...string) *home { return &home{t: t, dir: t.TempDir(), rooms: rooms} }

func (h *home) dial(url string, source dial.Source, vars env) *dial.Server {
	h.t.Helper()
	vars.set(h.t)
	logins, err := dial.OpenHome(h.dir, len(h.rooms) > 0, func() []string { return h.rooms })
	must(h.t, err)
	h.warnings = ""
	s, err := logins.Dial(url, source, func(line string) { h.warnings += line })
	must(h.t, err)
	h.t.Cleanup(func() { must(h.t, s.Close()) })
	return s
}

func (h *home) open(url string, source dial.Source, vars env) error {
	h.t.Helper()
	_, err := h.dial(url, source, vars).Open(tt.Context(h.t), tt.NewRoom(), transport.Options{Create: true})
	if err == nil {
		h.rooms = append(h.rooms, url)
	}
	return err
}

var (
	alice   = env{"USER": "alice", "PASSWORD": "hunter2"}
	account = env{"USER": "alice@localhost", "PASSWORD": "hunter2"}
)

func TestALoginGoesOnlyWhereItBelongs(t *testing.T) {
	own, other := serve(t, embedded.Config{User: "alice", Password: "hunter2"}), eavesdrop(t)
	stranger := "nats://" + other.addr
	used := newHome(t)
	must(t, used.open(own, dial.Named, alice))
	context := env{"NATS_CONTEXT": file(t, fmt.Sprintf(`{"url": %q, "token": "hunter2"}`, own))}
	for name, c := range map[string]struct {
		home   *home
		source dial.Source
		vars   env
		gets   bool
		words  string
	}{
		"named":                       {used, dial.Named, alice, true, ""},
		"from a token":                {used, dial.Stored, alice, false, "give that URL with --server"},
		"a first join":                {newHome(t), dial.Stored, alice, true, ""},
		"a first join's second":       {newHome(t), dial.Second, alice, false, "has not used it with " + stranger},
		"bound":                       {used, dial.Second, env{"X_LOGIN_FOR": other.addr, "X_TOKEN": "hunter2"}, true, ""},
		"bound elsewhere, first join": {newHome(t), dial.Stored, env{"LOGIN_FOR": own, "TOKEN": "hunter2"}, false, "does not name"},
		"bound elsewhere, named":      {used, dial.Named, env{"X_LOGIN_FOR": own, "X_TOKEN": "hunter2"}, false, ""},
		"bound to TLS":                {used, dial.Stored, env{"LOGIN_FOR": "tls://" + other.addr, "TOKEN": "hunter2"}, false, "does not name"},
		"another server's context":    {newHome(t), dial.Stored, context, false, ""},
		"XMPP account, first join":    {newHome(t), dial.Stored, account, false, "looks like an XMPP account"},
		"XMPP account, named":         {used, dial.Named, account, false, "SAMEPAGE_LOGIN_FOR=" + stranger},
		"an older home":               {newHome(t, stranger), dial.Stored, alice, true, ""},
		"an older home's NATS user":   {newHome(t, stranger), dial.Stored, account, true, ""},
		"an older home with XMPP too": {newHome(t, stranger, "xmpp://localhost/rooms.localhost"), dial.Stored, account, false, "XMPP account"},
		"an older home, from a token": {newHome(t, own), dial.Stored, alice, false, "has not used it"},
	} {
		err := c.home.open(stranger, c.source, c.vars)
		if other.heard("hunter2") != c.gets {
			t.Errorf("%s: the server got the secret: %v", name, !c.gets)
		}
		tt.ExpectError(t, err, transport.ErrRefused, c.words)
	}
	// Being named, but turning the login down, has not made it the home's.
	must(t, used.open(own, dial.Stored, alice))
	for _, url := range []string{stranger, own + "," + stranger, "xmpp://" + other.addr + "/rooms.localhost"} {
		if !used.dial(url, dial.Stored, alice).Withheld() {
			t.Errorf("%s may have the login", url)
		}
	}
	if data, _ := os.ReadFile(filepath.Join(used.dir, "logins.json")); !strings.Contains(string(data), "alice") || strings.Contains(string(data), "hunter2") {
		t.Errorf("the home holds %s", data)
	}
}

func TestAFirstJoinSaysWhereTheLoginGoes(t *testing.T) {
	url, h := serve(t, embedded.Config{User: "alice", Password: "hunter2"}), newHome(t)
	must(t, h.open(url, dial.Stored, alice))
	if !strings.Contains(h.warnings, "the login of alice goes to the invite's server, "+url) {
		t.Errorf("it said %q", h.warnings)
	}
	if must(t, h.open(url, dial.Stored, alice)); h.warnings != "" {
		t.Errorf("the next command said %q", h.warnings)
	}
}

func TestOneServersSecretIsKeptFromAnother(t *testing.T) {
	// These ask for no login, so any works.
	a, b, c, open := serve(t, embedded.Config{}), serve(t, embedded.Config{}), serve(t, embedded.Config{}), serve(t, embedded.Config{})
	h := newHome(t)
	must(t, os.WriteFile(filepath.Join(h.dir, "logins.json"), []byte(`{"salt": "so that no two marks are equal by chance"}`), 0o600))
	gets := func(url, token string) bool { return !h.dial(url, dial.Stored, env{"TOKEN": token}).Withheld() }
	must(t, h.open(open, dial.Stored, nil))
	must(t, h.open(a, dial.Named, env{"TOKEN": "shared"}))
	must(t, h.open(b, dial.Named, env{"TOKEN": "shared"}))
	must(t, h.open(c, dial.Named, env{"TOKEN": "its own"}))
	if got := fmt.Sprint(gets(a, "shared"), gets(a, "its own"), gets(c, "shared"), gets(open, "shared")); got != "true false false false" {
		t.Errorf("before a change: %s", got)
	}
	must(t, h.open(a, dial.Stored, env{"TOKEN": "changed"}))
	if got := fmt.Sprint(gets(a, "changed"), gets(b, "changed"), gets(c, "changed")); got != "true true false" {
		t.Errorf("after a change: %s", got)
	}
}

func TestOnlyTheFirstInviteOfAFreshHomeGetsTheLogin(t *testing.T) {
	alice.set(t)
	logins, err := dial.OpenHome(t.TempDir(), false, func() []string { return nil })
	must(t, err)
	var withheld []bool
	for port, source := range []dial.Source{dial.Named, dial.Second, dial.Stored, dial.Stored} {
		s, err := logins.Dial(fmt.Sprint("nats://localhost:", 1+port), source, func(string) {})
		must(t, err)
		withheld = append(withheld, s.Withheld())
	}
	if fmt.Sprint(withheld) != "[false true false true]" {
		t.Errorf("withheld: %v", withheld)
	}
}

// An earlier version wrote the file, for a home that has used the token "one" with
// the first server, and "two" with the second.
func TestAStoredHomeKeepsItsLoginsApart(t *testing.T) {
	h := newHome(t)
	must(t, os.CopyFS(h.dir, os.DirFS("testdata")))
	gets := func(url, token string) bool { return !h.dial(url, dial.Stored, env{"TOKEN": token}).Withheld() }
	const first, second = "nats://127.0.0.1:4222", "nats://127.0.0.1:4223"
	if got := fmt.Sprint(gets(first, "one"), gets(second, "two"), gets(first, "two"), gets(second, "one")); got != "true true false false" {
		t.Error(got)
	}
}
