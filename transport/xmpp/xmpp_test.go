package xmpp_test

import (
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/xmpp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	create = transport.Options{Create: true}
	alice  = xmpp.Options{JID: "alice@localhost", Password: "hunter2"}
)

func dial(t *testing.T, url string, opts xmpp.Options) *xmpp.Transport {
	t.Helper()
	tr, err := xmpp.New(url, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = tr.Close() })
	return tr
}

// openError is the error of creating a room, which must not hold the password.
func openError(t *testing.T, url string, opts xmpp.Options) error {
	t.Helper()
	_, err := dial(t, url, opts).Open(tt.Context(t), tt.NewRoom(), create)
	if err != nil && strings.Contains(err.Error(), opts.Password) {
		t.Fatalf("the password is in %q", err)
	}
	return err
}

func TestNewRefusesBadSettings(t *testing.T) {
	const good = "xmpp://localhost/rooms.localhost"
	for _, c := range []struct {
		url   string
		opts  xmpp.Options
		words string
	}{
		{"xmpp://alice:hunter2@localhost/rooms.localhost", alice, "must not hold"},
		{good + "?password=hunter2", alice, "must not hold"},
		{"xmpp://alice:hunter2/rooms.localhost", alice, "bad XMPP URL"},
		{"xmpp://localhost", alice, "bad XMPP URL"},
		{"xmpp://localhost:99999/rooms.localhost", alice, "bad XMPP URL"},
		{"xmpp://localhost/rooms/more", alice, "bad XMPP URL"},
		{"xmpp://localhost/a'b", alice, "bad XMPP URL"},
		{"xmpp://localhost/a%40b", alice, "bad XMPP URL"},
		{"nats://localhost/rooms.localhost", alice, "bad XMPP URL"},
		{good, xmpp.Options{JID: "alice", Password: "hunter2"}, "user@domain"},
		{good, xmpp.Options{JID: "alice@localhost"}, "no password"},
		{good, xmpp.Options{JID: "alice@localhost", Password: "hunter2", CAFile: "ca.pem", Plaintext: true}, "plaintext"},
	} {
		_, err := xmpp.New(c.url, c.opts)
		tt.ExpectError(t, err, nil, c.words)
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the password is in %q", err)
		}
	}
}

func TestUnreachableServer(t *testing.T) {
	url := "xmpp://" + testservers.FreeAddr(t) + "/rooms.localhost"
	tt.ExpectError(t, openError(t, url, alice), nil, "cannot reach")

	opts := alice
	opts.CAFile = filepath.Join(t.TempDir(), "missing.pem")
	tt.ExpectError(t, openError(t, url, opts), transport.ErrRefused, "CA file")
}

// A server that offers a login and no TLS must never be sent the password.
func TestPasswordWaitsForTLS(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	var heard []byte
	var wg sync.WaitGroup
	wg.Go(func() {
		c, err := l.Accept()
		if err != nil {
			return
		}
		defer func() { _ = c.Close() }()
		_, _ = io.WriteString(c, `<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams' id='1' from='localhost' version='1.0'>`+
			`<stream:features><mechanisms xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><mechanism>PLAIN</mechanism></mechanisms></stream:features>`)
		heard, _ = io.ReadAll(c)
	})
	tt.ExpectError(t, openError(t, "xmpp://"+l.Addr().String()+"/rooms.localhost", alice), transport.ErrRefused, "does not offer TLS")
	wg.Wait()
	if !strings.Contains(string(heard), "<stream:stream") || strings.Contains(string(heard), "<auth") {
		t.Errorf("the server heard %q", heard)
	}
}
