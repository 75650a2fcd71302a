//go:build integration

package xmpp_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/conform"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/xmpp"
)

type edits = []testservers.Edit

// onBoth runs a test on each server, with its configuration edited.
func onBoth(t *testing.T, prosody, ejabberd edits, test func(*testing.T, *testservers.Server)) {
	t.Parallel()
	t.Run("prosody", func(t *testing.T) {
		t.Parallel()
		test(t, testservers.Prosody(t, prosody...))
	})
	t.Run("ejabberd", func(t *testing.T) {
		t.Parallel()
		test(t, testservers.Ejabberd(t, ejabberd...))
	})
}

func options(srv *testservers.Server) xmpp.Options {
	return xmpp.Options{JID: srv.User, Password: srv.Password, CAFile: srv.CAFile}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestConformance(t *testing.T) {
	onBoth(t, prosodyPlugins("expire"), nil, func(t *testing.T, srv *testservers.Server) {
		if strings.HasSuffix(t.Name(), "ejabberd") {
			conform.Run(t, srv, nil)
			return
		}
		conform.Run(t, srv, func(room transport.Room, keep int) error { return expire(t, srv, room, keep) })
	})
}

func TestRefusals(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		for words, change := range map[string]func(*xmpp.Options){
			"rejected the credentials": func(o *xmpp.Options) { o.Password = "hunter2" },
			"is not trusted":           func(o *xmpp.Options) { o.CAFile = "" },
			"does not serve":           func(o *xmpp.Options) { o.JID = "samepage@other.localhost" },
			"without TLS":              func(o *xmpp.Options) { o.CAFile, o.Plaintext = "", true },
		} {
			opts := options(srv)
			change(&opts)
			tt.ExpectError(t, openError(t, srv.URL, opts), transport.ErrRefused, words)
		}
		for _, service := range []string{"localhost", "other.localhost"} {
			tt.ExpectError(t, openError(t, "xmpp://"+srv.Addr()+"/"+service, options(srv)), transport.ErrRefused, "URL")
		}
	})
}

func TestPlaintextIsOptIn(t *testing.T) {
	onBoth(t,
		edits{{Old: `"tls", `}, {Old: "authentication", New: "c2s_require_encryption = false\nauthentication"}},
		edits{{Old: "starttls_required: true, "}},
		func(t *testing.T, srv *testservers.Server) {
			tt.ExpectError(t, openError(t, srv.URL, options(srv)), transport.ErrRefused, "does not offer TLS")
			must(t, openError(t, srv.URL, xmpp.Options{JID: srv.User, Password: srv.Password, Plaintext: true}))
		})
}

func TestServerWithNoArchive(t *testing.T) {
	onBoth(t, edits{{Old: `"muc_mam"`}}, edits{{Old: "  mod_mam: {db_type: sql}\n"}}, func(t *testing.T, srv *testservers.Server) {
		tr, room := srv.Dial(t), tt.NewRoom()
		_, err := tr.Open(tt.Context(t), room, create)
		tt.ExpectError(t, err, transport.ErrRefused, "not archiving")
		_, err = tr.Open(tt.Context(t), room, transport.Options{})
		tt.ExpectError(t, err, transport.ErrNoRoom, string(room))
	})
}

func TestArchiveTurnedOffInMidConversation(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		tr, room := srv.Dial(t), tt.NewRoom()
		s := tt.Open(t, tr, room, create)
		field := "muc#roomconfig_enablearchiving"
		if strings.HasSuffix(t.Name(), "ejabberd") {
			field = "mam"
		}
		must(t, xmpp.Configure(tt.Context(t), s, field, "0"))
		tt.ExpectError(t, s.Publish(tt.Context(t), tt.Packets("alice", 1, 100)), transport.ErrRefused, "not archiving")
		_, err := srv.Dial(t).Open(tt.Context(t), room, transport.Options{})
		tt.ExpectError(t, err, transport.ErrRefused, "not archiving")
	})
}

func TestExpiredCursor(t *testing.T) {
	t.Parallel()
	srv := testservers.Prosody(t, testservers.Edit{Old: `storage = { muc_log = "sql" }`, New: "storage_archive_item_limit = 20"})
	tr, room := srv.Dial(t), tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	tt.CatchUp(t, s)
	want := tt.Packets("alice", 30, 100)
	tt.Publish(t, s, want...)
	live := tt.Read(t, s, len(want))
	kept := tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{}))
	oldest := len(want) - len(kept)
	tt.Expect(t, kept, want[oldest:])
	tt.Expect(t, tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{From: live[oldest].Cursor})), want[oldest:])
	_, err := tt.First(t, tr, room, live[oldest-1].Cursor)
	tt.ExpectError(t, err, transport.ErrNoCursor, "expired")
}

