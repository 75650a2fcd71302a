package main

import (
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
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

// jsonFields lists the names that a type, or any type in it, has in JSON.
func jsonFields(t reflect.Type) (names []string) {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	for f := range t.Fields() {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name != "" && name != "-" {
			names = append(names, name)
		}
		if name != "" || f.Anonymous {
			names = append(names, jsonFields(f.Type)...)
		}
	}
	return names
}

func TestEveryJSONFieldIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	for heading, fields := range map[string][]string{
		"status and rooms":  jsonFields(reflect.TypeFor[samepage.Status]()),
		"log":               jsonFields(reflect.TypeFor[logLine]()),
		"audit":             jsonFields(reflect.TypeFor[audit.Report]()),
		"compare and prune": append(jsonFields(reflect.TypeFor[samepage.Comparison]()), jsonFields(reflect.TypeFor[samepage.Pruned]())...),
	} {
		_, section, _ := strings.Cut(string(page), "\n### "+heading+"\n")
		section, _, _ = strings.Cut(section, "\n#")
		for _, name := range fields {
			if !regexp.MustCompile("[`\"{]" + name + "[`\",}]|(?m)^    .*\\b" + name + "\\b").MatchString(section) {
				t.Errorf("docs/cli.md lacks the field %s of %s", name, heading)
			}
		}
	}
}
