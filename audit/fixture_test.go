package audit_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/samepage-go/samepage/chain"
)

func fixture(t testing.TB, name string) []byte {
	data, err := os.ReadFile(filepath.Join("testdata", "v1", name))
	ok(t, err)
	return data
}

// Every later version must give these files these verdicts. They are written only
// when their directory is missing.
func TestFilesOfVersion1(t *testing.T) {
	dir := filepath.Join("testdata", "v1")
	if _, err := os.Stat(dir); os.IsNotExist(err) {
		r := newRoom(t, "")
		alice, bob, carol := r.trio()
		alice.say("hello")
		r.swap(alice, bob, carol)
		files := map[string][]byte{"carol.jsonl": carol.export(), "evidence.json": evidenceFile(t, *carol.Evidence())}
		bob.do(bob.Recover(r.now, nil))
		files["alice.jsonl"] = alice.export()
		ok(t, os.MkdirAll(dir, 0o755))
		for name, data := range files {
			ok(t, os.WriteFile(filepath.Join(dir, name), data, 0o644))
		}
		t.Fatal("the files were missing, and have been written anew")
	}
	if got := expect(t, chain.Consistent, fixture(t, "alice.jsonl")); got.Packets != 13 || got.Transcripts[0].Revealed != 3 || len(got.Recoveries) != 1 {
		t.Fatal(text(t, got))
	}
	wantFork(t, expect(t, chain.Forked, fixture(t, "alice.jsonl"), fixture(t, "carol.jsonl")), 11, "swapped", "[alice bob]", "[carol]")
	expect(t, chain.Forked, fixture(t, "evidence.json"))
}
