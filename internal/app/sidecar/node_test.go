//go:build integration

package sidecar

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/check"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func output(t *testing.T, cmd *exec.Cmd) []byte {
	t.Helper()
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	ok(t, err)
	return out
}

// node runs a script from testdata, where `npm ci` has put ts-mls.
func node(t *testing.T, script string, args ...string) []byte {
	t.Helper()
	source, err := os.ReadFile(filepath.Join("testdata", script))
	ok(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "node", append([]string{"--input-type=module", "-"}, args...)...)
	cmd.Dir, cmd.Stdin = "../../crypto/mls/testdata/interop", bytes.NewReader(source)
	return output(t, cmd)
}

type outcome struct {
	Name, Epoch, Evidence string
	Applied               []string
	Verdict               chain.Verdict
	Alerts                []check.Alert
}

func TestATSMLSGroup(t *testing.T) {
	samepage := filepath.Join(t.TempDir(), "samepage")
	output(t, exec.Command("go", "build", "-ldflags=-w", "-o", samepage, "../../../cmd/samepage"))
	race := func(t *testing.T, relay string) (members [3]outcome) {
		lines := json.NewDecoder(bytes.NewReader(node(t, "group.mjs", samepage, relay)))
		for i := range members {
			ok(t, lines.Decode(&members[i]))
		}
		return members
	}

	t.Run("settles racing commits alike", func(t *testing.T) {
		members := race(t, "honest")
		for _, m := range members {
			bothLanded := slices.Equal(slices.Sorted(slices.Values(m.Applied)), []string{"alice", "bob"})
			if m.Verdict != chain.Consistent || m.Epoch != members[0].Epoch || !slices.Equal(m.Applied, members[0].Applied) || !bothLanded {
				t.Fatalf("%+v", members)
			}
		}
	})

	t.Run("catches a relay that swaps them", func(t *testing.T) {
		for _, m := range race(t, "swap") {
			if m.Verdict != chain.Forked || m.Alerts[0].Type != check.Fork || (m.Name == "carol") == (m.Alerts[0].Member == "carol") {
				t.Fatalf("%+v", m)
			}
			report, err := audit.Run(t.Context(), []audit.Input{{Name: m.Name, Reader: strings.NewReader(m.Evidence)}}, audit.Options{})
			ok(t, err)
			if report.Verdict != chain.Forked {
				t.Fatalf("the audit of %s's evidence says %s", m.Name, report.Summary)
			}
		}
	})
}

func TestThePortGivesTheClaimVectors(t *testing.T) {
	want, err := os.ReadFile("../../../check/testdata/claims.json")
	ok(t, err)
	if got := node(t, "vectors.mjs"); !bytes.Equal(got, want) {
		t.Fatalf("%s", got)
	}
}

func TestPackageCheckRunsAsWebAssembly(t *testing.T) {
	root := strings.TrimSpace(string(output(t, exec.Command("go", "env", "GOROOT"))))
	cmd := exec.Command("go", "test", "-vet=off", "-exec", filepath.Join(root, "lib", "wasm", "go_js_wasm_exec"), "../../../check/example_test.go")
	// The loader has little room for the environment.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool {
		return !strings.HasPrefix(v, "GO") && !strings.HasPrefix(v, "PATH=") && !strings.HasPrefix(v, "HOME=")
	}), "GOOS=js", "GOARCH=wasm")
	if out := output(t, cmd); !bytes.HasPrefix(out, []byte("ok")) {
		t.Fatalf("%s", out)
	}
}
