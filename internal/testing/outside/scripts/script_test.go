// Package scripts plays the scripts in cmd/samepage/testdata. TestScripts in
// cmd/samepage runs it, with the programs samepage and answers on PATH.
package scripts

import (
	"bufio"
	"cmp"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// eventually is far longer than anything should take, for a busy machine.
const eventually = time.Minute

const exitError = 2

var testdata = flag.String("testdata", "", "the `folder` of the scripts")

// TestScripts runs the scripts in testdata. Those in either/ run twice, with the
// condition [run] false and true, since `run` must make no difference to them.
func TestScripts(t *testing.T) {
	if *testdata == "" {
		t.Skip("go test ./cmd/samepage runs this")
	}
	for _, suite := range []struct {
		name, dir string
		run       bool
	}{{"script", "script", false}, {"alone", "either", false}, {"socket", "either", true}} {
		t.Run(suite.name, func(t *testing.T) {
			t.Parallel()
			testscript.Run(t, testscript.Params{Dir: filepath.Join(*testdata, suite.dir),
				Setup: func(env *testscript.Env) error {
					env.Setenv("GORACE", "atexit_sleep_ms=0")
					env.Setenv("ESC", "\x1b")
					env.Setenv("LATIN1", "caf\xe9")
					s := new(scriptServer)
					env.Values[serverKey{}] = s
					env.Defer(s.stop)
					return nil
				},
				Condition: func(cond string) (bool, error) {
					if cond != "run" {
						return false, errors.New("unknown condition " + cond)
					}
					return suite.run, nil
				},
				Cmds: map[string]func(*testscript.TestScript, bool, []string){
					"server": serverCmd, "exits": exitsCmd, "until": untilCmd, "keep": keepCmd, "online": onlineCmd, "room": roomCmd, "stream": streamCmd,
				}})
		})
	}
}

// command makes a process whose output the script does not see.
func command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

func interrupt(cmd *exec.Cmd) {
	_ = cmd.Process.Signal(os.Interrupt) // it may have ended already
	_ = cmd.Wait()
}

type serverKey struct{}

type scriptServer struct {
	listen  string
	running *exec.Cmd
}

func (s *scriptServer) start(ts *testscript.TestScript, dir string) (url string) {
	serve := command("samepage", "serve", "--listen", cmp.Or(s.listen, "127.0.0.1:0"), "--data", dir)
	stdout, err := serve.StdoutPipe()
	ts.Check(err)
	ts.Check(serve.Start())
	s.running = serve
	line, err := bufio.NewReader(stdout).ReadString('\n')
	ts.Check(err)
	url = strings.TrimSpace(line)
	s.listen = strings.TrimPrefix(url, "nats://")
	return url
}

func (s *scriptServer) stop() {
	if s.running != nil {
		interrupt(s.running)
		s.running = nil
	}
}

// `server start [DIR]` serves DIR, or "data", at $SERVER, and `server stop` stops
// it. `server copy FROM TO` copies a data directory, or a home.
func serverCmd(ts *testscript.TestScript, _ bool, args []string) {
	s := ts.Value(serverKey{}).(*scriptServer)
	switch args[0] {
	case "start":
		ts.Setenv("SERVER", s.start(ts, ts.MkAbs(append(args, "data")[1])))
	case "stop":
		s.stop()
	case "copy":
		ts.Check(os.CopyFS(ts.MkAbs(args[2]), os.DirFS(ts.MkAbs(args[1]))))
	default:
		ts.Fatalf("usage: server start|stop|copy")
	}
}

// `exits CODE COMMAND...` checks the exit code, and that an error is one line.
func exitsCmd(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
	if stderr := ts.ReadFile("stderr"); code == exitError && !regexp.MustCompile(`\Asamepage: .+\n\z`).MatchString(stderr) {
		ts.Fatalf("the error is not one line: %q", stderr)
	}
}

// `until PATTERN COMMAND...` repeats the command until its stdout matches.
func untilCmd(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for began := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		if _ = ts.Exec(args[1], args[2:]...); pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
		if time.Since(began) > eventually {
			ts.Fatalf("no match for %q", args[0])
		}
	}
}

// `keep NAME [N]` puts stdout, or its first N bytes, in a variable.
func keepCmd(ts *testscript.TestScript, _ bool, args []string) {
	text := strings.TrimSpace(ts.ReadFile("stdout"))
	if len(args) > 1 {
		n, err := strconv.Atoi(args[1])
		ts.Check(err)
		text = text[:n]
	}
	ts.Setenv(args[0], text)
}

// `online HOME...` waits until `run` is up in each.
func onlineCmd(ts *testscript.TestScript, _ bool, homes []string) {
	for _, dir := range homes {
		for began := time.Now(); command("answers", ts.MkAbs(dir)).Run() != nil; time.Sleep(10 * time.Millisecond) {
			if time.Since(began) > eventually {
				ts.Fatalf("run is not up in %s", dir)
			}
		}
	}
}

// `room NAME... [--FLAG...]` makes a room at $SERVER, with a home named after
// each member, and leaves nothing running. $ROOM is its UUID.
func roomCmd(ts *testscript.TestScript, _ bool, args []string) {
	end := slices.IndexFunc(append(args, "-"), func(arg string) bool { return arg[0] == '-' })
	founder := args[0]
	in := func(home string, args ...string) string {
		ts.Check(ts.Exec("samepage", append([]string{"--home", home}, args...)...))
		return strings.TrimSpace(ts.ReadFile("stdout"))
	}
	ts.Setenv("ROOM", in(founder, append([]string{"create", "--server", ts.Getenv("SERVER"), "--name", founder, "--grace", "50ms"}, args[end:]...)...))
	if end == 1 {
		return
	}
	run := command("samepage", "--home", ts.MkAbs(founder), "run")
	ts.Check(run.Start())
	defer interrupt(run)
	for _, name := range args[1:end] {
		in(name, "join", in(founder, "invite"), "--name", name)
	}
	for _, name := range args[1 : end-1] { // they have yet to ack the later joins
		in(name, "log")
	}
}
