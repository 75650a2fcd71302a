package main

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

// A flag counts only on a page that also names its command.
func TestEveryCommandAndFlagIsDocumented(t *testing.T) {
	paths, err := filepath.Glob("../../docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	pages := map[string]string{}
	for _, path := range paths {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		pages[filepath.Base(path)] = string(page)
	}
	hasFlag := func(page, name string) bool { return regexp.MustCompile(`--` + name + `[^a-z-]`).MatchString(page) }
	app := model()
	for _, f := range app.Flags {
		if !hasFlag(pages["cli.md"], f.Name) {
			t.Errorf("docs/cli.md lacks --%s", f.Name)
		}
	}
	for _, command := range app.Leaves(true) {
		named := regexp.MustCompile("(`|samepage )" + command.Name + "[` \n]").MatchString
		if !named(pages["cli.md"]) {
			t.Errorf("docs/cli.md lacks the command %s", command.Name)
		}
		for _, f := range command.Flags {
			covers := func(page string) bool { return named(page) && hasFlag(page, f.Name) }
			if !f.Hidden && !slices.ContainsFunc(slices.Collect(maps.Values(pages)), covers) {
				t.Errorf("no page under docs covers %s --%s", command.Name, f.Name)
			}
		}
	}
}
