package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// releasedCommit is the baseline of the rows that compare with the release.
const releasedCommit = "6e39f28"

// tool runs a program in dir, which must succeed, and returns its output and CPU time.
func (b *bench) tool(dir, program string, args ...string) (string, time.Duration) {
	cmd := exec.CommandContext(b.ctx, program, args...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	require(err == nil, "%s %.100s: %v: %s %.300s", filepath.Base(program), strings.Join(args, " "), err, &stderr, out)
	return strings.TrimSpace(string(out)), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// checkout returns the top directory of this module.
func (b *bench) checkout() string {
	gomod, _ := b.tool("", "go", "env", "GOMOD")
	return filepath.Dir(gomod)
}

// releaseTree returns a directory with the source of the commit that -released names.
func (b *bench) releaseTree() string {
	dir := filepath.Join(b.root, "released")
	if _, err := os.Stat(dir); err != nil {
		check(os.Mkdir(dir, 0o700))
		b.tool(b.checkout(), "git", "archive", "--output", dir+".tar", b.released)
		b.tool(dir, "tar", "-xf", dir+".tar")
	}
	return dir
}

// build builds a command of the module in tree, and returns its path.
func (b *bench) build(tree, command string) string {
	path := filepath.Join(b.newDir(), filepath.Base(command)+".exe")
	b.tool(tree, "go", "build", "-buildvcs=false", "-o", path, "./"+command)
	return path
}
