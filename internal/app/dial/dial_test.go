package dial_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	tt "github.com/samepage-go/samepage/transport/transporttest"
)

// env is SAMEPAGE_ variables, without the prefix.
type env map[string]string

// open creates a room with only the given variables set.
func open(t *testing.T, url string, vars env) error {
	t.Helper()
	for _, name := range strings.Fields("USER PASSWORD PASSWORD_FILE TOKEN TOKEN_FILE CREDS CA REPLICAS XMPP_PLAINTEXT") {
		t.Setenv("SAMEPAGE_"+name, vars[name])
	}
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
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLogsInToASecuredEmbeddedServer(t *testing.T) {
	certs := testservers.NewCerts(t, t.TempDir())
	serve := func(cfg embedded.Config) string {
		cfg.DataDir = t.TempDir()
		s, err := embedded.Start(cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(s.Close)
		return s.URL()
	}
	secure := serve(embedded.Config{CertFile: certs.CertFile, KeyFile: certs.KeyFile, User: "alice", Password: " hunter2"})
	token := serve(embedded.Config{Token: "hunter2"})
	for _, c := range []struct {
		url     string
		vars    env
		refusal string
	}{
		{secure, env{"USER": "alice", "PASSWORD": " hunter2", "CA": certs.CAFile}, ""},
		{secure, env{"USER": "alice", "PASSWORD_FILE": file(t, " hunter2\r\n"), "CA": certs.CAFile}, ""},
		{secure, env{"USER": "alice", "PASSWORD": " hunter2"}, "not trusted"},
		{secure, env{"CA": certs.CAFile}, "rejected the credentials"},
		{token, env{"TOKEN": "hunter2"}, ""},
		{token, env{"TOKEN_FILE": file(t, "hunter2\n"), "REPLICAS": "1"}, ""},
		{token, env{"TOKEN": "hunter2", "REPLICAS": "3"}, "3 replicas"},
		{token, env{"CREDS": file(t, "hunter2")}, "not a NATS credentials file"},
		{token, nil, "rejected the credentials"},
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
		{addr, nil, "unknown kind of server URL"},
		{"nats://alice:hunter2@" + addr, nil, "must not hold"},
		{nats, env{"PASSWORD": "hunter2"}, "set SAMEPAGE_USER"},
		{nats, env{"TOKEN": "hunter2", "TOKEN_FILE": file(t, "hunter2")}, "both SAMEPAGE_TOKEN and SAMEPAGE_TOKEN_FILE"},
		{nats, env{"TOKEN_FILE": filepath.Join(t.TempDir(), "missing")}, "SAMEPAGE_TOKEN_FILE"},
		{nats, env{"TOKEN_FILE": file(t, "\n")}, "on one line"},
		{nats, env{"TOKEN_FILE": file(t, "hunter2\nmore")}, "on one line"},
		{nats, env{"REPLICAS": "many"}, "SAMEPAGE_REPLICAS"},
		{xmpp, nil, "set SAMEPAGE_USER to user@domain"},
		{xmpp, env{"USER": "alice@localhost", "PASSWORD": "hunter2", "XMPP_PLAINTEXT": "maybe"}, "SAMEPAGE_XMPP_PLAINTEXT"},
		{xmpp, env{"USER": "alice@localhost", "PASSWORD": "hunter2", "XMPP_PLAINTEXT": "1"}, "cannot reach the XMPP server"},
	} {
		tt.ExpectError(t, open(t, c.url, c.vars), nil, c.words)
	}
}
