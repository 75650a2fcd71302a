//go:build unix

package e2e

import (
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// eitherWay runs a test on the only member of a room, with and without `run`.
func eitherWay(t *testing.T, test func(*testing.T, *server, *member), flags ...string) {
	t.Parallel()
	for _, how := range []string{"alone", "through run"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			s, alice := serve(t), newMember(t, "alice")
			alice.home = filepath.Join(alice.home, strings.Repeat("longer than a socket's path ", 6))
			if alice.create(s.url, flags...); how == "through run" {
				alice.run()
			}
			test(t, s, alice)
		})
	}
}

func TestSendLines(t *testing.T) {
	eitherWay(t, func(t *testing.T, _ *server, alice *member) {
		want := numbered("bulk", 2500, 300)
		want[1000] = strings.Repeat("x", samepage.MaxText)
		alice.feed(lines(want), "send", "--wait", "-").exits(0)
		alice.feed("\xff\xfeh\x00\xe9\x00\r\x00\n\x00\r\x00\n\x00o\x00", "send", "-").exits(0)
		alice.feed("good\n\nfine\ncaf\xe9\nlater\n", "send", "-").fails(2, "sent 2 messages, then stopped: line 4 is not UTF-8.*iconv")
		alice.feed("short\n"+want[1000]+"x\n", "send", "-").fails(2, "sent 1 message, then stopped: line 2 is longer.*split it")
		alice.feed("", "send", "-").exits(0)
		alice.hasTexts(append(want, "hé", "o", "good", "fine", "short")...)
	})
}

func TestSendLinesStopsAtOneTooLongForTheServer(t *testing.T) {
	t.Parallel()
	s := testservers.NATS(t, "jetstream { store_dir: \"DIR\" }\nmax_payload: 16384\n")
	alice := newMember(t, "alice")
	alice.create(s.URL)
	want := []string{"one", strings.Repeat("x", 5000), "three"}
	alice.feed(lines(want)+strings.Repeat("y", 20000)+"\nfive\n", "send", "-").fails(2, "sent 3 messages, then stopped: .*too large.*split it")
	alice.hasTexts(want...)
}

func TestTypedLinesGoAtOnce(t *testing.T) {
	eitherWay(t, func(t *testing.T, _ *server, alice *member) {
		alone := alice.daemon == nil
		if alone {
			alice.run()
		}
		bob := alice.admit("bob")
		bob.run()
		if alone {
			alice.daemon.stop()
		}
		p, keyboard := startTyping(t, alice.command("send", "-"))
		for _, text := range []string{"a", "second"} {
			_, err := fmt.Fprintln(keyboard, text)
			check(t, err)
			bob.daemon.prints(`"text":"` + text + `","time".*\n(.*\n)*.*"event":"fully_acked"`)
		}
		p.signal(syscall.SIGINT)
		p.fails(2, "sent 2 messages, then stopped: interrupted")
	})
}

func TestClosedPipeIsNoCrash(t *testing.T) {
	eitherWay(t, func(t *testing.T, _ *server, alice *member) {
		alice.feed(lines(numbered("filler", 500, 300)), "send", "-").exits(0)
		commands := [][]string{{"log"}, {"log", "--json"}, {"status"}, {"export"}, {"--help"}}
		if alice.daemon == nil {
			commands = append(commands, []string{"run"})
		}
		for _, args := range commands {
			r, w, err := os.Pipe()
			check(t, err)
			check(t, r.Close())
			cmd := alice.command(args...)
			cmd.Stdout = w
			p := start(t, cmd)
			check(t, w.Close())
			if p.exits(0); p.stderr.String() != "" {
				t.Errorf("not quiet: %s", p)
			}
		}

		// Any other failure to write is one.
		readOnly, err := os.Open(alice.store())
		check(t, err)
		defer func() { check(t, readOnly.Close()) }()
		cmd := alice.command("export")
		cmd.Stdout = readOnly
		start(t, cmd).fails(2, "cannot write the output")
	})
}

func TestNoCommandWaitsForEver(t *testing.T) {
	eitherWay(t, func(t *testing.T, s *server, alice *member) {
		before := alice.status()
		p, keyboard := startTyping(t, alice.command("send", "-"))
		_, err := fmt.Fprintln(keyboard, "echoed")
		check(t, err)
		eventually(t, "alice acks the echo", func() bool {
			return slices.ContainsFunc(stream(t, s.url, before.Room), func(p *wire.Packet) bool { return p.Claim.N > before.Length })
		})

		s.suspend()
		_, err = fmt.Fprintln(keyboard, "not echoed")
		check(t, err)
		p.fails(2, "sent 1 message, then stopped: the server has not answered in 5s.*1 unconfirmed")
		alice.hasTexts("echoed")

		s.signal(syscall.SIGCONT)
		settle(t, alice)
		eventually(t, "the stored message is sent", func() bool { return len(alice.texts()) > 1 })
		alice.hasTexts("echoed", "not echoed")
	}, "--timeout", "1s")
}

