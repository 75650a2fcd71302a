package natsconn_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T, d *natsconn.Dialer) *natsconn.Conn {
	t.Helper()
	c, err := d.Dial(t.Context())
	must(t, err)
	t.Cleanup(c.NC.Close)
	return c
}

func TestWarningBeforeAPasswordCrossesInClear(t *testing.T) {
	secure, open := testservers.Serve(t), testservers.Embedded(t)
	plain := testservers.NATS(t, "authorization { user: samepage, password: "+secure.Password+" }")
	for name, c := range map[string]struct {
		srv    *testservers.Server
		remote bool
		want   int
	}{"in clear": {plain, true, 1}, "on loopback": {plain, false, 0}, "with TLS": {secure, true, 0}, "never sent": {open, true, 0}} {
		var out strings.Builder
		d, err := natsconn.NewDialer(c.srv.URL, natsconn.Options{User: secure.User, Password: secure.Password, CAFile: c.srv.CAFile, Warnings: log.New(&out, "", 0)})
		must(t, err)
		if c.remote {
			natsconn.TakeForRemote(d)
		}
		connect(t, d)
		connect(t, d)
		if strings.Count(out.String(), "without TLS") != c.want || strings.Contains(out.String(), secure.Password) {
			t.Errorf("%s: %q", name, out.String())
		}
	}
}

func TestAskCountsOnlyTheServersDelay(t *testing.T) {
	far, relay := testservers.Embedded(t).Over(t, testservers.Link{})
	d, err := natsconn.NewDialer(far.URL, natsconn.Options{})
	must(t, err)
	c := connect(t, d)
	const patience = 200 * time.Millisecond
	err = c.Ask(t.Context(), patience, func(ctx context.Context) error { return natsconn.Sleep(ctx, time.Minute) })
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("a request that was never answered: %v", err)
	}
	relay.SetLink(testservers.Link{RoundTrip: 4 * patience})
	must(t, c.Ask(t.Context(), patience, func(ctx context.Context) error {
		_, err := c.JS.AccountInfo(ctx)
		return err
	}))
}

func TestContext(t *testing.T) {
	srv, home := testservers.Serve(t), t.TempDir()
	t.Setenv("XDG_CONFIG_HOME", home)
	t.Setenv("CERTS", filepath.Dir(srv.CAFile))
	dir := filepath.Join(home, "nats", "context")
	must(t, os.MkdirAll(dir, 0o700))
	save := func(text string) { must(t, os.WriteFile(filepath.Join(dir, "work.json"), []byte(text), 0o600)) }

	save(`{"description": "", "url": "` + srv.Addr() + `", "user": "samepage", "password": "` + srv.Password + `", "ca": "$CERTS/ca.pem", "nsc": "", "jetstream_domain": "hub", "inbox_prefix": "_mine"}`)
	url, opts, err := natsconn.Context("work")
	must(t, err)
	d, err := natsconn.NewDialer(url, opts)
	must(t, err)
	if c := connect(t, d); url != "nats://"+srv.Addr() || c.API != "$JS.hub.API." || !strings.HasPrefix(c.NC.NewInbox(), "_mine.") {
		t.Errorf("%s, with the API %s and the inbox %s", url, c.API, c.NC.NewInbox())
	}

	for text, words := range map[string]string{
		`{"password": hunter2}`:                     "not a context",
		`{"socks_proxy": "socks5://localhost"}`:     "cannot use",
		`{"url": "nats://alice:hunter2@somewhere"}`: "must not hold",
	} {
		save(text)
		if _, _, err := natsconn.Context("work"); err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", text, err)
		}
	}
	if _, _, err := natsconn.Context("play"); !errors.Is(err, os.ErrNotExist) {
		t.Error(err)
	}
}

func TestAPingThatOvertakesTheLoginIsNoFailure(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	go func() {
		for _, answer := range []string{"PING\r\n", "PONG\r\n"} {
			if c, err := l.Accept(); err == nil {
				_, _ = io.WriteString(c, "INFO {}\r\n"+answer)
				_, _ = io.Copy(io.Discard, c)
				_ = c.Close()
			}
		}
	}()
	d, err := natsconn.NewDialer("nats://"+l.Addr().String(), natsconn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	c, err := d.Dial(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	c.Close()
}
