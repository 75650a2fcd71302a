package samepage_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
)

// Each example is a package of its own, which only the compiler's overlay holds.
func TestTheManualsExamplesCompile(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("docs/library.md")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	save := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	files := map[string]string{}
	var packages []string
	for i, example := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllSubmatch(page, -1) {
		name := fmt.Sprint("example", i+1)
		files[filepath.Join("docs", name, "app.go")] = save(name+".go", example[1])
		packages = append(packages, "./docs/"+name)
	}
	if len(packages) == 0 {
		t.Fatal("the page has no example")
	}
	overlay, _ := json.Marshal(struct{ Replace map[string]string }{files}) // strings always encode
	build := exec.Command("go", append([]string{"build", "-overlay", save("overlay.json", overlay)}, packages...)...)
	if output, err := build.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}
