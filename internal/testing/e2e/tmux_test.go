//go:build unix && integration

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// tmux is a real terminal with several windows, of which one has the focus.
type tmux struct {
	t   *testing.T
	dir string // the shells' home and working directory
}

func startTmux(t *testing.T) *tmux {
	t.Helper()
	_, err := binary()
	check(t, err)
	dir, err := os.MkdirTemp("", "tmux") // short enough for a socket's path
	check(t, err)
	x := &tmux{t, dir}
	x.do("-f", os.DevNull, "new-session", "-d", "-s", "desk", "-n", "elsewhere", "cat")
	t.Cleanup(func() { x.do("kill-server"); _ = os.RemoveAll(dir) })
	x.do("set-option", "-g", "focus-events", "on")
	// A window has the focus only while a client shows it. A second server is that
	// client's terminal, and ends with it.
	x.do("-S", "eyes", "-f", os.DevNull, "new-session", "-d", "-x", "80", "-y", "25", "TMUX= tmux -u -S socket attach-session -t desk")
	eventually(t, "tmux has a client", func() bool { return x.do("list-clients") != "" })
	return x
}

func (x *tmux) do(args ...string) string {
	x.t.Helper()
	cmd := exec.Command("tmux", append([]string{"-u", "-S", filepath.Join(x.dir, "socket")}, args...)...)
	cmd.Dir, cmd.Env = x.dir, []string{"HOME=" + x.dir, "PATH=" + binDir + ":" + os.Getenv("PATH"), "LANG=C.UTF-8", "SHELL=/bin/sh"}
	output, err := cmd.CombinedOutput()
	if err != nil {
		x.t.Fatalf("tmux %q: %v: %s", args, err, output)
	}
	return string(output)
}

type window struct {
	*tmux
	target string
}

// open starts a shell in a window that does not have the focus.
func (x *tmux) open(name, shell string) window {
	x.t.Helper()
	x.do("new-window", "-d", "-t", "desk:", "-n", name, shell)
	return window{x, "desk:" + name}
}

func (w window) focus() { w.do("select-window", "-t", w.target) }
func (w window) press(keys ...string) {
	w.do(append([]string{"send-keys", "-t", w.target}, keys...)...)
}
func (w window) write(text string) { w.press("-l", "--", text) }
func (w window) enter(text string) { w.write(text); w.press("Enter") }

// shows waits until the screen matches, and returns it. With the flag -e, the
// screen has its colours.
func (w window) shows(pattern string, flags ...string) string {
	w.t.Helper()
	re := regexp.MustCompile("(?m)" + pattern)
	for began := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		screen := w.do(append([]string{"capture-pane", "-p", "-t", w.target}, flags...)...)
		if re.MatchString(screen) {
			return screen
		}
		if time.Since(began) > patience {
			w.t.Fatalf("%s does not show %q:\n%s", w.target, pattern, strings.TrimRight(screen, "\n"))
		}
	}
}

func (x *tmux) chat(m *member) window {
	x.t.Helper()
	w := x.open(m.name, "sh")
	w.enter("samepage --home " + m.home + " chat; echo exit code $?")
	w.shows(`Enter sends`)
	return w
}
