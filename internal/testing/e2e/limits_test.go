//go:build unix && integration

package e2e

import (
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

// duo returns two members of a new room. Only alice has her `run` up.
func duo(t *testing.T, s *testservers.Server, flags ...string) (alice, bob *member) {
	t.Helper()
	alice = newMember(t, "alice", s.Env()...)
	alice.create(s.URL, flags...)
	alice.run()
	return alice, alice.admit("bob")
}

// operator reaches a NATS server as the person who runs it would.
func operator(t *testing.T, s *testservers.Server) jetstream.JetStream {
	t.Helper()
	nc, err := natsgo.Connect(s.URL, natsgo.UserInfo(s.User, s.Password))
	check(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	check(t, err)
	return js
}

// reconfigure changes the settings of a room's stream.
func reconfigure(t *testing.T, s *testservers.Server, room samepage.RoomID, change func(*jetstream.StreamConfig)) {
	t.Helper()
	js := operator(t, s)
	stream, err := js.Stream(t.Context(), "samepage-"+room.String())
	check(t, err)
	config := stream.CachedInfo().Config
	change(&config)
	_, err = js.UpdateStream(t.Context(), config)
	check(t, err)
}

// expectStored checks how many packets of at least some size the server holds.
func expectStored(t *testing.T, s *testservers.Server, room samepage.RoomID, size, want int) {
	t.Helper()
	got := 0
	for _, e := range streamtest.CatchUp(t, streamtest.Open(t, s.Dial(t), transport.Room(room.String()), transport.Options{})) {
		if len(e.Data) >= size {
			got++
		}
	}
	if got != want {
		t.Errorf("the server holds %d packets of %d bytes or more, want %d", got, size, want)
	}
}

// failsAlone has alice send a text that the server will not take, and the room go on.
func failsAlone(t *testing.T, alice, bob *member, text string) {
	t.Helper()
	alice.feed(text, "send", "-").fails(2, "too large for the server")
	alice.do("send", "after")
	alice.do("rekey")
	bob.hasTexts("after")
	settle(t, alice, bob)

	alice.daemon.stop()
	alice.hasTexts(text, "after")
	if log := alice.log(); log[0].Failed == "" || log[0].FullyAcked || !log[1].FullyAcked {
		t.Errorf("the first must have failed, and the second be acked: %.80v", log)
	}
	if !strings.Contains(alice.do("log"), "FAILED") {
		t.Error("log does not say that a message failed")
	}
	alice.do("send", "after a restart")
	bob.hasTexts("after", "after a restart")
	alice.run()
	settle(t, alice, bob)
	audit(t, 0, alice, bob)
}

func TestRow22ALoweredLimitFailsOneMessage(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"all", "membership"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			s := testservers.Embedded(t)
			alice, bob := duo(t, s, "--order", order)
			room, large := alice.status().Room, strings.Repeat("x", 100_000)
			reconfigure(t, s, room, func(c *jetstream.StreamConfig) { c.MaxMsgSize = 64 << 10 })
			failsAlone(t, alice, bob, large)

			// The error advises raising the limit, which must work while `run` is up.
			alice.feed(large, "send", "-").fails(2, "raise the server's limit")
			reconfigure(t, s, room, func(c *jetstream.StreamConfig) { c.MaxMsgSize = -1 })
			alice.feed(large, "send", "-").exits(0)
			bob.hasTexts("after", "after a restart", large)
			bob.run()
			alice.do("leave")
		})
	}
}

// ejabberd does not refuse the stanza, but hangs up.
func TestRow22ASmallStanzaLimitFailsOneMessage(t *testing.T) {
	t.Parallel()
	alice, bob := duo(t, testservers.Ejabberd(t, testservers.Edit{Old: "262144", New: "5000"}))
	failsAlone(t, alice, bob, strings.Repeat("x", 20_000))
}

func TestRow25NothingIsResentInBulkToAnAbsentMember(t *testing.T) {
	t.Parallel()
	for name, launch := range map[string]func(testing.TB) *testservers.Server{
		"nats": testservers.Embedded,
		"prosody": func(t testing.TB) *testservers.Server {
			return testservers.Prosody(t, testservers.Edit{Old: `"disco" }`, New: `"disco", "limits" }` + "\n" + `limits = { c2s = { rate = "10kb/s" } }`})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := launch(t)
			alice, bob := duo(t, s, "--timeout", "5s")
			texts := numbered("large", 3, 80_000)
			for _, text := range texts {
				alice.feed(text, "send", "-").exits(0)
			}
			eventually(t, "bob is missed", func() bool { _, raised := alice.alert(samepage.AlertNotFullyAcked); return raised })
			bob.hasTexts(texts...)
			expectStored(t, s, settle(t, alice, bob).Room, 80_000, len(texts))
		})
	}
}

