package xmpp_test

import (
	"flag"
	"io"
	"log"
	"net"
	"path/filepath"
	"strings"
	"testing"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/leaks"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/xmpp"
)

func TestMain(m *testing.M) {
	// The tests spend much of their time waiting, so run more than one to a core.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	leaks.Main(m)
}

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

// plainServer takes one connection, and offers it a login and no TLS. heard
// returns all that the client said, up to the end of its login.
func plainServer(t *testing.T) (url string, heard func() string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	said := make(chan string, 1)
	go func() {
		c, err := l.Accept()
		if err != nil {
			return
		}
		defer func() { _ = c.Close() }()
		_, _ = io.WriteString(c, `<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams' id='1' from='localhost' version='1.0'>`+
			`<stream:features><mechanisms xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><mechanism>PLAIN</mechanism></mechanisms></stream:features>`)
		var text strings.Builder
		for err == nil && !strings.HasSuffix(text.String(), "</auth>") {
			_, err = io.CopyN(&text, c, 1)
		}
		said <- text.String()
	}()
	return "xmpp://" + l.Addr().String() + "/rooms.localhost", func() string { return <-said }
}

func TestPasswordWaitsForTLS(t *testing.T) {
	url, heard := plainServer(t)
	tt.ExpectError(t, openError(t, url, alice), transport.ErrRefused, "does not offer TLS")
	if text := heard(); !strings.Contains(text, "<stream:stream") || strings.Contains(text, "<auth") {
		t.Errorf("the server heard %q", text)
	}
}

func TestPlaintextToAnotherMachineIsWarnedOf(t *testing.T) {
	for _, remote := range []bool{false, true} {
		url, heard := plainServer(t)
		var warnings strings.Builder
		opts := alice
		opts.Plaintext, opts.Warnings = true, log.New(&warnings, "", 0)
		tr := dial(t, url, opts)
		if remote {
			xmpp.SetRemote(tr)
		}
		_, err := tr.Open(tt.Context(t), tt.NewRoom(), create)
		tt.ExpectError(t, err, nil, "it hung up")
		if !strings.Contains(heard(), "</auth>") || strings.Contains(warnings.String(), "without TLS") != remote {
			t.Errorf("remote %v: the warnings are %q", remote, &warnings)
		}
	}
}
