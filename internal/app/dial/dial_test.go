package dial_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/embedded"
	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

// env is SAMEPAGE_ variables, without the prefix.
type env map[string]string

// set leaves only the given variables set.
func (vars env) set(t *testing.T) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "SAMEPAGE_") {
			t.Setenv(name, "")
		}
	}
	for name, value := range vars {
		t.Setenv("SAMEPAGE_"+name, value)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open creates a room on a server that the user named.
func open(t *testing.T, url string, vars env) error {
	t.Helper()
	vars.set(t)
	tr, err := dial.Dial(url)
	if err == nil {
		defer func() { _ = tr.Close() }()
		_, err = tr.Open(tt.Context(t), tt.NewRoom(), transport.Options{Create: true})
	}
	if err != nil && strings.Contains(err.Error(), "hunter2") {
		t.Fatalf("the secret is in %q", err)
	}
	return err
}

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret.json")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func serve(t *testing.T, cfg embedded.Config) string {
	cfg.DataDir = t.TempDir()
	s, err := embedded.Start(cfg)
	must(t, err)
	t.Cleanup(s.Close)
	return s.URL()
}

func TestLogsInToASecuredEmbeddedServer(t *testing.T) {
	certs := testservers.NewCerts(t, t.TempDir())
	secure := serve(t, embedded.Config{CertFile: certs.CertFile, KeyFile: certs.KeyFile, User: "alice", Password: " hunter2"})
	token := serve(t, embedded.Config{Token: "hunter2"})
	context := file(t, fmt.Sprintf(`{"url": %q, "token": "hunter2"}`, token))
	for _, c := range []struct {
		url     string
		vars    env
		refusal string
	}{
		{secure, env{"USER": "alice", "PASSWORD": " hunter2", "CA": certs.CAFile}, ""},
		{secure, env{"USER": "alice", "PASSWORD_FILE": file(t, " hunter2\r\n"), "CA": certs.CAFile}, ""},
		{secure, env{"USER": "alice", "PASSWORD": " hunter2"}, "not trusted"},
		{secure, env{"CA": certs.CAFile}, "credentials"},
		{token, env{"TOKEN": "hunter2"}, ""},
		{strings.TrimPrefix(token, "nats://"), env{"TOKEN": "hunter2"}, ""},
		{token, env{"TOKEN_FILE": file(t, "hunter2\n"), "REPLICAS": "1"}, ""},
		{token, env{"TOKEN": "hunter2", "REPLICAS": "3"}, "3 replicas"},
		{token, env{"CREDS": file(t, "hunter2")}, "not a NATS credentials file"},
		{token, env{"NATS_CONTEXT": context}, ""},
		{token, env{"TOKEN": "hunter2", "LOGIN_FOR": secure}, "SAMEPAGE_LOGIN_FOR does not name"},
		{token, env{"CA": certs.CAFile, "USER": "alice", "B_LOGIN_FOR": secure + " " + token, "B_TOKEN": "hunter2"}, ""},
		{token, nil, "credentials"},
	} {
		if err := open(t, c.url, c.vars); c.refusal != "" {
			tt.ExpectError(t, err, transport.ErrRefused, c.refusal)
		} else if err != nil {
			t.Errorf("with %v: %v", c.vars, err)
		}
	}
}

