//go:build unix && integration

package e2e

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

func TestRows28And29AStalePasswordWhileRunIsUp(t *testing.T) {
	t.Parallel()
	for name, launch := range map[string]func(testing.TB) *testservers.Server{
		"nats":    testservers.Serve,
		"prosody": func(t testing.TB) *testservers.Server { return testservers.Prosody(t) },
		// Debian's bans an address after 20 failures. This one does after 3.
		"ejabberd": func(t testing.TB) *testservers.Server {
			return testservers.Ejabberd(t, testservers.Edit{Old: "  mod_disco:", New: "  mod_fail2ban: {c2s_max_auth_failures: 3}\n  mod_disco:"})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := launch(t)
			far, relay := s.Over(t, testservers.Link{})
			file := filepath.Join(t.TempDir(), "password")
			write := func(password string) { check(t, os.WriteFile(file, []byte(password+"\n"), 0o600)) }
			write(s.Password)
			alice := newMember(t, "alice", "SAMEPAGE_USER="+s.User, "SAMEPAGE_PASSWORD_FILE="+file, "SAMEPAGE_CA="+s.CAFile)
			alice.create(far.URL)
			alice.run()

			write("stale")
			before := relay.Connections()
			relay.HangUp()
			alice.daemon.prints(`rejected the credentials`)
			for range 5 {
				alice.start("send", "refused").fails(2, "rejected the credentials")
				time.Sleep(time.Second) // `run` tries its room again every second or two
			}
			if tried := relay.Connections() - before; tried != 1 {
				t.Errorf("%d logins were tried", tried)
			}

			write(s.Password)
			eventually(t, "alice is back", func() bool { return alice.status().Online })
			alice.do("send", "back")
			alice.hasTexts("back")
		})
	}
}
