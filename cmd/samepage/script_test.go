package main

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/app/control"
)

// TestMain lets the test binary stand for the programs that scripts run.
func TestMain(m *testing.M) {
	switch filepath.Base(os.Args[0]) {
	case "samepage":
		main()
	case "answers": // whether `run` is up in a home
		if !control.Answers(home(os.Args[1]).runDir()) {
			os.Exit(1)
		}
	default:
		m.Run()
	}
}

// TestScripts has the scripts in testdata played. The player is in a module of its
// own, so that apps do not inherit its dependencies. It takes this test's flags, so
// -run TestScripts/script/rooms plays one script.
func TestScripts(t *testing.T) {
	const player = "../../internal/testing/outside/scripts"
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	if _, err := os.Stat(player); err != nil {
		t.Skip("the scripts need a checkout")
	}
	self, err := os.Executable()
	must(err)
	programs := t.TempDir()
	must(os.Symlink(self, filepath.Join(programs, "samepage")))
	must(os.Symlink(self, filepath.Join(programs, "answers")))
	testdata, err := filepath.Abs("testdata")
	must(err)
	// go test keeps a result until a file that the test has read changes.
	for _, dir := range []string{player, "testdata/script", "testdata/either"} {
		_, err := os.ReadDir(dir)
		must(err)
	}

	args := []string{"test", "-C", player, "-count=1"}
	for _, name := range []string{"run", "skip", "v", "timeout", "parallel"} {
		args = append(args, "-"+name+"="+strings.Replace(flag.Lookup("test."+name).Value.String(), "test2json", "true", 1))
	}
	play := exec.CommandContext(t.Context(), "go", append(args, ".", "-testdata", testdata)...)
	play.Env = append(os.Environ(), "PATH="+programs+string(os.PathListSeparator)+os.Getenv("PATH"))
	output, err := play.CombinedOutput()
	if err != nil || strings.Contains(string(output), "no tests to run") {
		t.Fatalf("the scripts did not pass:\n%s", output)
	}
	t.Logf("%s", output)
}
