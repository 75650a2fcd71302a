package audit_test

import (
	"slices"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// watch returns a watcher that has been shown some entries.
func (m *member) watch(entries []node.Entry) *member {
	n, err := node.Watch(new(journal.Memory), config, m.room.now, m.Room)
	ok(m.room, err)
	n.Open()
	n.Receive(m.room.now, node.Batch{Entries: entries, Live: true, MaxPacket: wire.MaxPacket})
	watcher := &member{Node: n, room: m.room}
	watcher.flush()
	return watcher
}

func TestAWatchersTranscriptAloneAndWithMembers(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		early := alice.watch(*alice.server).export()
		bob.say("one", "two")
		file := alice.watch(*alice.server).export()
		report := expect(r, chain.Consistent, file)
		if !report.Transcripts[0].Observer || len(report.Members) != 3 || report.Packets != alice.length() {
			r.Fatal(text(r, report))
		}
		expect(r, chain.Consistent, file, early, alice.export(), carol.export())

		carol.offline = true
		alice.say("three")
		report = expect(r, chain.Unconfirmed, alice.watch(*alice.server).export())
		if len(report.Unacked) != 1 || report.Unacked[0].Member != "carol" {
			r.Fatal(text(r, report))
		}
	})
}

func TestWatchersOnTwoHalvesProveAFork(t *testing.T) {
	alice, bob, _ := newRoom(t, membership.OrderAll).trio()
	at := alice.length() + 1
	bob.splitOff()
	alice.say("left")
	bob.say("right")
	left, right := alice.watch(*alice.server).export(), bob.watch(*bob.server).export()
	for _, other := range [][]byte{right, bob.export()} {
		if fork := expect(t, chain.Forked, left, other).Fork; fork.Position != at || fork.Basis != "transcripts" {
			t.Errorf("%+v", fork)
		}
	}
}

func TestAForkThatOnlyAWatcherShowsIsItsWord(t *testing.T) {
	r := newRoom(t, membership.OrderAll)
	alice, bob, _ := r.trio()
	first := len(*alice.server)
	alice.post("one")
	bob.post("two")
	r.settle()
	shown := slices.Clone(*alice.server)
	shown[first], shown[first+1] = shown[first+1], shown[first]
	watcher := alice.watch(shown)
	for _, files := range [][][]byte{{watcher.export()}, {watcher.export(), alice.export(), bob.export()}} {
		report := expect(t, chain.Forked, files...)
		if report.Fork.Basis != "observer" {
			t.Errorf("%+v", report.Fork)
		}
		contains(t, report.Summary, "rests on the word of watcher "+wire.PublicKey(watcher.Signer()).Fingerprint()[:8])
	}
}

func TestAWatcherCannotPassForAMember(t *testing.T) {
	alice, _, _ := newRoom(t, membership.OrderAll).trio()
	watcher := alice.watch(*alice.server)
	refused := func(file []byte, want string) {
		t.Helper()
		contains(t, run(t, audit.Options{}, file).Summary, want)
		expect(t, chain.Invalid, file)
	}
	refused(watcher.sign(slices.Concat(alice.records(), watcher.records())), "no member has signed it")
	refused(watcher.sign(alice.records()), "not the member whose history this is")
	refused(alice.watch(nil).export(), "none of the room's history")
	watcher.Name = "alice"
	refused(watcher.export(), "no member has signed it")
}
