package nats_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nkeys"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

func writeTemp(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	return path
}

func newSeed(t *testing.T) (seed, public string) {
	t.Helper()
	pair, err := nkeys.CreateUser()
	must(t, err)
	raw, err := pair.Seed()
	must(t, err)
	public, err = pair.PublicKey()
	must(t, err)
	return string(raw), public
}

// overhear returns the CONNECT that a server with this greeting is sent, before
// it hangs up.
func overhear(t *testing.T, greeting string, opts nats.Options) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	heard := make(chan string)
	go func() {
		var all string
		for {
			c, err := l.Accept()
			if err != nil {
				heard <- all
				return
			}
			_, _ = fmt.Fprintf(c, "INFO %s\r\n", greeting)
			line, _ := bufio.NewReader(c).ReadString('\n')
			all += line
			_ = c.Close()
		}
	}()
	tt.ExpectError(t, openError(t, "nats://"+l.Addr().String(), opts), nil, "cannot reach")
	must(t, l.Close())
	return <-heard
}

func TestCredentialsGoOnlyWhereAskedFor(t *testing.T) {
	t.Parallel()
	seed, public := newSeed(t)
	for sent, opts := range map[string]nats.Options{
		`"pass":"hunter2"`:       {User: "alice", Password: "hunter2"},
		`"auth_token":"hunter2"`: {TokenFile: writeTemp(t, "hunter2")},
		`"jwt":"eyJhunter2"`:     {CredsFile: writeTemp(t, "eyJhunter2\n"+seed)},
		`"nkey":"` + public:      {CredsFile: writeTemp(t, seed)},
	} {
		var unasked struct{ User, Pass, JWT, NKey, Sig string }
		line := overhear(t, "{}", opts)
		must(t, json.Unmarshal([]byte(strings.TrimPrefix(line, "CONNECT ")), &unasked))
		if fmt.Sprint(unasked) != "{    }" || strings.Contains(line, "hunter2") {
			t.Errorf("a server that asked for nothing got %s", line)
		}
		if line := overhear(t, `{"auth_required":true,"nonce":"abc"}`, opts); !strings.Contains(line, sent) || strings.Contains(line, seed) {
			t.Errorf("a server that asked got %s, want %s and no seed", line, sent)
		}
	}
}

func TestAdvertisedServersAreIgnored(t *testing.T) {
	t.Parallel()
	other := testservers.NewRelay(t, testservers.FreeAddr(t))
	overhear(t, fmt.Sprintf(`{"auth_required":true,"connect_urls":[%q]}`, other.Addr), nats.Options{Token: "hunter2"})
	if other.Connections() > 0 {
		t.Fatal("it connected to a server that the user never named")
	}
}

func TestNKeySeed(t *testing.T) {
	t.Parallel()
	seed, public := newSeed(t)
	stranger, _ := newSeed(t)
	url := testservers.NATS(t, jetStream+"authorization { users: [{nkey: "+public+"}] }").URL
	must(t, openError(t, url, nats.Options{CredsFile: writeTemp(t, seed)}))
	must(t, openError(t, url, nats.Options{CredsFile: writeTemp(t, "-----BEGIN USER NKEY SEED-----\n"+seed+"\n------END USER NKEY SEED------")}))
	tt.ExpectError(t, openError(t, url, nats.Options{CredsFile: writeTemp(t, stranger)}), transport.ErrRefused, "rejected the credentials")
	passwords := testservers.NATS(t, "authorization { token: right }").URL
	tt.ExpectError(t, openError(t, passwords, nats.Options{CredsFile: writeTemp(t, seed)}), transport.ErrRefused, "takes no nkeys")
}

func TestServerThatAdmitsGuests(t *testing.T) {
	t.Parallel()
	url := testservers.NATS(t, jetStream+"accounts { A { jetstream: enabled, users: [{user: a, password: p}] }, G { users: [{user: g}] } }\nno_auth_user: g").URL
	tt.ExpectError(t, openError(t, url, nats.Options{User: "a", Password: "p"}), transport.ErrRefused, "ALWAYS_LOGIN")
	must(t, openError(t, url, nats.Options{User: "a", Password: "p", AlwaysLogin: true}))
}

