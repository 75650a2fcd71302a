package outside

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func glob(t testing.TB, patterns ...string) (names []string) {
	t.Helper()
	for _, pattern := range patterns {
		matches, err := fs.Glob(os.DirFS(checkout), pattern)
		check(t, err)
		names = append(names, matches...)
	}
	return names
}

func manual(t testing.TB) []string { return glob(t, "README.md", "docs/*.md") }

var codeBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")

// Each example file, and each Go block of the manual, is copied into a folder of
// its own in an app's module, where internal packages are out of reach.
func TestExamplesWorkWhenCopiedOut(t *testing.T) {
	app := t.TempDir()
	root, err := filepath.Abs(checkout)
	check(t, err)
	write(t, app, "go.mod", strings.Replace(read(t, checkout, "go.mod"), "module "+module, "module example.com/app", 1))
	write(t, app, "go.sum", read(t, checkout, "go.sum"))
	run(t, app, "go", "mod", "edit", "-require", module+"@v0.0.0", "-replace", module+"="+root)

	examples := glob(t, "example*_test.go", "*/example*_test.go", "transport/*/example*_test.go")
	for _, folder := range []string{".", "acks", "chain", "check", "membership"} {
		if !slices.Contains(examples, path.Join(folder, "example_test.go")) {
			t.Errorf("%s has no example_test.go", folder)
		}
	}
	for _, name := range examples {
		write(t, app, path.Join("examples", strings.TrimSuffix(name, "_test.go"), "example_test.go"), read(t, checkout, name))
	}
	snippets := 0
	for _, page := range manual(t) {
		for i, block := range codeBlock.FindAllStringSubmatch(read(t, checkout, page), -1) {
			if language, code := block[1], block[2]; language == "go" {
				write(t, app, fmt.Sprintf("%s/block%d/snippet.go", strings.TrimSuffix(page, ".md"), i+1), code)
				snippets++
			}
		}
	}
	if snippets == 0 {
		t.Error("found no Go block in the manual")
	}
	run(t, app, "go", "test", "./...")
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	linked := map[string]bool{"README.md": true}
	for _, page := range manual(t) {
		for _, match := range link.FindAllStringSubmatch(prose(t, page), -1) {
			target, heading := page, match[2]
			if match[1] != "" {
				target = path.Join(path.Dir(page), match[1])
				linked[target] = true
			}
			if _, err := os.Stat(filepath.Join(checkout, target)); err != nil {
				t.Errorf("%s links to %s, which does not exist", page, target)
			} else if heading != "" && !slices.Contains(anchors(prose(t, target)), heading) {
				t.Errorf("%s links to %s#%s, and there is no such heading", page, target, heading)
			}
		}
	}
	for _, page := range manual(t) {
		if !linked[page] {
			t.Errorf("no page links to %s", page)
		}
	}
}

func prose(t testing.TB, page string) string {
	return codeBlock.ReplaceAllString(read(t, checkout, page), "")
}

// anchors names a page's headings as GitHub does.
func anchors(page string) (names []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(page, -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return names
}
