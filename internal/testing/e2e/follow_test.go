//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
)

func TestFollowerMissesNothingAsTheHomeChangesHands(t *testing.T) {
	t.Parallel()
	alice := newMember(t, "alice")
	alice.create(serve(t).url)
	var sent []string
	send := func() string {
		sent = append(sent, fmt.Sprint("message ", len(sent)))
		alice.do("send", sent[len(sent)-1])
		return sent[len(sent)-1]
	}
	send()
	send()
	first := alice.start("log", "--follow", "--json", "-n", "1")
	first.prints("message 1")
	second := alice.start("log", "-f", "--json") // it follows through the first
	second.prints("message 1")
	for _, change := range []func(){
		func() {},
		func() { alice.run() },
		func() { alice.daemon.stop() },
		func() { alice.run() },
		func() { alice.daemon.kill() },
	} {
		change()
		first.prints(send())
	}
	first.stop()
	second.prints(send())
	second.stop()

	for p, want := range map[*process][]string{first: sent[1 : len(sent)-1], second: sent} {
		var got []string
		for line := range strings.Lines(p.stdout.String()) {
			var m samepage.Message
			check(t, json.Unmarshal([]byte(line), &m))
			got = append(got, m.Text)
		}
		if !slices.Equal(got, want) || p.stderr.String() != "" {
			t.Errorf("want %q: %s", want, p)
		}
	}
}

func TestChatThroughPipes(t *testing.T) {
	t.Parallel()
	server, alice := serve(t), newMember(t, "alice")
	alice.create(server.url)
	chat, keyboard := startTyping(t, alice.command("chat"))
	bob := alice.admit("bob")
	bob.do("send", "--wait", "hello")
	chat.prints(`joined: bob\n.*<bob> hello$`)
	_, err := io.WriteString(keyboard, "-\n")
	check(t, err)
	chat.prints(`<alice> -$`)
	if log := bob.log(); len(log) != 2 || slices.Contains(log[0].ReadBy, "alice") {
		t.Errorf("a pipe has read nothing, but bob has %+v", log)
	}
	server.stop()
	eventually(t, "chat warns", func() bool { return strings.Contains(chat.stderr.String(), "disconnected") })
	check(t, keyboard.Close())
	chat.exits(0)
}
