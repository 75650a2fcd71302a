//go:build integration

package xmpp_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/xmpp"
)

// prosodyPlugins loads one of testdata's modules into the chat service.
func prosodyPlugins(name string) edits {
	dir, _ := filepath.Abs("testdata") // If it fails, so does the test.
	return edits{
		{Old: "run_as_root", New: fmt.Sprintf("plugin_paths = { %q }\nrun_as_root", dir)},
		{Old: `"muc_mam"`, New: fmt.Sprintf(`"muc_mam", %q`, name)},
	}
}

// expire needs the module of that name. keep counts fragments.
func expire(t *testing.T, srv *testservers.Server, room transport.Room, keep int) error {
	s := tt.Open(t, srv.Dial(t), room, transport.Options{})
	return xmpp.Say(tt.Context(t), s, "", fmt.Sprintf("<expire xmlns='urn:x-test'>%d</expire>", keep))
}

// carries checks that packets come back, both live and from the archive.
func carries(t *testing.T, tr transport.Transport, want [][]byte) {
	t.Helper()
	room := tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	tt.Publish(t, s, want...)
	tt.Expect(t, tt.Read(t, s, len(want)), want)
	tt.Expect(t, tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{})), want)
}

func TestRow26FragmentsArePaced(t *testing.T) {
	t.Parallel()
	srv := testservers.Ejabberd(t, testservers.Edit{Old: "    max_users:", New: "    min_message_interval: 0.4\n    max_users:"})
	carries(t, srv.Dial(t), slices.Concat(tt.Packets("large", 1, 20_000), tt.Packets("small", 3, 100)))
}

// A server says that a stanza is too large by a bounce, or by hanging up.
func TestAPacketThatIsTooLargeFailsAlone(t *testing.T) {
	onBoth(t, prosodyPlugins("picky"), edits{{Old: "262144", New: "5000"}}, func(t *testing.T, srv *testservers.Server) {
		tr, room := srv.Dial(t), tt.NewRoom()
		packets := slices.Concat(tt.Packets("large", 1, 20_000), tt.Packets("small", 3, 100))
		s := tt.Open(t, tr, room, create)
		err := s.Publish(tt.Context(t), packets)
		for tries := 0; err != nil && strings.Contains(err.Error(), "lost the connection") && tries < 4; tries++ {
			s = tt.Open(t, tr, room, transport.Options{})
			err = s.Publish(tt.Context(t), packets)
		}
		tt.ExpectError(t, err, transport.ErrTooLarge, "20000 bytes")
		if s.MaxPacket() >= 6<<10 || s.MaxPacket() < 2000 {
			t.Errorf("MaxPacket is %d", s.MaxPacket())
		}
		// Those that were in flight behind the bounce may be there twice.
		got := tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{}))
		tt.Expect(t, got[max(0, len(got)-3):], packets[1:])
	})
}

func TestEjabberdsSmallestStanzaLimit(t *testing.T) {
	t.Parallel()
	srv := testservers.Ejabberd(t, testservers.Edit{Old: "262144", New: "10000"})
	tr, room, want := srv.Dial(t), tt.NewRoom(), tt.Packets("large", 1, 100_000)
	if err := tt.Open(t, tr, room, create).Publish(tt.Context(t), want); err != nil {
		tt.ExpectError(t, err, nil, "lost the connection")
	}
	carries(t, tr, want)
}

func TestDirectTLS(t *testing.T) {
	onBoth(t,
		edits{{Old: "c2s_ports = { PORT }", New: "c2s_ports = { }\nc2s_direct_tls_ports = { PORT }"}},
		edits{{Old: "starttls_required: true", New: "tls: true"}},
		func(t *testing.T, srv *testservers.Server) {
			url, opts := strings.Replace(srv.URL, "xmpp:", "xmpps:", 1), options(srv)
			carries(t, dial(t, url, opts), tt.Packets("alice", 2, 100))
			tt.ExpectError(t, openError(t, srv.URL, opts), nil, "give xmpps:// for xmpp://")
			opts.CAFile = ""
			tt.ExpectError(t, openError(t, url, opts), transport.ErrRefused, "is not trusted")
		})
}

func TestServiceThatRewritesNicknames(t *testing.T) {
	t.Parallel()
	srv := testservers.Prosody(t, prosodyPlugins("rename")...)
	room, want := tt.NewRoom(), tt.Packets("alice", 2, 20_000)
	alice, bob := tt.Open(t, srv.Dial(t), room, create), tt.Open(t, srv.Dial(t), room, create)
	tt.Publish(t, alice, want[0])
	tt.Publish(t, bob, want[1])
	tt.Expect(t, tt.Read(t, alice, 2), want)
	tt.Expect(t, tt.Read(t, bob, 2), want)
}

// passwordFile returns options that read the password from a file, and a way to change it.
func passwordFile(t *testing.T, srv *testservers.Server) (xmpp.Options, func(string)) {
	opts := options(srv)
	opts.Password, opts.PasswordFile = "", filepath.Join(t.TempDir(), "password")
	return opts, func(password string) { must(t, os.WriteFile(opts.PasswordFile, []byte(password+"\n"), 0o600)) }
}