func TestBadURLsAndVariables(t *testing.T) {
	addr := testservers.FreeAddr(t)
	nats, xmpp := "nats://"+addr, "xmpp://"+addr+"/rooms.localhost"
	for _, c := range []struct {
		url   string
		vars  env
		words string
	}{
		{"http://alice:hunter2@" + addr, nil, "unknown kind of server URL"},
		{"server", nil, "unknown kind of server URL"},
		{"nats://alice:hunter2@" + addr, nil, "must not hold"},
		{"alice:hunter2@" + addr, nil, "must not hold"},
		{nats, env{"PASSWORD": "hunter2"}, "set SAMEPAGE_USER"},
		{nats, env{"TOKEN": "hunter2", "TOKEN_FILE": file(t, "hunter2")}, "both SAMEPAGE_TOKEN and SAMEPAGE_TOKEN_FILE"},
		{nats, env{"TOKEN_FILE": filepath.Join(t.TempDir(), "missing")}, "SAMEPAGE_TOKEN_FILE"},
		{nats, env{"TOKEN_FILE": file(t, "\n")}, "on one line"},
		{nats, env{"TOKEN_FILE": file(t, "hunter2\nmore")}, "on one line"},
		{nats, env{"REPLICAS": "many"}, "SAMEPAGE_REPLICAS"},
		{nats, env{"NATS_MAX_BYTES": "lots"}, "such as 500MB"},
		{nats, env{"NATS_TLS_FIRST": "maybe"}, "SAMEPAGE_NATS_TLS_FIRST"},
		{nats, env{"LOGIN_FOR": "http://" + addr}, "SAMEPAGE_LOGIN_FOR: unknown kind"},
		{nats, env{"A_LOGIN_FOR": addr, "B_LOGIN_FOR": nats}, "take it out of one"},
		{xmpp, nil, "set SAMEPAGE_USER to user@domain"},
		{xmpp, env{"CHAT_LOGIN_FOR": xmpp}, "set SAMEPAGE_CHAT_USER to user@domain"},
		{xmpp, env{"USER": "alice@localhost", "PASSWORD": "hunter2", "XMPP_PLAINTEXT": "maybe"}, "SAMEPAGE_XMPP_PLAINTEXT"},
		{xmpp, env{"USER": "alice@localhost", "PASSWORD": "hunter2", "XMPP_PLAINTEXT": "1"}, "cannot reach the XMPP server"},
	} {
		tt.ExpectError(t, open(t, c.url, c.vars), nil, c.words)
	}
}

func TestComplete(t *testing.T) {
	for typed, want := range map[string]string{
		"localhost:4222":            "nats://localhost:4222",
		" localhost ":               "nats://localhost",
		":4222":                     "nats://localhost:4222",
		"[::1]:4222":                "nats://[::1]:4222",
		"NATS://a.example":          "nats://a.example",
		"a:1, b:2":                  "nats://a:1,nats://b:2",
		"tls://a:1,b:2":             "tls://a:1,tls://b:2",
		"example.org/rooms.example": "xmpp://example.org/rooms.example",
		"wss://example.org/nats":    "wss://example.org/nats",
		"./file":                    "./file",
		"":                          "",
	} {
		if got := dial.Complete(typed); got != want {
			t.Errorf("%q became %q, want %q", typed, got, want)
		}
	}
}

func TestNATSSettings(t *testing.T) {
	password := file(t, "hunter2")
	env{"USER": "alice", "PASSWORD_FILE": password, "CERT": "c", "KEY": "k", "NATS_DOMAIN": "hub", "NATS_INBOX_PREFIX": "_IN",
		"NATS_MAX_BYTES": "1.5 GiB", "NATS_TLS_FIRST": "1", "NATS_ALWAYS_LOGIN": "1"}.set(t)
	var warning string
	opts, err := dial.NATSOptions("localhost", func(line string) { warning = line })
	must(t, err)
	opts.Warnings.Print("no TLS")
	got := fmt.Sprint([]any{opts.Password, opts.PasswordFile == password, opts.CertFile, opts.KeyFile, opts.Domain, opts.InboxPrefix, opts.MaxBytes, opts.TLSFirst, opts.AlwaysLogin, warning})
	if want := "[ true c k hub _IN 1610612736 true true no TLS]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// eavesdropper is a server that asks for a NATS login, and keeps what it hears.
type eavesdropper struct {
	addr string
	mu   sync.Mutex
	said string
}

func eavesdrop(t *testing.T) *eavesdropper {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	e := &eavesdropper{addr: l.Addr().String()}
	go func() {
		for {
			c, err := l.Accept()
			if err != nil {
				return
			}
			_, _ = io.WriteString(c, `INFO {"server_id":"x","proto":1,"max_payload":1048576,"auth_required":true}`+"\r\n")
			line, _ := bufio.NewReader(c).ReadString('\n')
			e.mu.Lock()
			e.said += line
			e.mu.Unlock()
			_, _ = io.WriteString(c, "-ERR 'Authorization Violation'\r\n")
			_ = c.Close()
		}
	}()
	return e
}

func (e *eavesdropper) heard(secret string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	said := e.said
	e.said = ""
	return strings.Contains(said, secret)
}
