//go:build unix

package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"
)

// onFullDisk prepares a command that can grow no file beyond size bytes.
func (m *member) onFullDisk(size int64, args ...string) *exec.Cmd {
	cmd := m.command(args...)
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", fmt.Sprintf(`ulimit -f %d && exec "$@"`, size/512), "sh"}, cmd.Args...)
	return cmd
}

func (m *member) storeSize() int64 {
	info, err := os.Stat(m.store())
	check(m.t, err)
	return info.Size()
}

func TestFullDiskDestroysNothing(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice, bob := pair(t, s)
	texts := numbered("more than fits", 3000, 1000)
	cmd := alice.onFullDisk(alice.storeSize(), "send", "-")
	cmd.Stdin = bytes.NewReader([]byte(lines(texts)))
	p := start(t, cmd)
	p.fails(2, `sent \d+ messages?, then stopped: .*file too large.*(space|room)`)
	confirmed, _ := strconv.Atoi(regexp.MustCompile(`\d+`).FindString(p.stderr.String()))
	settle(t, alice, bob)
	got := alice.texts()
	if len(got) <= confirmed {
		t.Fatalf("%d were confirmed, and the log has %d", confirmed, len(got))
	}
	want := append([]string{"shared"}, texts[:len(got)-1]...)
	bob.hasTexts(want...)

	// A reader's run stops, and reads on where it was once there is room.
	run := start(t, bob.onFullDisk(bob.storeSize(), "run"))
	run.prints("ready")
	alice.feed(lines(texts[len(got)-1:]), "send", "-").exits(0)
	run.fails(2, "file too large")
	settle(t, bob, alice)
	bob.hasTexts(append([]string{"shared"}, texts...)...)

	carol := newMember(t, "carol")
	start(t, carol.onFullDisk(4096, "create", "--server", s.url, "--name", "carol")).fails(2, "file too large")
	carol.start("status").fails(2, "there is no room")
	carol.create(s.url)
	settle(t, carol)
}

func TestCopiedHomeIsStopped(t *testing.T) {
	t.Parallel()
	alice, bob := pair(t, serve(t))
	twin := &member{t: t, name: "alice", home: copyOf(t, alice.home)}
	twin.run()
	alice.do("send", "from the first copy")
	twin.daemon.fails(2, "old backup or a second copy")
	twin.start("send", "from the second").fails(2, "old backup or a second copy")
	bob.hasTexts("shared", "from the first copy")
	settle(t, alice, bob)
}

func TestRestoredHomeCanJoinAgain(t *testing.T) {
	t.Parallel()
	alice, bob := pair(t, serve(t))
	backup := copyOf(t, bob.home)
	bob.do("send", "since the backup")
	bob.home = backup
	bob.start("send", "from the backup").fails(2, "have this member removed and join again")

	alice.run()
	alice.do("remove", "bob")
	bob.do("join", alice.do("invite"), "--name", "bob")
	bob.do("send", "--wait", "back again")
	settle(t, alice, bob)
	alice.hasTexts("shared", "since the backup", "back again")
}

func TestInterruptedFirstStart(t *testing.T) {
	t.Parallel()
	s := serve(t)
	began := time.Now()
	newMember(t, "alice").create(s.url)
	whole := time.Since(began)
	const steps = 12
	for i := range steps {
		alice := newMember(t, "alice")
		p := alice.start("create", "--server", s.url, "--name", "alice")
		time.Sleep(whole * time.Duration(i) / steps)
		p.kill()
		// There is a whole room, or none.
		if stores, _ := filepath.Glob(filepath.Join(alice.home, "rooms", "*.db")); len(stores) == 0 {
			alice.start("status").fails(2, "there is no room.*`samepage create`")
			alice.create(s.url)
		}
		alice.do("send", "--wait", "hello")
	}
}

func TestDamagedStoreIsReportedAndLeftAlone(t *testing.T) {
	t.Parallel()
	s := serve(t)
	alice, _ := pair(t, s)
	alice.feed(lines(numbered("precious", 50, 100)), "send", "-").exits(0)
	want := alice.texts()
	s.stop()
	alice.texts() // and now nothing more changes
	path := alice.store()
	sound, err := os.ReadFile(path)
	check(t, err)
	read := func(damaged []byte) *process {
		check(t, os.WriteFile(path, damaged, 0o600))
		p := alice.start("log", "--json")
		if p.wait() != 0 {
			if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, damaged) {
				t.Errorf("the damaged store was changed (%v): %s", err, p)
			}
		}
		return p
	}
	damage := regexp.MustCompile(`(?m)^samepage: .*damaged.*\n\z`)
	refused := func(p *process) {
		if p.exits(2); !damage.MatchString(p.stderr.String()) {
			t.Errorf("want a last line about damage: %s", p)
		}
	}
	for _, size := range []int{0, 100, 4096, 5 * 4096} {
		refused(read(sound[:size]))
	}
	refused(read(bytes.ReplaceAll(sound, []byte("precious"), []byte("qrecious"))))

	// A flipped bit may fall where nothing is kept. Then the log must be whole.
	intact := read(sound).exits(0)
	if len(want) != 51 || intact == "" {
		t.Fatalf("the sound store has %d messages", len(want))
	}
	random := rand.New(rand.NewPCG(*seed, 1))
	for range 20 {
		flipped := slices.Clone(sound)
		at := 2*4096 + random.IntN(len(bytes.TrimRight(sound, "\x00"))/4096-1)*4096 + random.IntN(64) // pages' headers matter most
		flipped[at] ^= 1 << random.IntN(8)
		if p := read(flipped); p.wait() != 0 {
			refused(p)
		} else {
			alice.hasTexts(want...)
		}
	}
}
