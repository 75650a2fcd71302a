package fault_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

const room transport.Room = "00000000-0000-4000-8000-000000000001"

var signer = ed25519.NewKeyFromSeed([]byte("a seed of thirty-two bytes, no l"))

// packets makes one from each word: m1 is a message, p1 a pI, and a1 an ack.
func packets(t *testing.T, words string) (raw [][]byte) {
	for word := range strings.FieldsSeq(words) {
		kind := map[byte]wire.Kind{'m': wire.Message, 'p': wire.Initial, 'a': wire.Ack}[word[0]]
		p, err := wire.Sign(signer, wire.Envelope(wire.Header{Kind: kind, Sender: 1, Counter: 1}, nil), []byte(word))
		noError(t, err)
		raw = append(raw, p.Raw)
	}
	return raw
}

func word(e transport.Entry) string {
	if p, err := wire.Parse(e.Data); err == nil && p.Verify(wire.PublicKey(signer)) {
		return string(p.Body)
	}
	return "junk"
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// reader is a stream, and all that it has delivered.
type reader struct {
	transport.Stream
	t       *testing.T
	ctx     context.Context
	entries []transport.Entry
	checked int
}

func open(t *testing.T, server transport.Transport, from transport.Cursor) *reader {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	stream, err := server.Open(ctx, room, transport.Options{From: from, Create: true})
	noError(t, err)
	t.Cleanup(func() { _ = stream.Close() })
	return &reader{Stream: stream, t: t, ctx: ctx}
}

func (r *reader) send(words string) {
	r.t.Helper()
	noError(r.t, r.Publish(r.ctx, packets(r.t, words)))
}

// expect requires these to be the next entries.
func (r *reader) expect(words string) {
	r.t.Helper()
	want := strings.Fields(words)
	for len(r.entries) < r.checked+len(want) {
		batch, err := r.Next(r.ctx)
		noError(r.t, err)
		r.entries = append(r.entries, batch.Entries...)
	}
	var got []string
	for _, e := range r.entries[r.checked : r.checked+len(want)] {
		got = append(got, word(e))
	}
	if r.checked += len(want); !slices.Equal(got, want) {
		r.t.Fatalf("was shown %v, want %v", got, want)
	}
}

func (r *reader) cursor() transport.Cursor { return r.entries[r.checked-1].Cursor }

func acted(f *fault.Injector) bool {
	select {
	case <-f.Acted():
		return true
	default:
		return false
	}
}

// scene has an honest reader and a victim that have both read m0 and p0, and
// then arms the fault.
func scene(t *testing.T, kind fault.Kind, order membership.Order) (f *fault.Injector, wrapped transport.Transport, honest, victim *reader) {
	server := testservers.Embedded(t)
	f = fault.New(kind, order)
	wrapped = f.Wrap(server.Dial(t))
	honest, victim = open(t, server.Dial(t), ""), open(t, wrapped, "")
	honest.send("m0 p0")
	honest.expect("m0 p0")
	victim.expect("m0 p0")
	if acted(f) {
		t.Fatal("the fault acted before it was armed")
	}
	f.Arm()
	return f, wrapped, honest, victim
}

func TestSwapAndDropAimAtNewChainedPacketsAndKeepTheirStory(t *testing.T) {
	const sent = "p0 a1 m1 m1 p1 a2 m2 p1 p2 a3" // p0 is a resend
	for _, c := range []struct {
		kind  fault.Kind
		order membership.Order
		want  string
	}{
		{fault.Swap, membership.OrderAll, "p0 a1 p1 m1 m1 a2 m2 p1 p2 a3"},
		{fault.Swap, membership.OrderMembership, "p0 a1 m1 m1 p2 a2 m2 p1 p1 a3"},
		{fault.Drop, membership.OrderAll, "p0 a1 p1 a2 m2 p1 p2 a3"},
		{fault.Drop, membership.OrderMembership, "p0 a1 m1 m1 a2 m2 p2 a3"},
	} {
		t.Run(fmt.Sprint(c.kind, "/", c.order), func(t *testing.T) {
			f, wrapped, honest, victim := scene(t, c.kind, c.order)
			honest.send(sent)
			honest.expect(sent)
			victim.expect(c.want)
			if !acted(f) {
				t.Error("the fault does not say that it acted")
			}
			noError(t, victim.Close())
			all := strings.Fields("m0 p0 " + c.want)
			for i, e := range victim.entries {
				open(t, wrapped, e.Cursor).expect(strings.Join(all[i:], " "))
			}
		})
	}
}

func TestSwapGoesOnAfterAStreamEndsHalfway(t *testing.T) {
	f, wrapped, honest, victim := scene(t, fault.Swap, "")
	honest.send("a1 m1")
	victim.expect("a1")
	noError(t, victim.Close())
	if acted(f) {
		t.Error("one packet is no swap")
	}
	again := open(t, wrapped, victim.cursor())
	honest.send("m2")
	again.expect("a1 m2 m1")
}

func TestForkGivesEachSideItsOwnPackets(t *testing.T) {
	f, wrapped, honest, victim := scene(t, fault.Fork, "")
	victim.send("m1 a1")
	victim.expect("m1 a1")
	if acted(f) {
		t.Error("one branch is no fork")
	}
	honest.send("m2")
	honest.expect("m2")
	go func() { // the victim has to be reading
		select {
		case <-f.Acted():
			_ = victim.Publish(victim.ctx, packets(t, "m3"))
		case <-victim.ctx.Done():
		}
	}()
	victim.expect("m3")
	noError(t, victim.Close())
	open(t, wrapped, "").expect("m0 p0 m1 a1 m3")
	open(t, wrapped, victim.entries[3].Cursor).expect("a1 m3")
	honest.send("m4")
	honest.expect("m4")
}

func TestRollbackLosesAnEchoedPacketForGood(t *testing.T) {
	f, wrapped, honest, victim := scene(t, fault.Rollback, membership.OrderMembership)
	victim.send("p0 m1")
	victim.expect("p0 m1")
	victim.send("p1")
	victim.expect("p1")
	if _, err := victim.Next(victim.ctx); err == nil || !acted(f) {
		t.Fatalf("after the echo: error %v, acted %t", err, acted(f))
	}
	resumed := open(t, wrapped, victim.cursor())
	if resumed.expect("m1"); resumed.cursor() != victim.cursor() {
		t.Fatalf("resumed at %q, not at the lost packet's %q", resumed.cursor(), victim.cursor())
	}
	again := open(t, wrapped, "")
	again.send("p1 p2")
	again.expect("m0 p0 p0 m1 p2")
	honest.expect("p0 m1 p2")
}

func TestExpiriesTakeAwayEveryCursor(t *testing.T) {
	for kind, story := range map[fault.Kind][2]string{fault.Expiry: {"a1 m1", "a1"}, fault.SwapExpiry: {"a1 m1 m2", "a1 m2 m1"}} {
		sent, shown := story[0], story[1]
		t.Run(string(kind), func(t *testing.T) {
			f, wrapped, honest, victim := scene(t, kind, "")
			honest.send(sent)
			victim.expect(shown)
			if batch, err := victim.Next(victim.ctx); err == nil || !acted(f) {
				t.Fatalf("got %v, error %v, acted %t", batch, err, acted(f))
			}
			for _, e := range victim.entries {
				if _, err := wrapped.Open(t.Context(), room, transport.Options{From: e.Cursor}); !errors.Is(err, transport.ErrNoCursor) {
					t.Errorf("opening at %s: %v", word(e), err)
				}
			}
			honest.send("m3")
			again := open(t, wrapped, "")
			again.expect("m3")
			open(t, wrapped, again.cursor()).expect("m3")
		})
	}
}

func TestHarmlessFaultsKeepEveryPacketAndItsPlace(t *testing.T) {
	for kind, want := range map[fault.Kind]string{
		fault.Duplicate: "p1 p1 p2 p1 p2",
		fault.Inject:    strings.Repeat("junk ", 6) + "p1 " + strings.Repeat("junk ", 6) + "p2",
		fault.Delay:     "p1 p2",
	} {
		t.Run(string(kind), func(t *testing.T) {
			f, wrapped, honest, victim := scene(t, kind, "")
			began := time.Now()
			honest.send("p1 p2")
			victim.expect(want)
			if took := time.Since(began); kind == fault.Delay && took < fault.Lag {
				t.Errorf("the packets came after only %s", took)
			}
			if !acted(f) {
				t.Error("the fault does not say that it acted")
			}
			open(t, wrapped, victim.cursor()).expect("p2")
		})
	}
}

func TestEveryKindHasAStory(t *testing.T) {
	for _, kind := range fault.Kinds {
		if story := kind.Story("bob"); !strings.Contains(story, " bob") || strings.Contains(story, "%") {
			t.Errorf("%s: %q", kind, story)
		}
	}
}
