//go:build integration

package mutate

import (
	"strings"
	"testing"
)

func TestKill(t *testing.T) {
	for name, tc := range map[string]struct{ old, new, run, want, refusal string }{
		"killed":        {"n * 2", "n * 3", "TestDouble", "twice 3 is 9", ""},
		"survives":      {"n * 2", "n + n", "TestDouble", "twice", "passes"},
		"no such test":  {"n * 2", "n * 3", "TestNothing", "twice", "passes"},
		"broken":        {"n * 2", "twice", "TestDouble", "twice", "does not compile"},
		"other failure": {"n * 2", "n * 3", "TestDouble", "twice 3 is 12", "no test failed with"},
		"absent":        {"n * 7", "n", "TestDouble", "twice", "occurs 0 times"},
		"ambiguous":     {"int", "uint", "TestDouble", "twice", "occurs 2 times"},
	} {
		t.Run(name, func(t *testing.T) {
			m := Mutant{
				File: "internal/testing/mutate/testdata/double/double.go", Old: tc.old, New: tc.new,
				Package: "./internal/testing/mutate/testdata/double", Run: tc.run, Want: tc.want,
			}
			out, err := m.kill(t.Context(), t.TempDir())
			if (err == nil) != (tc.refusal == "") || err != nil && !strings.Contains(err.Error(), tc.refusal) {
				t.Fatalf("got %v, want %q\n%s", err, tc.refusal, out)
			}
		})
	}
}