func TestInternationalDomainAndPassword(t *testing.T) {
	t.Parallel()
	srv := testservers.Prosody(t,
		testservers.Edit{Old: `VirtualHost "localhost"`, New: `VirtualHost "bücher.localhost"`},
		testservers.Edit{Old: `"rooms.localhost"`, New: `"räume.localhost"`})
	// SASLprep drops a soft hyphen, and narrows a wide letter.
	password := strings.Replace(srv.Password, "-", "\u00ad-", 1)
	password = strings.Replace(password, "c", "\uff43", 1)
	for _, domains := range [][2]string{{"Bücher.localhost", "räume.localhost"}, {"xn--bcher-kva.localhost", "xn--rume-loa.localhost"}} {
		opts := xmpp.Options{JID: "samepage@" + domains[0], Password: password, CAFile: srv.CAFile}
		carries(t, dial(t, "xmpp://"+srv.Addr()+"/"+domains[1], opts), tt.Packets("alice", 2, 100))
	}
}

func TestRows28And29RejectedLoginsWaitForANewPassword(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		via, relay := srv.Over(t, testservers.Link{})
		opts, write := passwordFile(t, srv)
		write("stale")
		tr := dial(t, via.URL, opts)
		for range 30 {
			_, err := tr.Open(tt.Context(t), tt.NewRoom(), create)
			tt.ExpectError(t, err, transport.ErrRefused, "rejected the credentials of samepage@localhost")
			if strings.Contains(err.Error(), "EOF") {
				t.Fatalf("the reason is %q", err)
			}
		}
		if n := relay.Connections(); n != 1 {
			t.Errorf("%d logins were tried", n)
		}
		write(srv.Password)
		carries(t, tr, tt.Packets("alice", 1, 100))
	})
}

func TestARoomIsMadeAgainAfterItWasDestroyed(t *testing.T) {
	onBoth(t, edits{{Old: "muc_tombstones = false"}}, nil, func(t *testing.T, srv *testservers.Server) {
		room := tt.NewRoom()
		for round := range 3 {
			tr, want := srv.Dial(t), tt.Packets(fmt.Sprint("round", round), 2, 100)
			_, err := tr.Open(tt.Context(t), room, transport.Options{})
			tt.ExpectError(t, err, transport.ErrNoRoom, string(room))
			tt.Publish(t, tt.Open(t, tr, room, create), want...)
			tt.Expect(t, tt.CatchUp(t, tt.Open(t, srv.Dial(t), room, transport.Options{})), want)
			must(t, tr.Remove(tt.Context(t), room))
		}
	})
}

func TestHalfAnExpiredPacketIsAGap(t *testing.T) {
	t.Parallel()
	srv := testservers.Prosody(t, prosodyPlugins("expire")...)
	tr, room := srv.Dial(t), tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	tt.Publish(t, s, tt.Packets("large", 1, 20_000)...)
	cursor := tt.Read(t, s, 1)[0].Cursor
	must(t, expire(t, srv, room, 2))
	_, err := tt.First(t, tr, room, cursor)
	tt.ExpectError(t, err, transport.ErrNoCursor, "expired")
	if batch, err := tt.Open(t, tr, room, transport.Options{}).Next(tt.Context(t)); err != nil || !batch.Gap || len(batch.Entries) > 0 {
		t.Errorf("got %+v and %v", batch, err)
	}
	tt.Publish(t, s, []byte("next"))
	if first, err := tt.First(t, tr, room, ""); err != nil || !first.AfterGap {
		t.Errorf("got %+v and %v", first, err)
	}
}

// The reader's page and the sender's flight each take longer than any limit, and
// the reader's other requests wait behind the page.
func TestSlowLink(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		size := 240_000
		if os.Getenv("SAMEPAGE_LARGEST") != "" {
			size = 1<<20 + 1000
		}
		want := tt.Packets("large", 1, size)
		slow, relay := srv.Over(t, testservers.WorstLink)
		up, down := tt.NewRoom(), tt.NewRoom()
		tt.Publish(t, tt.Open(t, srv.Dial(t), down, create), want...)
		tt.Open(t, srv.Dial(t), up, create)

		sent := make(chan error, 1)
		sender := slow.Dial(t)
		go func() {
			s, err := sender.Open(t.Context(), up, transport.Options{})
			if err == nil {
				err = s.Publish(t.Context(), want)
			}
			sent <- err
		}()
		reader := tt.Open(t, slow.Dial(t), down, transport.Options{})
		must(t, reader.Publish(t.Context(), [][]byte{[]byte("behind the page")}))
		tt.Expect(t, tt.Read(t, reader, 2)[:1], want)
		must(t, <-sent)
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, srv.Dial(t), up, transport.Options{})), want)
		if n := relay.Connections(); n != 2 {
			t.Errorf("%d connections were made", n)
		}
	})
}
