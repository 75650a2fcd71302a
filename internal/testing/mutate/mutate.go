// Package mutate shows that a test can fail. It plants a fault in a copy of the
// source, and runs the test against that copy with "go test -overlay", so
// the product needs no switches for it and the checkout is never changed.
package mutate

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Edit is like a Mutant's File, Old and New.
type Edit struct{ File, Old, New string }

// Mutant is a fault, and the test that must notice it. Paths are relative to
// the module's root.
type Mutant struct {
	File string // such as "membership/apply.go"
	Old  string // must occur exactly once in File
	New  string
	Also []Edit // for a fault that takes more than one

	Package string   // such as "./membership"
	Run     string   // the -run pattern; it must not match the calling test
	Args    []string // further arguments to go test, such as -tags
	Want    string   // must occur in the failing test's output
}

// Kill fails t unless the mutant compiles and the test then fails with the
// wanted message. It returns that test's output.
func Kill(t testing.TB, m Mutant) string {
	t.Helper()
	out, err := m.kill(t.Context(), t.TempDir())
	if err != nil {
		t.Fatalf("%s: %v\n%s", m.File, err, out)
	}
	return out
}

func (m Mutant) kill(ctx context.Context, dir string) (string, error) {
	gomod, err := exec.CommandContext(ctx, "go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env: %w", err)
	}
	root := filepath.Dir(string(bytes.TrimSpace(gomod)))
	overlay, err := m.overlay(root, dir)
	if err != nil {
		return "", err
	}
	args := append([]string{"test", "-overlay", overlay, "-vet=off", "-count=1", "-run", m.Run, m.Package}, m.Args...)
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir = root
	raw, err := cmd.CombinedOutput()
	out := string(raw)
	switch {
	case err == nil:
		return out, fmt.Errorf("the mutant passes %s", m.Run)
	case strings.Contains(out, "[build failed]") || strings.Contains(out, "[setup failed]"):
		return out, fmt.Errorf("the mutant does not compile: %w", err)
	case m.Want == "" || !strings.Contains(out, "--- FAIL") || !strings.Contains(out, m.Want):
		return out, fmt.Errorf("no test failed with %q", m.Want)
	}
	return out, nil
}

// overlay writes the mutated files into dir, and returns the file that tells the
// go command to use them.
func (m Mutant) overlay(root, dir string) (string, error) {
	replace := map[string]string{}
	for i, e := range append([]Edit{{m.File, m.Old, m.New}}, m.Also...) {
		original := filepath.Join(root, filepath.FromSlash(e.File))
		raw, err := os.ReadFile(cmp.Or(replace[original], original))
		if err != nil {
			return "", err
		}
		source := strings.ReplaceAll(string(raw), "\r\n", "\n")
		if n := strings.Count(source, e.Old); n != 1 {
			return "", fmt.Errorf("%q occurs %d times, want once", e.Old, n)
		}
		replace[original] = filepath.Join(dir, fmt.Sprintf("mutant%d.go", i))
		if err := os.WriteFile(replace[original], []byte(strings.Replace(source, e.Old, e.New, 1)), 0o600); err != nil {
			return "", err
		}
	}
	plan, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return "", err
	}
	overlay := filepath.Join(dir, "overlay.json")
	return overlay, os.WriteFile(overlay, plan, 0o600)
}
