package check_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
)

// stored reads a file that an earlier version wrote. Never write those again.
func stored(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	ok(t, err)
	return data
}

// alice was saved after the packets a and b and a state, while bob's claim for a, b
// and c waited. The anchor is hers of that moment.
func TestAStoredCheckerAndAnchorGoOn(t *testing.T) {
	alice := &peer{t, "alice", stored(t, "alice.saved")}
	alice.says("unconfirmed [{not_fully_acked bob 1} {claim_ahead bob 3}]")
	alice.sees("c")
	alice.says("consistent []")

	carol := newPeer(t, "carol", stored(t, "alice.anchor"), "alice")
	carol.sees("c")
	carol.hears(alice.claim())
	carol.says("consistent []")

	misled := &peer{t, "alice", stored(t, "alice.saved")}
	misled.sees("x")
	misled.says("forked [{fork bob 3}]")
}

func TestStoredEvidenceStillProvesAFork(t *testing.T) {
	input := audit.Input{Name: "evidence", Reader: bytes.NewReader(stored(t, "evidence.json"))}
	report, err := audit.Run(t.Context(), []audit.Input{input}, audit.Options{})
	ok(t, err)
	if report.Verdict != chain.Forked {
		t.Errorf("the audit says %s", report.Summary)
	}
}
