package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// launchVariable makes this program a launcher, and names the file for its usage.
const launchVariable = "SAMEPAGE_BENCH_USAGE"

// usage is what one run of the command cost.
type usage struct {
	Wall, CPU time.Duration
	Peak      byteCount
}

// launchIfAsked runs the command in the arguments, records its usage and exits.
// Linux counts a parent's peak memory into its child's, so the benchmark, which
// is large, starts each command through a fresh and small copy of itself.
func launchIfAsked() {
	path := os.Getenv(launchVariable)
	if path == "" {
		return
	}
	cmd := exec.Command(os.Args[1], os.Args[2:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	err := try(func() {
		wall := timed(func() { check(cmd.Run()) })
		state := cmd.ProcessState
		check(os.WriteFile(path, must(json.Marshal(usage{wall, state.UserTime() + state.SystemTime(), peakMemory(state)})), 0o600))
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// built returns the path of the samepage command, built from this checkout.
func (b *bench) built() string {
	if b.binary == "" {
		path := filepath.Join(b.root, "samepage.exe") // the suffix does no harm elsewhere
		out, err := exec.CommandContext(b.ctx, "go", "build", "-o", path, "github.com/samepage-go/samepage/cmd/samepage").CombinedOutput()
		require(err == nil, "cannot build the command (%v); run this in the checkout: %s", err, out)
		b.binary = path
	}
	return b.binary
}

// command runs samepage, which must succeed, and returns its output.
func (b *bench) command(stdin io.Reader, args ...string) (string, usage) {
	check(b.ctx.Err())
	path := filepath.Join(b.dir, "usage.json")
	cmd := exec.Command(must(os.Executable()), append([]string{b.built()}, args...)...)
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr, cmd.Env = stdin, &stderr, append(os.Environ(), launchVariable+"="+path)
	out, err := cmd.Output()
	require(err == nil, "samepage %s: %s %.300s", strings.Join(args, " "), &stderr, out)
	var u usage
	check(json.Unmarshal(must(os.ReadFile(path)), &u))
	return string(out), u
}

// daemon starts samepage, to run until the row ends. Its output is thrown away.
// The result reports whether it is still running, and ends the row if not.
func (b *bench) daemon(args ...string) (pid int, alive func() bool) {
	cmd := exec.Command(b.built(), args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	check(cmd.Start())
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // we kill it, and an early end shows in stderr
		close(ended)
	}()
	b.atEnd(func() {
		_ = cmd.Process.Kill() // it may have ended
		<-ended
	})
	return cmd.Process.Pid, func() bool {
		select {
		case <-ended:
			require(false, "samepage %s ended: %s", strings.Join(args, " "), &stderr)
		default:
		}
		return true
	}
}

// serve starts `samepage serve` on a data directory.
func (b *bench) serve(data string) (url string, pid int) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	addr := listener.Addr().String()
	check(listener.Close())
	pid, alive := b.daemon("serve", "--listen", addr, "--data", data)
	b.await("the server", func() bool {
		conn, err := net.Dial("tcp", addr)
		return alive() && err == nil && conn.Close() == nil
	})
	return "nats://" + addr, pid
}

// resident is a process's resident memory, or 0 where there is no /proc.
func resident(pid int) byteCount {
	var size, pages int
	if statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid)); err == nil {
		must(fmt.Sscan(string(statm), &size, &pages))
	}
	return byteCount(pages * os.Getpagesize())
}

// descriptors counts this process's open files and sockets.
func descriptors() int { return len(must(os.ReadDir("/dev/fd"))) }
