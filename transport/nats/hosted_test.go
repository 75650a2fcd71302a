package nats_test

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

// talk makes a room, sends small packets, a large one and bundles through it,
// and reads them all again.
func talk(t *testing.T, tr transport.Transport) transport.Room {
	t.Helper()
	room := tt.NewRoom()
	s := tt.Open(t, tr, room, create)
	few, many := append(tt.Packets("alice", 20, 100), tt.Packets("large", 1, 200<<10)...), tt.Packets("bob", 200, 100)
	tt.Publish(t, s, few...)
	tt.Publish(t, s, many...)
	want := slices.Concat(few, many)
	live := tt.Read(t, s, len(want))
	tt.Expect(t, live, want)
	tt.Expect(t, tt.CatchUp(t, tt.Open(t, tr, room, transport.Options{From: live[1].Cursor})), want[1:])
	return room
}

// account configures a server whose guests get an account with these limits.
func account(limits string) string {
	return jetStream + "accounts { A { users: [{user: a, password: p}], jetstream: {" + limits + "} } }\nno_auth_user: a"
}

func expectNoStreams(t *testing.T, srv *testservers.Server) {
	t.Helper()
	names := operator(t, srv).StreamNames(tt.Context(t))
	for name := range names.Name() {
		t.Errorf("%s was left behind", name)
	}
	must(t, names.Err())
}

func TestHosted(t *testing.T) { testHosted(t, testservers.NATS) }

func testHosted(t *testing.T, start starter) {
	t.Parallel()
	for name, c := range map[string]struct {
		limits     string
		set, wants int64
	}{
		"SizeRequired":       {"max_bytes_required: true", 0, 256 << 20},
		"SizeGiven":          {"max_bytes_required: true", 5 << 20, 5 << 20},
		"SmallAccount":       {"max_bytes_required: true, max_file: 20MB", 0, 16 << 20},
		"SmallStreams":       {"max_bytes_required: true, disk_max_stream_bytes: 100MB", 0, 64 << 20},
		"FewConsumersAtMost": {"max_consumers: 5", 0, -1},
	} {
		t.Run(name, func(t *testing.T) {
			srv := start(t, account(c.limits))
			room := talk(t, dial(t, srv.URL, nats.Options{MaxBytes: c.set}))
			if got := streamOf(t, srv, room).CachedInfo().Config.MaxBytes; got != c.wants {
				t.Fatalf("max_bytes is %d, want %d", got, c.wants)
			}
		})
	}
	t.Run("MaxRequestBatch", func(t *testing.T) {
		talk(t, start(t, `jetstream { store_dir: "DIR", limits { max_request_batch: 3 } }`).Dial(t))
	})
	for _, denied := range []string{"CONSUMER.CREATE", "CONSUMER.MSG.NEXT"} {
		t.Run("FailedCreate/"+denied, func(t *testing.T) {
			srv := start(t, jetStream+`authorization { users: [{user: a, password: p, permissions: {publish: {deny: "$JS.API.`+denied+`.>"}}}] }`)
			srv.User, srv.Password = "a", "p"
			_, err := srv.Dial(t).Open(tt.Context(t), tt.NewRoom(), create)
			tt.ExpectError(t, err, transport.ErrRefused, denied)
			expectNoStreams(t, srv)
		})
	}
	t.Run("LeastPermissions", func(t *testing.T) { testLeastPermissions(t, start) })
	t.Run("LeafNode", func(t *testing.T) {
		port := testservers.FreeAddr(t)
		hub := start(t, `jetstream { store_dir: "DIR", domain: hub }`+"\nleafnodes { listen: "+port+" }")
		leaf := start(t, `leafnodes { remotes: [{url: "nats-leaf://`+port+`"}] }`)
		tr := dial(t, leaf.URL, nats.Options{Domain: "hub"})
		for ctx := tt.Context(t); !errors.Is(tr.Remove(ctx, tt.NewRoom()), transport.ErrNoRoom); time.Sleep(20 * time.Millisecond) {
			must(t, ctx.Err()) // The leaf node has yet to connect.
		}
		streamOf(t, hub, talk(t, tr))
		tt.ExpectError(t, openError(t, leaf.URL, nats.Options{Domain: "other"}), nil, `no JetStream domain "other"`)
	})
}

