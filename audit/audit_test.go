package audit_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

func TestHonestRoom(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		alice.say("one", "twö")
		bob.say("three")
		for _, m := range []*member{bob, carol} { // they race
			_, err := m.Rekey(r.now)
			ok(r, err)
			m.flush()
		}
		r.settle()
		carol.do(carol.Leave(r.now))
		report := expect(r, chain.Consistent, alice.export(), bob.export(), carol.export())

		if got := report.Transcripts[0]; report.Packets != alice.length() || got.Revealed != 3 || got.Fingerprint != alice.fingerprint() || len(report.Notes) > 0 {
			r.Fatal(text(r, report))
		}
		var story []string
		for _, c := range report.Roster {
			story = append(story, c.Member+" "+c.Change)
		}
		for _, o := range report.Operations {
			story = append(story, fmt.Sprintf("%s %s %s %v", o.By, o.Packet, o.Op, o.Accepted))
		}
		want := []string{"alice founded", "bob added", "carol added", "carol left",
			"alice pI add true", "alice pF add true", "alice pI add true", "alice pF add true",
			"bob pI+pF rekey true", "carol pI+pF rekey false", "carol pI+pF rekey true", "alice pI+pF remove true"}
		if !slices.Equal(story, want) {
			r.Fatalf("got %q, want %q", story, want)
		}
		contains(r, text(r, report), "consistent: every member", "rejected: it does not follow the last accepted commit", bob.fingerprint())
		encoded, err := json.Marshal(report)
		ok(r, err)
		contains(r, string(encoded), `"verdict":"consistent"`, `"unacked":[]`, fmt.Sprintf(`"packets":%d,`, alice.length()))
		if strings.Contains(string(encoded), "null") || strings.Contains(string(encoded), `"fork"`) {
			r.Fatalf("%s", encoded)
		}
	})
}

func TestWhoNeverAckedWhat(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		carol.offline = true
		alice.say("one", "two")
		want := audit.Unacked{Member: "carol", From: 10, To: 11}
		if r.order == membership.OrderMembership {
			want = audit.Unacked{Member: "carol", Sender: "alice", From: 1, To: 2}
		}
		check := func(files ...[]byte) {
			r.Helper()
			if report := expect(r, chain.Unconfirmed, files...); !slices.Equal(report.Unacked, []audit.Unacked{want}) {
				r.Fatalf("got %+v, want %+v", report.Unacked, want)
			}
		}
		check(alice.export(), bob.export(), carol.export())
		alice.remove("carol")
		want.Departed = true
		check(alice.export(), bob.export(), carol.export())
		alice.say("three")
		bob.say("four")
		alice.prune()
		contains(r, expect(r, chain.Unconfirmed, alice.export()).Summary, "carol has gone without acking some message")
	})
}

func TestAcksCountAcrossTranscripts(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		alice.post("one")
		alice.step()
		early := alice.export()
		expect(r, chain.Unconfirmed, early)
		r.settle()
		expect(r, chain.Consistent, early, bob.export())

		carol.do(carol.Leave(r.now))
		bob.say("two")
		dave := alice.admit("dave")
		dave.say("three")
		expect(r, chain.Consistent, carol.export(), bob.export())
		expect(r, chain.Consistent, early, bob.export(), dave.export())
		contains(r, text(r, expect(r, chain.Consistent, carol.export(), dave.export())), "its exporter's word")
		expect(r, chain.Unconfirmed, early, dave.export()) // nothing joins these two

		alice.remove("bob")
		expect(r, chain.Unconfirmed, bob.export()) // he saw no ack of his removal
		expect(r, chain.Consistent, bob.export(), dave.export())
	})
}

func TestDifferentRooms(t *testing.T) {
	one, other := newRoom(t, "").found("alice"), newRoom(t, "").found("alice")
	_, err := audit.Run(t.Context(), inputs(one.export(), other.export()), audit.Options{})
	contains(t, fmt.Sprint(err), "different rooms", "1.jsonl", "2.jsonl", one.Room.String(), other.Room.String())
}

func TestExpectations(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, _ := r.trio()
	oldKey, oldFile := bob.fingerprint(), bob.export()
	bob.do(bob.Leave(r.now))
	bob = alice.admitInto(bob, "bob")
	genesis := alice.View().Roster.Genesis().String()
	for _, c := range []struct {
		opts audit.Options
		want string
	}{
		{audit.Options{ExpectRoom: alice.Room.String()}, "consistent"},
		{audit.Options{ExpectRoom: strings.ToUpper(genesis)}, "consistent"},
		{audit.Options{ExpectMembers: map[string]string{"alice": alice.fingerprint(), "bob": bob.fingerprint()}}, "consistent"},
		{audit.Options{ExpectRoom: wire.RoomID{1}.String()}, "invalid: 1.jsonl: it is of room"},
		{audit.Options{ExpectRoom: wire.PacketID{1}.String()}, "invalid: 1.jsonl: its room has the fingerprint " + genesis},
		{audit.Options{ExpectMembers: map[string]string{"bob": oldKey}}, `member "bob" has the key ` + bob.fingerprint()},
		{audit.Options{ExpectMembers: map[string]string{"dave": oldKey}}, `invalid: the expected member "dave" is in none`},
	} {
		contains(t, text(t, run(t, c.opts, alice.export(), oldFile, bob.export())), c.want)
	}
	for _, opts := range []audit.Options{{ExpectRoom: "kitchen"}, {ExpectMembers: map[string]string{"bob": "abc"}}} {
		_, err := audit.Run(t.Context(), inputs(oldFile), opts)
		contains(t, fmt.Sprint(err), "the room's status")
	}
}

var seeds = flag.Uint64("seeds", 4, "how many random schedules to audit")

// Members of an honest room come, go, talk, prune and export at random moments.
func TestHonestSchedules(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			r := newRoom(t, []membership.Order{membership.OrderAll, membership.OrderMembership}[seed%2])
			alice, _, _ := r.trio()
			var files [][]byte
			for step := range 50 {
				m := r.members[random.IntN(len(r.members))]
				if m.CanSend(r.now, 1) != nil {
					continue
				}
				switch choice := random.IntN(24); {
				case choice < 7:
					m.post("text")
				case choice < 15:
					m.step()
				case choice < 17:
					r.settle()
				case choice == 17:
					_, _ = m.Rekey(r.now)
				case choice == 18:
					r.settle()
					alice.admit(fmt.Sprint("guest", step))
				case choice == 19 && m != alice:
					ok(t, m.Leave(r.now))
				case choice == 20 && m != alice:
					m.prune()
				case choice == 21 && m != alice && seed%8 < 2:
					_, _ = alice.Remove(r.now, m.Name)
				}
				m.flush()
				if random.IntN(3) > 0 {
					continue
				}
				files = append(files, m.export())
				if report := run(t, audit.Options{}, m.export()); report.Verdict != m.Verdict() {
					t.Fatalf("%s says %s, and its transcript %s", m.Name, m.Verdict(), text(t, report))
				}
				if report := run(t, audit.Options{HTML: true}, files[random.IntN(len(files))], m.export()); report.Fork != nil || report.Invalid != nil {
					t.Fatal(text(t, report))
				}
			}
			r.settle()
			for _, m := range r.members {
				files = append(files, m.export())
			}
			expect(t, alice.Verdict(), files...)
		})
	}
}