func TestCommandsTakeTurnsWhileRunComesAndGoes(t *testing.T) {
	t.Parallel()
	alice := newMember(t, "alice")
	alice.create(serve(t).url)
	want := numbered("at once", 24, 0)
	var sends []*process
	for texts := range slices.Chunk(want, 6) {
		for i, text := range texts {
			if sends = append(sends, alice.start("send", text)); i == 2 {
				alice.run()
			}
		}
		alice.daemon.signal(syscall.SIGTERM)
		defer alice.daemon.exits(0)
		eventually(t, "run stops taking commands", func() bool {
			_, err := os.Stat(filepath.Join(alice.home, "run", "socket"))
			return err != nil
		})
	}
	for _, p := range sends {
		p.exits(0)
	}
	if got := slices.Sorted(slices.Values(alice.texts())); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("got %q", got)
	}
}

func TestCommandOutlivedByRunSaysSo(t *testing.T) {
	t.Parallel()
	alice := newMember(t, "alice")
	alice.create(serve(t).url)
	for signal, want := range map[syscall.Signal]string{
		syscall.SIGTERM: "sent 1 message, then stopped: `samepage run` stopped",
		syscall.SIGKILL: "`samepage run` ended during the command.*check `samepage log`",
	} {
		alice.run()
		p, keyboard := startTyping(t, alice.command("send", "-"))
		_, err := fmt.Fprintln(keyboard, signal)
		check(t, err)
		alice.daemon.prints(`"event":"message"`)
		alice.daemon.signal(signal)
		p.fails(2, want)
		alice.daemon.wait()
	}
}

func TestHomeIsPrivate(t *testing.T) {
	t.Parallel()
	alice := newMember(t, "alice")
	alice.create(serve(t).url)
	alice.run()
	check(t, filepath.Walk(alice.home, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %s", path, info.Mode())
		}
		return err
	}))
}

func TestRunServesItsPage(t *testing.T) {
	t.Parallel()
	alice := newMember(t, "alice")
	alice.create(serve(t).url)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { check(t, taken.Close()) }()
	alice.start("run", "--listen", taken.Addr().String()).fails(2, "cannot listen")

	alice.run("--listen", "127.0.0.1:0")
	address := strings.TrimPrefix(alice.daemon.prints(`"listen":"[^"]+`), `"listen":"`)
	room := alice.status().Room.String()
	eventually(t, "the metrics name the room", func() bool {
		response, err := http.Get("http://" + address + "/metrics")
		check(t, err)
		defer func() { check(t, response.Body.Close()) }()
		body, err := io.ReadAll(response.Body)
		check(t, err)
		return strings.Contains(string(body), room)
	})
	alice.daemon.stop()
}

func TestServeWithTLSAndPassword(t *testing.T) {
	t.Parallel()
	const password = "a-password-for-nobody-to-see"
	dir := t.TempDir()
	certs, file := testservers.NewCerts(t, dir), filepath.Join(dir, "password")
	check(t, os.WriteFile(file, []byte(password+"\n"), 0o600))
	s := serve(t, "--tls-cert", certs.CertFile, "--tls-key", certs.KeyFile, "--user", "team", "--password-file", file)
	create := []string{"create", "--server", s.url, "--name", "alice"}
	newMember(t, "alice", "SAMEPAGE_USER=team", "SAMEPAGE_PASSWORD_FILE="+file).start(create...).fails(2, "certificate")
	newMember(t, "alice", "SAMEPAGE_CA="+certs.CAFile).start(create...).fails(2, "password")

	alice := newMember(t, "alice", "SAMEPAGE_CA="+certs.CAFile, "SAMEPAGE_USER=team", "SAMEPAGE_PASSWORD_FILE="+file)
	alice.do(create...)
	alice.run()
	alice.admit("bob").do("send", "--wait", "hello")
	keepsSecret(t, alice, password)
	s.stop()
	// The server may warn of the two clients that failed, or of a busy machine.
	ownWords := regexp.MustCompile(`(?m)^samepage: warning: the server says: .*\n`).ReplaceAllString(s.stderr.String(), "")
	if ownWords != "" || strings.Contains(s.stdout.String()+s.stderr.String(), password) {
		t.Errorf("serve said too much: %s", s)
	}
}

// keepsSecret checks all that a member with `run` up prints and stores.
func keepsSecret(t *testing.T, m *member, secret string) {
	t.Helper()
	token := m.do("invite")
	fields, err := base64.RawURLEncoding.DecodeString(token[strings.Index(token, "-")+1:])
	check(t, err)
	status := m.start("status")
	status.wait()
	for what, text := range map[string]string{
		"the token": string(fields), "status": status.String(), "the log": m.do("log", "--json"), "the transcript": m.do("export", "--reveal"),
		"the events": m.daemon.stdout.String() + m.daemon.stderr.String(),
	} {
		if text == "" || strings.Contains(text, secret) {
			t.Errorf("%s is empty, or holds the password", what)
		}
	}
	if holds(t, m.home, secret) {
		t.Error("the home holds the password")
	}
}
