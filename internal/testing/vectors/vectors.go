// Package vectors loads the public test vectors, which live outside the
// project: in the folder $SAMEPAGE_VECTORS, or else in ../shared/vectors.
package vectors

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// Hex is a byte string that JSON holds in hexadecimal.
type Hex []byte

// UnmarshalText decodes hexadecimal digits.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// Load decodes the JSON file name, such as "mls/welcome.json". If the file is
// absent it skips the test, or fails it when SAMEPAGE_VECTORS is set or
// SAMEPAGE_REQUIRE_VECTORS is 1.
func Load[T any](t testing.TB, name string) T {
	t.Helper()
	named := os.Getenv("SAMEPAGE_VECTORS")
	dir := cmp.Or(named, filepath.Join("..", "shared", "vectors"))
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(projectRoot(t), dir)
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	required := named != "" || os.Getenv("SAMEPAGE_REQUIRE_VECTORS") == "1"
	data, err := os.ReadFile(path) //nolint:gosec // The test names the file.
	if errors.Is(err, fs.ErrNotExist) && !required {
		t.Skipf("no test vectors at %s; docs/testing.md says where to get them", path)
	}
	if err != nil {
		t.Fatalf("reading test vectors: %v", err)
	}
	var v T
	if err := json.Unmarshal(onlySuite1(data), &v); err != nil {
		t.Fatalf("decoding %s: %v", path, err)
	}
	return v
}

// onlySuite1 drops the entries for other cipher suites from a list of MLS vectors.
// It returns anything else as it is.
func onlySuite1(data []byte) []byte {
	var entries []json.RawMessage
	if json.Unmarshal(data, &entries) != nil {
		return data
	}
	entries = slices.DeleteFunc(entries, func(entry json.RawMessage) bool {
		var of struct {
			Suite int `json:"cipher_suite"` // 0 if the entry is for all suites
		}
		return json.Unmarshal(entry, &of) == nil && of.Suite > 1
	})
	kept, _ := json.Marshal(entries) // they have just been parsed
	return kept
}

// projectRoot returns the nearest directory above the test's that holds go.mod.
func projectRoot(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatal("no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}
