//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	checkout = "../../.."
	// patience is far longer than anything should take, for a busy machine.
	patience = 2 * time.Minute
)

var (
	binDir string
	// ourFrames picks this module's functions out of a dump of goroutines.
	ourFrames = regexp.MustCompile(`(?m)^(main\.|github.com/samepage-go/).*\n.*`)
)

func TestMain(m *testing.M) {
	// The tests spend much of their time waiting, so run more than one to a core.
	err := flag.Set("test.parallel", "6")
	if err != nil {
		panic(err)
	}
	if binDir, err = os.MkdirTemp("", "samepage-e2e"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(binDir) }()
	m.Run()
}

// sources lists the checkout's Go files and module files. Looking at them also
// tells `go test` that its cached result depends on them.
func sources() (paths []string, err error) {
	err = fs.WalkDir(os.DirFS(checkout), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && (entry.Name()[0] == '.' || entry.Name() == "testdata" || path == "bin"):
			return fs.SkipDir
		case entry.Name() == ".git": // in a worktree it is a file, and a copy would commit to the real repository
		case entry.Type().IsRegular() && !strings.HasSuffix(path, "_test.go"):
			paths = append(paths, path)
			_, err = os.Stat(filepath.Join(checkout, path))
		}
		return err
	})
	return paths, err
}

// binary installs the command from the checkout, as the README says to.
var binary = sync.OnceValues(func() (string, error) {
	if _, err := sources(); err != nil {
		return "", err
	}
	install := exec.Command("go", "install", "-buildvcs=false", "./cmd/samepage")
	install.Dir, install.Env = checkout, append(os.Environ(), "GOBIN="+binDir)
	if output, err := install.CombinedOutput(); err != nil {
		return "", errors.New("go install: " + string(output))
	}
	return filepath.Join(binDir, "samepage"), nil
})

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits until the condition holds.
func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for began, pause := time.Now(), time.Millisecond; !condition(); pause = min(2*pause, 200*time.Millisecond) {
		if time.Since(began) > patience {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}

// process is one run of a program. It is killed when its test ends.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	done           chan struct{}
}

// command prepares a run of samepage, outside the checkout, with none of the
// user's own settings.
func command(t testing.TB, env []string, args ...string) *exec.Cmd {
	t.Helper()
	if testing.Short() {
		t.Skip("it builds the command")
	}
	path, err := binary()
	check(t, err)
	cmd := exec.Command(path, args...)
	cmd.Dir, cmd.Env = binDir, append([]string{"HOME=" + binDir, "TMPDIR=" + os.TempDir()}, env...)
	return cmd
}

func start(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, done: make(chan struct{})}
	if cmd.Stderr = &p.stderr; cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	check(t, cmd.Start())
	go func() { _ = cmd.Wait(); close(p.done) }()
	t.Cleanup(func() { p.kill() })
	return p
}

// startTyping starts a command whose input the test writes.
func startTyping(t testing.TB, cmd *exec.Cmd) (*process, io.WriteCloser) {
	t.Helper()
	keyboard, err := cmd.StdinPipe()
	check(t, err)
	return start(t, cmd), keyboard
}

func (p *process) String() string {
	tail := func(o *output) string { s := o.String(); return s[max(len(s)-3000, 0):] }
	return "samepage " + strings.Join(p.cmd.Args[1:], " ") + "\nstdout: " + tail(&p.stdout) + "\nstderr: " + tail(&p.stderr)
}

func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) } // it may have ended

// suspend returns once every thread has stopped. On a busy machine, some run on
// for a while after the signal is sent.
func (p *process) suspend() {
	p.t.Helper()
	p.signal(syscall.SIGSTOP)
	var status syscall.WaitStatus
	if _, err := syscall.Wait4(p.cmd.Process.Pid, &status, syscall.WUNTRACED, nil); err != nil || !status.Stopped() {
		p.t.Fatalf("it did not stop (%v): %s", err, p)
	}
}

// kill sends SIGKILL, and reports whether that is what ended the process.
func (p *process) kill() bool {
	p.signal(syscall.SIGKILL)
	<-p.done
	return p.cmd.ProcessState.ExitCode() == -1
}

func (p *process) wait() (code int) {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(patience):
		before := p.String()
		p.signal(syscall.SIGQUIT)
		<-p.done
		p.t.Fatalf("hung: %s\n%s", before, strings.Join(ourFrames.FindAllString(p.stderr.String(), -1), "\n"))
	}
	return p.cmd.ProcessState.ExitCode()
}

// exits waits for this exit code, and returns stdout.
func (p *process) exits(want int) string {
	p.t.Helper()
	if code := p.wait(); code != want {
		p.t.Fatalf("exit code %d, want %d: %s", code, want, p)
	}
	return strings.TrimSpace(p.stdout.String())
}

// fails waits for this exit code, and for one line of error that matches.
func (p *process) fails(want int, pattern string) {
	p.t.Helper()
	p.exits(want)
	if !regexp.MustCompile(`\Asamepage: .*(` + pattern + `).*\n\z`).MatchString(p.stderr.String()) {
		p.t.Fatalf("want one line that matches %q: %s", pattern, p)
	}
}

// prints waits until the running process has printed a match, and returns it.
func (p *process) prints(pattern string) (match string) {
	p.t.Helper()
	re := regexp.MustCompile("(?m)" + pattern)
	for began := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		ended := time.Since(began) > patience
		select {
		case <-p.done:
			ended = true
		default:
		}
		if match = re.FindString(p.stdout.String()); match != "" {
			return match
		} else if ended {
			p.t.Fatalf("no match for %q: %s", pattern, p)
		}
	}
}

// stop ends a process that runs until it is told to.
func (p *process) stop() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	p.exits(0)
}
