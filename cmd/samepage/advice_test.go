package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// libraryStrings returns every string literal that an app may link, by its place.
func libraryStrings(t *testing.T) map[string]string {
	const root = "../.."
	found, files := map[string]string{}, token.NewFileSet()
	notLibrary := []string{"cmd", "examples", "internal/app", "internal/testing", "transport/transporttest"}
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if slices.Contains(notLibrary, strings.TrimPrefix(filepath.ToSlash(path), root+"/")) {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				found[files.Position(literal.Pos()).String()], _ = strconv.Unquote(literal.Value)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestOnlyTheCommandNamesTheCommand(t *testing.T) {
	t.Parallel()
	command := regexp.MustCompile("`samepage\\b|(?i:run|with|see) samepage\\b|(^|[ `(])--[a-z]{2}")
	var all strings.Builder
	for place, text := range libraryStrings(t) {
		// The audit's steps are part of a report to whoever has the files, and no error.
		if command.MatchString(text) && !strings.Contains(filepath.ToSlash(place), "audit/steps.go") {
			t.Errorf("%s: %q is for the command's users; use words that commandFor knows", place, text)
		}
		all.WriteString(text + "\n")
	}
	for step := range commandFor {
		if !strings.Contains(all.String(), step) {
			t.Errorf("the library never says %q", step)
		}
	}
}

func TestAdviceLeavesUsersTextAlone(t *testing.T) {
	got := advise(`no member is called "\" recover the room"; the room's status lists them`)
	if want := `no member is called "\" recover the room"; ` + "`samepage status` lists them"; got != want {
		t.Errorf("got %s", got)
	}
}
