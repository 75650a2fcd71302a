//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestALoginStaysWithItsServers(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(file, []byte("hunter2\n"), 0o600))
	env := "SAMEPAGE_TOKEN_FILE=" + file
	// Both take the same token, so a join fails only if it was not sent.
	first, second := serve(t, "--token-file", file), serve(t, "--token-file", file)
	alice, mallory, bob := newMember(t, "alice", env), newMember(t, "mallory", env), newMember(t, "bob", env)
	alice.create(strings.TrimPrefix(first.url, "nats://"))
	mallory.create(second.url)
	alice.run()
	mallory.run()

	join := bob.start("join", alice.do("invite"), "--name", "bob")
	room := join.exits(0)
	if !strings.Contains(join.stderr.String(), "the NATS token goes to the invite's server, "+first.url) {
		t.Errorf("a first join did not say where the login goes: %s", join)
	}
	// The release kept no record of logins.
	check(t, os.Remove(filepath.Join(bob.home, "logins.json")))
	bob.run()

	lure := mallory.do("invite")
	bob.start("join", lure, "--name", "bob").fails(2, "was not sent, because this home has not used it with "+second.url)
	other := bob.do("join", lure, "--name", "bob", "--server", second.url)
	bob.daemon.stop()
	for _, id := range []string{room, other} {
		bob.do("--room", id, "send", "still logged in")
	}
}
