package audit_test

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/node"
)

var keepAs = flag.String("keep-files", "", "write this version's files to this new `directory` under testdata")

func fixture(t testing.TB, name string) []byte {
	data, err := os.ReadFile(filepath.Join("testdata", filepath.FromSlash(name)))
	ok(t, err)
	return data
}

// Every later version must give these files these verdicts.
func TestFilesOfEveryFormat(t *testing.T) {
	for _, format := range []string{"v1", "v2"} {
		t.Run(format, func(t *testing.T) {
			alice, carol := fixture(t, format+"/alice.jsonl"), fixture(t, format+"/carol.jsonl")
			if got := expect(t, chain.Consistent, alice); got.Packets != 13 || got.Transcripts[0].Revealed != 3 || len(got.Recoveries) != 1 {
				t.Fatal(text(t, got))
			}
			wantFork(t, expect(t, chain.Forked, alice, carol), 11, "swapped", "[alice bob]", "[carol]")
			expect(t, chain.Forked, fixture(t, format+"/evidence.json"))
		})
	}
	contains(t, expect(t, chain.Unconfirmed, fixture(t, "v2/paused.jsonl")).Summary, "missed nothing")
	if got := expect(t, chain.Consistent, fixture(t, "v2/repaired.jsonl"), fixture(t, "v2/watcher.jsonl")); got.Packets != 10 {
		t.Fatal(text(t, got))
	}
}

func TestKeepFiles(t *testing.T) {
	if *keepAs == "" {
		t.Skip("give -keep-files to write fixtures for a new format")
	}
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	alice.say("hello")
	r.swap(alice, bob, carol)
	files := map[string][]byte{"carol.jsonl": carol.export(), "evidence.json": evidenceFile(t, *carol.Evidence())}
	bob.do(bob.Recover(r.now, nil))
	files["alice.jsonl"] = alice.export()

	r = newRoom(t, "")
	alice, _, carol = r.trio()
	carol.offline = true
	alice.say("expired")
	carol.read, carol.offline = len(*carol.server), false
	carol.Receive(r.now, node.Batch{Gap: true})
	carol.flush()
	files["paused.jsonl"] = carol.export()
	for carol.Paused() {
		r.now = r.now.Add(time.Second)
		r.settle()
	}
	files["repaired.jsonl"], files["watcher.jsonl"] = carol.export(), alice.watch(*alice.server).export()

	dir := filepath.Join("testdata", *keepAs)
	ok(t, os.Mkdir(dir, 0o755))
	for name, data := range files {
		ok(t, os.WriteFile(filepath.Join(dir, name), data, 0o644))
	}
}