// testLeastPermissions takes the permissions from the manual, and shows that
// they suffice, that each is used, and that they protect other streams.
func testLeastPermissions(t *testing.T, start starter) {
	manual, err := os.ReadFile("../../docs/nats.md")
	must(t, err)
	permissions := regexp.MustCompile(`(?s)permissions: \{.*?\n\}`).FindString(string(manual))
	users := fmt.Sprintf("{user: root, password: p}, {user: member, password: p, %s}", permissions)
	subjects := regexp.MustCompile(`"[^"]+"`).FindAllString(permissions, -1)
	for i, subject := range subjects {
		users += fmt.Sprintf(", {user: u%d, password: p, %s}", i, strings.Replace(permissions, subject, `"unused"`, 1))
	}
	srv := start(t, jetStream+"authorization { users: ["+users+"] }")
	srv.User, srv.Password = "root", "p"
	as := func(user string) *nats.Transport { return dial(t, srv.URL, nats.Options{User: user, Password: "p"}) }

	member := as("member")
	room := talk(t, member)
	tt.Open(t, member, "claims-"+room, transport.Options{Create: true, Keep: 4})
	tt.ExpectError(t, member.Remove(tt.Context(t), room), transport.ErrRefused, "denies this user")
	js := streamOf(t, srv, room)
	if js.Purge(tt.Context(t)) == nil || js.DeleteMsg(tt.Context(t), 1) == nil {
		t.Error("a room's history can be purged or deleted from")
	}
	for i, subject := range subjects {
		s, err := as(fmt.Sprint("u", i)).Open(tt.Context(t), tt.NewRoom(), create)
		if err == nil {
			err = s.Publish(tt.Context(t), tt.Packets("alice", 1, 100))
		}
		if !errors.Is(err, transport.ErrRefused) {
			t.Errorf("without %s: %v", subject, err)
		}
	}
}

// A server gives a stream 1,000 consumers unless the stream asks for more. This
// one gives 2, which is quicker to show.
func TestMoreReadersThanTheServersDefault(t *testing.T) {
	t.Parallel()
	srv := testservers.NATS(t, `jetstream { store_dir: "DIR", limits { default_max_consumers: 2 } }`)
	tr, room := srv.Dial(t), tt.NewRoom()
	for range 3 {
		tt.Open(t, tr, room, create)
	}
	if limit := streamOf(t, srv, room).CachedInfo().Config.MaxConsumers; limit < 2*2048 {
		t.Errorf("the stream allows %d consumers", limit)
	}
	reconfigure(t, srv, room, func(c *jetstream.StreamConfig) { c.MaxConsumers = 3 })
	_, err := tr.Open(tt.Context(t), room, create)
	tt.ExpectError(t, err, transport.ErrRefused, "raise max_consumers")
	streamOf(t, srv, room) // A failed Open removes only what it made.
}

func TestLoweredLimit(t *testing.T) { testLoweredLimit(t, testservers.Embedded(t)) }

func testLoweredLimit(t *testing.T, srv *testservers.Server) {
	t.Parallel()
	const limit = 16 << 10
	for name, others := range map[string]int{"Singly": 2, "InBundles": 100} {
		t.Run(name, func(t *testing.T) {
			tr, room := srv.Dial(t), tt.NewRoom()
			s := tt.Open(t, tr, room, create)
			reconfigure(t, srv, room, func(c *jetstream.StreamConfig) { c.MaxMsgSize = limit })
			before, large := tt.Packets("before", others, 500), tt.Packets("large", 1, limit+1000)
			after := append(tt.Packets("after", others, 500), tt.Packets("largest", 1, limit)...)
			tt.ExpectError(t, s.Publish(tt.Context(t), slices.Concat(before, large, after)), transport.ErrTooLarge, "max_msg_size")
			tt.ExpectError(t, s.Publish(tt.Context(t), slices.Concat(large, before)), transport.ErrTooLarge, "max_msg_size")
			tt.Publish(t, s, after...)
			want := slices.Concat(before, after, before, after)
			tt.Expect(t, tt.Read(t, s, len(want)), want)
			if fresh := tt.Open(t, tr, room, create); s.MaxPacket() != limit || fresh.MaxPacket() != limit {
				t.Fatalf("MaxPacket is %d, and %d on a fresh stream", s.MaxPacket(), fresh.MaxPacket())
			}
			reconfigure(t, srv, room, func(c *jetstream.StreamConfig) { c.MaxMsgSize = -1 })
			tt.Publish(t, s, large...)
		})
	}
}
