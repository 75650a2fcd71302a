//go:build unix && integration

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/app/control"
)

func TestChatInATerminal(t *testing.T) {
	t.Parallel()
	x, alice := startTmux(t), newMember(t, "alice")
	alice.create(serve(t).url, "--title", "Launch plan")
	alice.do("send", "from before")
	a := x.chat(alice)
	a.shows(`\A Launch plan +alice +consistent\n(.*\n)+.*alice +from before$`)

	// Alice's chat is all that is up, and serves her commands and bob's join.
	bob := alice.admit("bob")
	a.shows(`\* joined: bob$`)
	a.write("wrld 日本語")
	a.press("C-a", "Right")
	a.write("o")
	a.press("End", "BSpace", "Enter")
	a.shows(`alice  world 日本\n +└ missing bob$`)

	// Bob's chat goes through his run. He has read nothing until he looks.
	bob.run()
	b := x.chat(bob)
	b.shows(`alice  world 日本$`)
	b.enter("typed without focus")
	a.shows(`world 日本\n +└ received by bob\n.*bob    typed without focus$`)
	if read := alice.log()[1].ReadBy; slices.Contains(read, "bob") {
		t.Errorf("read by %q, though bob's window has no focus", read)
	}
	b.focus()
	a.shows(`world 日本\n +└ read by bob$`)
	a.focus()
	b.shows(`without focus\n +└ read by alice$`)

	// A paste is one message, and other people's text stays text.
	x.do("set-buffer", "first line\nsecond line\n")
	x.do("paste-buffer", "-p", "-t", a.target)
	a.shows(`^> first line\n  second line$`)
	a.press("Enter")
	b.shows(`alice  first line\n {13}second line$`)
	bob.do("send", "\x1b[2J\x1b]2;owned\x07")
	a.shows(`bob    \\x1b\[2J\\x1b\]2;owned\\a$`)

	// Wide characters are folded anew for a narrower window.
	bob.do("send", strings.Repeat("漢", 20))
	a.shows(`bob    漢{20}$`)
	x.do("resize-window", "-t", a.target, "-x", "40", "-y", "12")
	a.shows(`bob    漢{13}\n {13}漢{7}\n── Enter sends.*\n>\n\z`)

	// Each goes on when run starts or stops under it.
	alice.run()
	bob.daemon.stop()
	b.enter("still here")
	a.shows(`bob    still here$`)
	b.shows(`still here\n +└ read by alice$`)

	a.press("C-c")
	a.shows(`^exit code 0$`)
}

func TestChatKeepsAlertsInView(t *testing.T) {
	t.Parallel()
	x, server, alice := startTmux(t), serve(t), newMember(t, "alice")
	alice.create(server.url, "--timeout", "2s")
	a := x.chat(alice)
	bob := alice.admit("bob")
	alice.feed(strings.Repeat("anyone there?\n", 40)+"the last\n", "send", "-").exits(0)
	a.shows(`\A.* unconfirmed\n! not_fully_acked: no ack from bob(.*\n)+.*the last$`)
	bob.run()
	a.shows(`\A.* consistent\n[^!]`)

	server.stop()
	a.shows(`\A.* connecting…\n! `)
	a.enter("into the void")
	a.shows(`into the void\n +└ sending…$|"into the void" is not confirmed`)

	// Closing the window ends the chat, and so frees the home.
	x.do("kill-window", "-t", a.target)
	eventually(t, "chat has ended", func() bool { return !control.Answers(filepath.Join(alice.home, "run")) })
}

func TestVerdictsAreColouredOnlyForATerminal(t *testing.T) {
	t.Parallel()
	x, alice := startTmux(t), newMember(t, "alice")
	alice.create(serve(t).url)
	for _, owner := range []string{"alone", "run"} {
		if owner == "run" {
			alice.run()
		}
		w := x.open(owner, "sh")
		status := "samepage --home " + alice.home + " status"
		w.enter("clear; " + status + "; echo done $?")
		w.shows(`^verdict +\x1b\[1m\x1b\[32mconsistent\x1b(.*\n)+done 0`, "-e")
		for i, plain := range []string{"NO_COLOR=1 " + status, status + " | cat", status + " --json"} {
			w.enter(fmt.Sprint("clear; ", plain, "; echo done $((", i, "+1))"))
			if screen := w.shows(fmt.Sprint(`^done `, i+1), "-e"); strings.Contains(screen, "\x1b") || !strings.Contains(screen, "consistent") {
				t.Errorf("%s, %s:\n%q", owner, plain, screen)
			}
		}
	}
}

func TestCompletionInShells(t *testing.T) {
	t.Parallel()
	x := startTmux(t)
	check(t, os.WriteFile(filepath.Join(x.dir, "unique.jsonl"), nil, 0o600))
	for name, shell := range map[string]struct{ start, setup string }{
		"bash": {"bash --norc", "source <(samepage completion bash)"},
		"zsh":  {"zsh -f", "autoload compinit; compinit -u; source <(samepage completion zsh)"},
		"fish": {"fish --no-config", "set fish_autosuggestion_enabled 0; samepage completion fish | source"},
	} {
		w := x.open(name, shell.start)
		w.enter(shell.setup + "; printf 'set%s\\n' up")
		w.shows(`^setup$`)
		for typed, want := range map[string]string{
			"samepage --home status rek":  "status rekey",
			"samepage create --evi":       "--evict-after",
			"samepage create --order mem": "--order membership",
			"samepage create --order=mem": "--order=membership",
			"samepage audit uni":          "audit unique.jsonl",
			"samepage audit --html=uni":   "--html=unique.jsonl",
		} {
			w.write(typed)
			w.press("Tab")
			w.shows(want + ` *$`)
			w.press("C-u")
		}
	}
}

func TestManPage(t *testing.T) {
	t.Parallel()
	man := exec.Command("man", "--warnings", "-l", "-")
	man.Stdin = strings.NewReader(start(t, command(t, nil, "man")).exits(0) + "\n")
	p := start(t, man)
	page := p.exits(0)
	for _, want := range []string{"SAMEPAGE(1)", "--evict-after=D", "-n, --last=N", "Replace this member's keys.", "forked or invalid"} {
		if !strings.Contains(page, want) || p.stderr.String() != "" {
			t.Fatalf("want %q and no warning: %s", want, p)
		}
	}
}
