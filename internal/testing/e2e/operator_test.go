//go:build unix

package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestServeWarnsOfADamagedRoom(t *testing.T) {
	t.Parallel()
	s, alice := serve(t), newMember(t, "alice")
	alice.create(s.url)
	stream := "samepage-" + alice.status().Room.String()
	s.stop()
	check(t, os.WriteFile(filepath.Join(s.data, "jetstream", "$G", "streams", stream, "meta.inf"), []byte("junk"), 0o600))
	s.start()
	s.stop()
	if !strings.Contains(s.stderr.String(), stream) {
		t.Errorf("the room vanished in silence: %s", s.process)
	}
}

func TestEveryAlertmanagerIsToldWithThePasswordInAFile(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "password")
	check(t, os.WriteFile(file, []byte("hunter2\n"), 0o600))
	flags := []string{"--alertmanager-password-file", file}
	var posted [2]output
	for i := range posted {
		manager := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if user, password, _ := r.BasicAuth(); user != "alice" || password != "hunter2" {
				t.Errorf("a request came from %q with the password %q", user, password)
			}
			_, _ = io.Copy(&posted[i], r.Body) // what is missing is missed below
			_, _ = io.WriteString(w, "[]")
		}))
		t.Cleanup(manager.Close)
		flags = append(flags, "--alertmanager", strings.Replace(manager.URL, "://", "://alice@", 1))
	}
	alice := newMember(t, "alice")
	alice.create(serve(t).url, "--timeout", "1s")
	alice.run(flags...)
	alice.admit("bob")
	alice.do("send", "while bob is away")
	for i := range posted {
		eventually(t, "each has the alert", func() bool { return strings.Contains(posted[i].String(), "NotFullyAcked") })
	}
}

// The rooms of one `run` share a connection, whose bytes are then always moving.
func TestABusyRoomDoesNotProlongAWaitInAnother(t *testing.T) {
	t.Parallel()
	s, alice := serve(t), newMember(t, "alice")
	alice.create(s.url, "--timeout", "1s")
	alice.run()
	quiet := alice.admit("bob").status().Room.String()
	busy := alice.do("create", "--server", s.url, "--name", "alice")
	_, keyboard := startTyping(t, alice.command("--room", busy, "send", "-"))
	go func() {
		for err := error(nil); err == nil; time.Sleep(20 * time.Millisecond) {
			_, err = io.WriteString(keyboard, lines(numbered("talk", 1, 2000)))
		}
	}()
	alice.start("--room", quiet, "send", "--wait", "while bob is away").fails(3, "waited 1s")
}
