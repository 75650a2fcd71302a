//go:build unix

package e2e

import (
	"os"
	"strings"
	"testing"
)

// Every test here uses a binary from `go install`, outside the checkout.
func TestInstalledProbe(t *testing.T) {
	t.Parallel()
	temp := t.TempDir()
	if story := start(t, command(t, []string{"TMPDIR=" + temp}, "probe")).exits(0); !strings.Contains(story, "consistent") {
		t.Errorf("the story has no verdict:\n%s", story)
	}
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("probe left %v behind (%v)", left, err)
	}
}
