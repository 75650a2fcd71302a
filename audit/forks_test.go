package audit_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

func wantFork(t testing.TB, report *audit.Report, position wire.Position, kind string, sides ...string) {
	t.Helper()
	var got []string
	for _, side := range report.Fork.Sides {
		got = append(got, fmt.Sprint(slices.Sorted(slices.Values(side.Members))))
	}
	if slices.Sort(got); report.Fork.Position != position || report.Fork.Kind != kind || !slices.Equal(got, sides) {
		t.Fatalf("want %s at %d between %v, got %s", kind, position, sides, text(t, report))
	}
}

func TestSwapped(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	r.swap(alice, bob, carol)
	report := expect(t, chain.Forked, alice.export(), bob.export(), carol.export())
	wantFork(t, report, 10, "swapped", "[alice bob]", "[carol]")
	contains(t, report.Fork.Explanation, "from alice", "from bob", "the other way round")
	wantFork(t, expect(t, chain.Forked, alice.export()), 10, "unknown", "[alice bob]", "[carol]")
}

func TestMissing(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	carol.hidden[alice.post("one")] = true
	r.settle()
	contains(t, text(t, expect(t, chain.Unconfirmed, alice.export(), carol.export())), "carol has not acked position 10")
	contains(t, expect(t, chain.Unconfirmed, carol.export()).Summary, "has signed for position 10, which carol was not shown")
	bob.say("two")
	report := expect(t, chain.Forked, carol.export(), alice.export())
	wantFork(t, report, 10, "missing", "[alice bob]", "[carol]")
	contains(t, report.Fork.Explanation, "alice was shown message", "and carol was not")
}

func TestReplacedWithNoClaimCrossing(t *testing.T) {
	r := newRoom(t, "")
	alice, _, carol := r.trio()
	carol.splitOff()
	alice.say("one")
	expect(t, chain.Unconfirmed, alice.export(), carol.export())
	carol.say("two")
	report := expect(t, chain.Forked, alice.export(), carol.export())
	wantFork(t, report, 10, "replaced", "[alice bob]", "[carol]")
	contains(t, text(t, report), "rests on the exporters' signatures")

	// Each half is consistent once it is rid of the other, but not the two together.
	alice.remove("carol")
	dave := alice.admit("dave")
	expect(t, chain.Consistent, dave.export())
	carol.say("3", "4", "5", "6")
	wantFork(t, expect(t, chain.Forked, dave.export(), carol.export()), 12, "unknown", "[alice bob dave]", "[carol]")
}

func TestHalvesThatDoNotOverlap(t *testing.T) {
	for want, partWith := range map[string]func(m *member, other string){
		"cannot lead up to it": (*member).remove,
		"different recoveries": func(m *member, other string) { m.do(m.Recover(m.room.now, []string{other})) },
	} {
		t.Run(want, func(t *testing.T) {
			alice := newRoom(t, "").found("alice")
			bob := alice.admit("bob")
			bob.splitOff()
			partWith(alice, "bob")
			partWith(bob, "alice")
			bob.say("1", "2", "3", "4")
			bob.prune()
			expect(t, chain.Consistent, alice.export())
			expect(t, chain.Consistent, bob.export())
			contains(t, expect(t, chain.Unconfirmed, alice.export(), bob.export()).Summary, want)
		})
	}
}

func TestRollback(t *testing.T) {
	r := newRoom(t, "")
	alice, _, carol := r.trio()
	settled := carol.records()
	rollback := journal.Record{Type: journal.TypeRollback, Position: 9}
	contains(t, expect(t, chain.Unconfirmed, alice.export(), carol.sign(append(settled, rollback))).Summary, "server had lost")

	carol.splitOff()
	alice.say("one")
	carol.say("two")
	rollback.Position = 10
	wantFork(t, expect(t, chain.Forked, alice.export(), carol.sign(append(carol.records(), rollback))), 10, "rolled_back", "[alice bob]", "[carol]")
}

