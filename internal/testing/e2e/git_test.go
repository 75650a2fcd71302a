//go:build unix && integration

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The go command is pointed at a local repository in place of the module's own,
// and at the module cache in place of a proxy, so nothing needs a network.
func TestInstallFromGitURL(t *testing.T) {
	t.Parallel()
	const module = "github.com/samepage-go/samepage"
	dir := t.TempDir()
	repo := filepath.Join(dir, "samepage.git")
	paths, err := sources()
	check(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(filepath.Join(checkout, path))
		check(t, err)
		check(t, os.MkdirAll(filepath.Dir(filepath.Join(repo, path)), 0o700))
		check(t, os.WriteFile(filepath.Join(repo, path), data, 0o600))
	}
	env := append(os.Environ(), "GIT_CONFIG_GLOBAL="+filepath.Join(dir, "gitconfig"), "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file")
	run := func(in string, args ...string) string {
		t.Helper()
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir, cmd.Env = in, env
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%q: %v\n%s", args, err, output)
		}
		return strings.TrimSpace(string(output))
	}
	run(repo, "git", "init", "--initial-branch", "main")
	run(repo, "git", "add", ".")
	run(repo, "git", "-c", "user.name=alice", "-c", "user.email=alice@example.com", "commit", "--message", "Add samepage")
	run(dir, "git", "config", "--global", "url.file://"+repo+".insteadOf", "https://"+module)

	env = append(env, "GOPROXY=file://"+run(dir, "go", "env", "GOMODCACHE")+"/cache/download", "GOPRIVATE="+module, "GONOPROXY="+module,
		"GOSUMDB=off", "GOMODCACHE="+filepath.Join(dir, "modules"), "GOFLAGS=-modcacherw -trimpath", "GOBIN="+dir)
	run(dir, "go", "install", module+"/cmd/samepage@main")
	if story := run(dir, filepath.Join(dir, "samepage"), "probe"); !strings.Contains(story, "consistent") {
		t.Errorf("the story has no verdict:\n%s", story)
	}
	if version := run(dir, filepath.Join(dir, "samepage"), "--version"); !strings.HasPrefix(version, "samepage v0.0.0-") {
		t.Errorf("the version is %q", version)
	}
}
