package vectors

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// The published files hold every cipher suite.
func TestOtherSuitesAreLeftOut(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("SAMEPAGE_VECTORS", dir)
	file := `[{"cipher_suite": 1, "n": 1}, {"cipher_suite": 2, "n": 2}, {"n": 3}]`
	if err := os.WriteFile(filepath.Join(dir, "list.json"), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	type entry struct{ N int }
	if got, want := Load[[]entry](t, "list.json"), []entry{{1}, {3}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