func TestAGapExcusesADifferenceOnlyInProtocol1(t *testing.T) {
	withGap := func(r *room) [][]byte {
		alice, _, carol := r.trio()
		settled := len(carol.records())
		carol.splitOff()
		alice.say("one")
		carol.say("two")
		return [][]byte{alice.export(), carol.sign(slices.Insert(carol.records(), settled, journal.Record{Type: journal.TypeGap}))}
	}
	expect(t, chain.Forked, withGap(newRoom(t, ""))...)
	report := expect(t, chain.Unconfirmed, withGap(oldRoom(t))...)
	if contains(t, report.Summary, "hole in the server's history"); report.Fork != nil {
		t.Fatal(text(t, report))
	}
}

func TestDoubtEndedByARemovalIsNoFork(t *testing.T) {
	alice := oldRoom(t).found("alice")
	bob := alice.admit("bob")
	settled := len(alice.records())
	alice.splitOff()
	bob.say("this expires before alice is back")
	alice.remove("bob")
	doubting := alice.sign(slices.Insert(alice.records(), settled, journal.Record{Type: journal.TypeGap}))
	expect(t, chain.Consistent, doubting)
	contains(t, expect(t, chain.Unconfirmed, doubting, bob.export()).Summary, "hole in the server's history")
	expect(t, chain.Forked, alice.export(), bob.export())
}

func TestRecoveredRoomShowsForkAndRecovery(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	before := carol.export()
	r.swap(alice, bob, carol)
	halted, evidence := carol.export(), evidenceFile(t, *carol.Evidence())
	bob.do(bob.Recover(r.now, nil))
	carol.say("again")

	report := expect(t, chain.Consistent, alice.export(), carol.export(), before, evidence)
	wantFork(t, report, 10, "swapped", "[alice bob]", "[carol]")
	if got := report.Recoveries; !report.Fork.Recovered || len(got) != 1 || got[0].By != "alice" || got[0].Abandoned["carol"] != 2 || len(got[0].Abandoned) != 1 {
		t.Fatal(text(t, report))
	}
	contains(t, text(t, expect(t, chain.Consistent, bob.export())), "Fork at position 10, since recovered", "Recovery at position 12")
	expect(t, chain.Forked, alice.export(), halted)
}

func TestRecoveryWithheldFromThoseLeftOut(t *testing.T) {
	alice := newRoom(t, "").found("alice")
	bob := alice.admit("bob")
	bob.splitOff()
	alice.do(alice.Recover(alice.room.now, []string{"bob"}))
	expect(t, chain.Consistent, alice.export(), bob.export()) // he may just have exported earlier
	bob.say("anyone there?")
	contains(t, expect(t, chain.Unconfirmed, alice.export(), bob.export()).Summary, "bob has not been shown that recovery")
}

func TestRow4ForkedMemberIsAddedAgain(t *testing.T) {
	r := newRoom(t, "")
	alice, _, carol := r.trio()
	carol.splitOff()
	alice.say("one")
	carol.say("two")
	claim, err := alice.Claim()
	ok(t, err)
	carol.Witness(r.now, claim)
	carol.do(nil)
	expect(t, chain.Forked, carol.export())

	alice.remove("carol")
	carol = alice.admitInto(carol, "carol")
	if report := expect(t, chain.Consistent, carol.export()); report.Fork == nil || !report.Fork.Recovered {
		t.Fatal(text(t, report))
	}
}

func TestUnchainedMessagesThatDiffer(t *testing.T) {
	r := newRoom(t, membership.OrderMembership)
	alice, bob, carol := r.trio()
	kv, _ := carol.Journal()
	var backup journal.Memory
	ok(t, backup.Commit(kv.(*journal.Memory).Writes()))
	n, err := node.Load(&backup, config)
	ok(t, err)
	bob.splitOff()
	twin := r.add(n, bob.server, carol.read-1)
	carol.say("yes")
	twin.say("no")
	contains(t, expect(t, chain.Unconfirmed, alice.export(), bob.export()).Summary, "hold different messages as number 1 from carol")
}

func TestWholeHistoryKeepsARecoveredFork(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	whole := audit.Options{WholeHistory: true}
	if report := run(t, whole, alice.export()); report.Verdict != chain.Consistent {
		t.Fatal(text(t, report))
	}
	r.swap(alice, bob, carol)
	bob.do(bob.Recover(r.now, nil))
	contains(t, expect(t, chain.Consistent, bob.export()).Summary, "fork")
	if report := run(t, whole, bob.export()); report.Verdict != chain.Forked {
		t.Fatal(text(t, report))
	}
}