func TestRow26ARoomThatLimitsTheRateOfMessages(t *testing.T) {
	t.Parallel()
	s := testservers.Ejabberd(t, testservers.Edit{Old: "    max_users:", New: "    min_message_interval: 0.4\n    max_users:"})
	alice, bob := duo(t, s)
	up, down := append(numbered("large", 1, 20_000), "one", "two"), numbered("reply", 1, 20_000)
	alice.feed(lines(up), "send", "-").exits(0)
	bob.feed(lines(down), "send", "--wait", "-").exits(0)
	settle(t, alice, bob)
	for _, m := range []*member{alice, bob} {
		m.hasTexts(append(up, down...)...)
	}
}

func TestRow27AMessageOutlastsSeventyEpochs(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"all", "membership"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			s := testservers.Embedded(t)
			alice, bob := duo(t, s, "--order", order, "--timeout", "5s")
			far, relay := s.Over(t, testservers.Link{})
			bob.run("--server", far.URL)
			before := settle(t, alice, bob).Epoch

			relay.Freeze()
			bob.start("send", "stored").fails(2, "goes out when the room is next online")
			bob.daemon.kill()
			for range 70 {
				alice.do("rekey")
			}
			bob.run()
			eventually(t, "alice has a message", func() bool { return len(alice.log()) > 0 })
			if after := settle(t, alice, bob).Epoch; after < before+70 {
				t.Errorf("the epoch went from %d to %d", before, after)
			}
			for _, m := range []*member{alice, bob} {
				if m.hasTexts("stored"); !m.log()[0].FullyAcked {
					t.Errorf("%s has %+v", m.name, m.log())
				}
			}
			audit(t, 0, alice, bob)
		})
	}
}

func TestRows30And31AHostedAccount(t *testing.T) {
	t.Parallel()
	s := testservers.NATS(t, `jetstream { store_dir: "DIR", limits { max_request_batch: 3 } }
accounts { A { jetstream { max_bytes_required: true }, users: [{user: a, password: p}] } }`)
	s.User, s.Password = "a", "p"
	alice := newMember(t, "alice", append(s.Env(), "SAMEPAGE_NATS_MAX_BYTES=5MB")...)
	alice.create(s.URL)
	alice.run()
	bob, texts := alice.admit("bob"), numbered("line", 20, 20)
	alice.feed(lines(texts), "send", "-").exits(0)
	bob.hasTexts(texts...)
	stream, err := operator(t, s).Stream(t.Context(), "samepage-"+bob.status().Room.String())
	check(t, err)
	if size := stream.CachedInfo().Config.MaxBytes; size != 5<<20 {
		t.Errorf("max_bytes is %d", size)
	}
}

// The stream is made and can be read, and only the first packet is refused.
func TestAFailedCreateLeavesNoStream(t *testing.T) {
	t.Parallel()
	s := testservers.NATS(t, `jetstream { store_dir: "DIR" }
authorization { users: [{user: a, password: p, permissions: {publish: {deny: "samepage.*"}}}] }`)
	s.User, s.Password = "a", "p"
	// Removing the stream takes a round trip too.
	far, _ := s.Over(t, testservers.Link{RoundTrip: time.Second})
	newMember(t, "alice", s.Env()...).start("create", "--server", far.URL, "--name", "alice").fails(2, "denies this user a subject")
	names := operator(t, s).StreamNames(t.Context())
	for name := range names.Name() {
		t.Errorf("%s was left behind", name)
	}
	check(t, names.Err())
}

func TestAServerThatAnswersIsNotBlamedForAHole(t *testing.T) {
	t.Parallel()
	s := testservers.Embedded(t)
	alice, bob := duo(t, s, "--timeout", "1s")
	alice.do("send", "missed")
	room := alice.status().Room
	alice.daemon.stop()
	reconfigure(t, s, room, func(c *jetstream.StreamConfig) { c.Discard, c.MaxBytes = jetstream.DiscardOld, 1 })
	reconfigure(t, s, room, func(c *jetstream.StreamConfig) { c.MaxBytes = -1 })
	bob.start("invite").fails(2, "no member has repaired the hole")
}