// The servers' own stores and rate limits, and small stanza limits.
func TestStockSettings(t *testing.T) {
	onBoth(t,
		edits{
			{Old: `storage = { muc_log = "sql" }`, New: `c2s_stanza_size_limit = 10000` + "\n" + `limits = { c2s = { rate = "10kb/s" } }`},
			{Old: `"disco"`, New: `"disco", "limits"`}, {Old: `muc_log_expires_after = "never"`},
			{Old: "max_archive_query_results = 250"}, {Old: "muc_tombstones = false"}, {Old: "network_settings = { nagle = false }"},
		},
		edits{
			{Old: "{db_type: sql}", New: "{}"}, {Old: "262144", New: "32768, shaper: c2s_shaper"},
			{Old: "shaper_rules:", New: "shaper:\n  normal: {rate: 3000, burst_size: 20000}\nshaper_rules:\n  c2s_shaper: normal"},
		},
		func(t *testing.T, srv *testservers.Server) {
			tr, room := srv.Dial(t), tt.NewRoom()
			s := tt.Open(t, tr, room, create)
			want := slices.Concat(tt.Packets("large", 1, 33<<10), tt.Packets("small", 55, 20))
			tt.Publish(t, s, want...)
			live := tt.Read(t, s, len(want))
			tt.Expect(t, live, want)
			tt.Expect(t, tt.CatchUp(t, tt.Open(t, srv.Dial(t), room, transport.Options{From: live[0].Cursor})), want)
			must(t, tr.Remove(tt.Context(t), room))
			_, err := tr.Open(tt.Context(t), room, transport.Options{})
			tt.ExpectError(t, err, transport.ErrNoRoom, string(room))
		})
}

// Live readers and later ones must agree, whatever others say in the room.
func TestRow19ChatForgeriesAndReusedMessageIDs(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		const store, noStore = "<store xmlns='urn:xmpp:hints'/>", "<no-store xmlns='urn:xmpp:hints'/>"
		room := tt.NewRoom()
		reader := tt.Open(t, srv.Dial(t), room, create)
		tt.CatchUp(t, reader)
		bob, outsider := tt.Open(t, srv.Dial(t), room, create), tt.Open(t, srv.Dial(t), room, create)
		say := func(who transport.Stream, content string) {
			must(t, xmpp.Say(tt.Context(t), who, "id='same'", content+"<origin-id xmlns='urn:xmpp:sid:0' id='same'/>"))
		}
		small := func(text string) string { return xmpp.Fragments("p", []byte(text))[0] }
		large := tt.Packets("large", 2, 15<<10)
		genuine, forged := xmpp.Fragments("big", large[0]), xmpp.Fragments("big", large[1])
		forgedID := fmt.Sprintf("<stanza-id xmlns='urn:xmpp:sid:0' by='%s@rooms.localhost' id='1'/>", room)

		say(bob, genuine[0]+store)
		say(outsider, "<body>hello, what is this room?</body>")
		say(outsider, small("no hint, so not archived"))
		say(outsider, small("asks not to be archived")+noStore)
		say(outsider, small("pretends to be archived")+noStore+forgedID)
		say(outsider, forged[1]+store)
		say(outsider, small("one")+store+forgedID)
		say(bob, genuine[1]+store)
		say(outsider, forged[2]+store)
		say(outsider, small("two")+store+"<x xmlns='http://etherx.jabber.org/streams'/>")
		say(outsider, xmpp.Fragments("dies", large[1])[0]+store)
		say(bob, genuine[2]+store)
		say(bob, small("two")+store)

		want := [][]byte{[]byte("one"), []byte("two"), large[0], []byte("two")}
		live := tt.Read(t, reader, len(want))
		tt.Expect(t, live, want)
		for i, e := range live {
			tt.Expect(t, tt.CatchUp(t, tt.Open(t, srv.Dial(t), room, transport.Options{From: e.Cursor})), want[i:])
		}
	})
}

func TestRow18SilentlyDroppedFromTheRoom(t *testing.T) {
	onBoth(t, nil, nil, func(t *testing.T, srv *testservers.Server) {
		tr, room := dial(t, srv.URL, options(srv)), tt.NewRoom()
		xmpp.SetTiming(tr, 50*time.Millisecond, 30*time.Second)
		s := tt.Open(t, tr, room, create)
		tt.CatchUp(t, s)
		quiet, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		if _, err := s.Next(quiet); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("pinging a room that we are in gave %v", err)
		}

		must(t, xmpp.DropSilently(tt.Context(t), s))
		want := tt.Packets("bob", 3, 100)
		tt.Publish(t, tt.Open(t, srv.Dial(t), room, transport.Options{}), want...)
		tt.ExpectError(t, tt.Failure(t, s), nil, "dropped us")
		tt.Expect(t, tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{})), want)

		// A sender finds out at once, without waiting for a ping.
		s = tt.Open(t, srv.Dial(t), room, transport.Options{})
		must(t, xmpp.DropSilently(tt.Context(t), s))
		tt.ExpectError(t, s.Publish(tt.Context(t), want), nil, "dropped us")
	})
}

func TestDeadConnectionIsNoticed(t *testing.T) {
	t.Parallel()
	srv := testservers.Prosody(t)
	relay := testservers.NewRelay(t, srv.Addr())
	tr, room := dial(t, "xmpp://"+relay.Addr+"/rooms.localhost", options(srv)), tt.NewRoom()
	xmpp.SetTiming(tr, 50*time.Millisecond, 15*time.Second) // a first answer gets a fifth of that
	s := tt.Open(t, tr, room, create)
	tt.CatchUp(t, s)
	relay.Freeze()
	tt.ExpectError(t, tt.Failure(t, s), nil, "silent")
	tt.Expect(t, tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{})), nil)
}