func TestRejectedLoginWaitsForANewPassword(t *testing.T) {
	t.Parallel()
	srv, relay := testservers.NATS(t, jetStream+"authorization { user: alice, password: fresh }").Over(t, testservers.Link{})
	file := writeTemp(t, "stale")
	tr := dial(t, srv.URL, nats.Options{User: "alice", PasswordFile: file})
	for range 20 {
		_, err := tr.Open(tt.Context(t), tt.NewRoom(), create)
		tt.ExpectError(t, err, transport.ErrRefused, "rejected the credentials")
	}
	if n := relay.Connections(); n != 1 {
		t.Fatalf("%d logins with a rejected password", n)
	}
	must(t, os.WriteFile(file, []byte("fresh\n"), 0o600))
	talk(t, tr)
}

func tlsBlock(certs testservers.Certs, more string) string {
	return fmt.Sprintf("tls { cert_file: %q, key_file: %q, %s }\n", certs.CertFile, certs.KeyFile, more)
}

const tokenLogin = "authorization { token: right, timeout: 30 }\n"

func TestClientCertificate(t *testing.T) {
	t.Parallel()
	certs, other := testservers.NewCerts(t, t.TempDir()), testservers.NewCerts(t, t.TempDir())
	url := testservers.NATS(t, jetStream+tlsBlock(certs, fmt.Sprintf("verify: true, timeout: 30, ca_file: %q", certs.CAFile))).URL
	talk(t, dial(t, url, nats.Options{CAFile: certs.CAFile, CertFile: certs.CertFile, KeyFile: certs.KeyFile}))
	for _, opts := range []nats.Options{{CAFile: certs.CAFile}, {CAFile: certs.CAFile, CertFile: other.CertFile, KeyFile: other.KeyFile}} {
		tt.ExpectError(t, openError(t, url, opts), transport.ErrRefused, "wants a client certificate")
	}
	tt.ExpectError(t, openError(t, url, nats.Options{CertFile: certs.CertFile, KeyFile: other.KeyFile}), transport.ErrRefused, "matching pair")
}

func TestTLSFirst(t *testing.T) {
	t.Parallel()
	certs := testservers.NewCerts(t, t.TempDir())
	url := "tls://" + testservers.NATS(t, jetStream+tokenLogin+tlsBlock(certs, "handshake_first: true")).Addr()
	for _, told := range []bool{true, false} {
		talk(t, dial(t, url, nats.Options{Token: "right", CAFile: certs.CAFile, TLSFirst: told}))
	}
	tt.ExpectError(t, openError(t, url, nats.Options{TLSFirst: true}), transport.ErrRefused, "is not trusted")
	tt.ExpectError(t, openError(t, testservers.Embedded(t).URL, nats.Options{TLSFirst: true}), transport.ErrRefused, "does not offer TLS")
}

func TestWebSocket(t *testing.T) {
	t.Parallel()
	certs := testservers.NewCerts(t, t.TempDir())
	plain, secure := testservers.FreeAddr(t), testservers.FreeAddr(t)
	testservers.NATS(t, jetStream+tokenLogin+"websocket { listen: "+plain+", no_tls: true }")
	testservers.NATS(t, jetStream+tokenLogin+"websocket { listen: "+secure+", "+tlsBlock(certs, "timeout: 30")+"}")
	talk(t, dial(t, "ws://"+plain+"/behind/a/proxy", nats.Options{Token: "right", InboxPrefix: "_INBOX_alice"}))
	talk(t, dial(t, "wss://"+secure, nats.Options{Token: "right", CAFile: certs.CAFile}))
	tt.ExpectError(t, openError(t, "wss://"+secure, nats.Options{Token: "right"}), transport.ErrRefused, "is not trusted")
	tt.ExpectError(t, openError(t, "wss://"+plain, nats.Options{Token: "right"}), transport.ErrRefused, "does not offer TLS")
	tt.ExpectError(t, openError(t, "ws://"+plain, nats.Options{Token: "hunter2"}), transport.ErrRefused, "rejected the credentials")
}
