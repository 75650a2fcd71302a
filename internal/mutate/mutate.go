// Package mutate shows that a test can fail. It plants a fault in a copy of one
// source file, and runs the test against that copy with "go test -overlay", so
// the product needs no switches for it and the checkout is never changed.
package mutate

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Mutant is a fault, and the test that must notice it. Paths are relative to
// the module's root.
type Mutant struct {
	File string // such as "membership/apply.go"
	Old  string // must occur exactly once in File
	New  string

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

// overlay writes the mutated file into dir, and returns the file that tells the
// go command to use it.
func (m Mutant) overlay(root, dir string) (string, error) {
	original := filepath.Join(root, filepath.FromSlash(m.File))
	raw, err := os.ReadFile(original)
	if err != nil {
		return "", err
	}
	source := strings.ReplaceAll(string(raw), "\r\n", "\n")
	if n := strings.Count(source, m.Old); n != 1 {
		return "", fmt.Errorf("%q occurs %d times, want once", m.Old, n)
	}
	mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	if err := os.WriteFile(mutant, []byte(strings.Replace(source, m.Old, m.New, 1)), 0o600); err != nil {
		return "", err
	}
	plan, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: mutant}})
	if err != nil {
		return "", err
	}
	return overlay, os.WriteFile(overlay, plan, 0o600)
}
