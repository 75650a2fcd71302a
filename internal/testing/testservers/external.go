//go:build integration

package testservers

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

var external = []Kind{
	{"nats-2.9", DebianNATS},
	{"prosody", func(t testing.TB) *Server { return Prosody(t) }},
	{"ejabberd", func(t testing.TB) *Server { return Ejabberd(t) }},
}

// DebianNATS starts the installed nats-server, with TLS and a password.
func DebianNATS(t testing.TB) *Server {
	t.Helper()
	certs := NewCerts(t, t.TempDir())
	s := DebianNATSWith(t, natsConfig(certs)+`jetstream { store_dir: "DIR" }`)
	s.URL, s.User, s.Password, s.CAFile = "tls://"+s.Addr(), "samepage", password, certs.CAFile
	return s
}

// DebianNATSWith is NATS for the installed nats-server.
func DebianNATSWith(t testing.TB, config string) *Server {
	t.Helper()
	dir, port := t.TempDir(), freePorts(t, 1)[0]
	addr := fmt.Sprintf("127.0.0.1:%d", port)
	file := writeNATSConfig(t, addr, config)
	p := &process{dir: dir, port: port, args: []string{program(t, "nats-server", "nats-server"), "-c", file}}
	return launch(t, &Server{URL: "nats://" + addr, start: p.start, stop: p.stop})
}

// program finds an installed program, which need not be on a user's PATH.
func program(t testing.TB, name, debianPackage string) string {
	t.Helper()
	for _, candidate := range []string{"/usr/sbin/" + name, name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not installed: apt-get install %s", name, debianPackage)
	return ""
}

func writeFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// process is a server in a program of its own.
type process struct {
	dir   string
	port  int
	args  []string
	env   []string
	ready string // what it prints once ready, if listening is not enough

	cmd    *exec.Cmd
	exited chan struct{}
}

func (p *process) start(t testing.TB) {
	t.Helper()
	logFile := filepath.Join(p.dir, "output.log")
	log, err := os.Create(logFile)
	check(t, err)
	defer func() { check(t, log.Close()) }()
	cmd := exec.Command(p.args[0], p.args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = p.dir, append(os.Environ(), p.env...), log, log
	// It must not outlive a test binary that panics or is killed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, cmd.Start())
	exited := make(chan struct{})
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // Only its output explains an early exit.
		close(exited)
	}()

	waitFor(t, p.args[0]+" to start", func() bool {
		output, err := os.ReadFile(logFile)
		check(t, err)
		select {
		case <-exited:
			t.Fatalf("%s exited:\n%s", p.args[0], output)
		default:
		}
		if !strings.Contains(string(output), p.ready) {
			return false
		}
		c, err := net.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", p.port))
		return err == nil && c.Close() == nil
	})
}

func (p *process) stop() {
	if p.cmd == nil {
		return
	}
	// Signalling fails only if it has exited already.
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(30 * time.Second):
		_ = p.cmd.Process.Kill()
		<-p.exited
	}
	p.cmd = nil
}
