package outside

import (
	"go/types"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// release is the commit whose API must keep working.
const release = "6e39f28"

func TestTheReleasedAPIStillWorks(t *testing.T) {
	if exec.Command("git", "cat-file", "-e", release+"^{commit}").Run() != nil {
		t.Skip("this clone lacks the released commit " + release + ": run `git fetch --unshallow`")
	}
	old := t.TempDir()
	archive := filepath.Join(t.TempDir(), "release.tar")
	run(t, checkout, "git", "archive", "--output", archive, release)
	run(t, old, "tar", "-xf", archive)
	for _, change := range breaks(t, old, checkout) {
		t.Error(change)
	}
}

func TestABreakIsFound(t *testing.T) {
	version := func(wirePath, wire, public string) string {
		dir := t.TempDir()
		write(t, dir, "go.mod", "module "+module+"\ngo 1.26\n")
		write(t, dir, wirePath+"/wire.go", "package wire\n"+wire)
		write(t, dir, "room.go", "package samepage\nimport \""+module+"/"+wirePath+"\"\ntype Claim = wire.Claim\n"+public)
		return dir
	}
	old := version("internal/wire", "type Claim struct{ N, ID int }\nfunc (*Claim) Code() {}\nfunc Private() {}", "func Open(Claim) {}\nfunc Join() {}")
	write(t, old, "gone/gone.go", "package gone")
	now := version("internal/core/wire", "type Claim struct{ N int }", "func Open(Claim) {}\nfunc Watch() {}")
	want := []string{"gone: removed", "samepage: Join: removed", "wire: (*Claim).Code: removed", "wire: Claim.ID: removed"}
	if got := breaks(t, old, now); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// breaks lists the changes between two checkouts that can stop an app from compiling.
// It rewrites the old one.
func breaks(t testing.TB, oldDir, newDir string) (found []string) {
	followMoves(t, oldDir, newDir)
	old := loadAPI(t, oldDir)
	paths := publicPackages(t, oldDir)

	// apidiff does not look inside another package's types, so it is also run on
	// the internal packages. There, only the types that callers reach count.
	reached := map[string]bool{}
	for name := range old.reached {
		reached[name.Pkg().Path()+"."+name.Name()] = true
		paths = append(paths, name.Pkg().Path())
	}
	slices.Sort(paths)
	paths = slices.Compact(paths)

	before, after := loadTypes(t, oldDir, paths), loadTypes(t, newDir, paths)
	subject := regexp.MustCompile(`\w+`) // of "Claim.ID: removed" or "(*Claim).Code: removed"
	for _, p := range paths {
		if after[p] == nil {
			found = append(found, path.Base(p)+": removed")
			continue
		}
		for _, change := range apidiff.Changes(before[p], after[p]).Changes {
			visible := !isInternal(p) || reached[p+"."+subject.FindString(change.Message)]
			if visible && !change.Compatible {
				found = append(found, path.Base(p)+": "+change.Message)
			}
		}
	}
	slices.Sort(found)
	return found
}

// loadTypes returns those of the packages that exist and compile.
func loadTypes(t testing.TB, dir string, paths []string) map[string]*types.Package {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes | packages.NeedImports}, paths...)
	check(t, err)
	byPath := map[string]*types.Package{}
	for _, p := range loaded {
		if len(p.Errors) == 0 {
			byPath[p.PkgPath] = p.Types
		}
	}
	return byPath
}

// followMoves puts each of the old checkout's internal/NAME where the new one has
// it, at internal/GROUP/NAME. No app can tell the difference, but apidiff would.
func followMoves(t testing.TB, oldDir, newDir string) {
	grouped, err := fs.Glob(os.DirFS(newDir), "internal/*/*")
	check(t, err)
	var renames []string
	for _, to := range grouped {
		from := "internal/" + path.Base(to)
		if _, err := os.Stat(filepath.Join(oldDir, from)); err != nil {
			continue
		}
		check(t, os.MkdirAll(filepath.Join(oldDir, path.Dir(to)), 0o700))
		check(t, os.Rename(filepath.Join(oldDir, from), filepath.Join(oldDir, to)))
		renames = append(renames, module+"/"+from+`"`, module+"/"+to+`"`)
	}
	imports := strings.NewReplacer(renames...)
	check(t, fs.WalkDir(os.DirFS(oldDir), ".", func(name string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(name, ".go") {
			write(t, oldDir, name, imports.Replace(read(t, oldDir, name)))
		}
		return err
	}))
}
