//go:build unix && integration

package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/samepage-go/samepage"
)

const releasedCommit = "6e39f28"

// released builds the command as it was released, with protocol 1.
var released = sync.OnceValues(func() (string, error) {
	tree, path := filepath.Join(binDir, "released"), filepath.Join(binDir, "samepage-released")
	for _, args := range [][]string{
		{"git", "-C", checkout, "archive", "--prefix", "released/", "--output", tree + ".tar", releasedCommit},
		{"tar", "-C", binDir, "-xf", tree + ".tar"},
		{"go", "build", "-C", tree, "-buildvcs=false", "-o", path, "./cmd/samepage"},
	} {
		if output, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("%q: %w: %s", args, err, output)
		}
	}
	return path, nil
})

// oldMember returns a member that has yet to upgrade.
func oldMember(t *testing.T, name string) *member {
	if exec.Command("git", "-C", checkout, "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		t.Skip("this clone lacks the released commit; run: git fetch --unshallow")
	}
	path, err := released()
	check(t, err)
	m := newMember(t, name)
	m.program = path
	return m
}

func (m *member) upgrade() {
	m.daemon.stop()
	m.program = ""
	m.run()
}

func TestMembersUpgradeOneAtATime(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"all", "membership"} {
		t.Run(order, func(t *testing.T) {
			t.Parallel()
			testUpgrade(t, order)
		})
	}
}

func testUpgrade(t *testing.T, order string) {
	alice, bob, carol, dave := oldMember(t, "alice"), oldMember(t, "bob"), oldMember(t, "carol"), oldMember(t, "dave")
	alice.create(serve(t).url, "--order", order)
	alice.run()
	members, transcripts, said := []*member{alice}, []string{"audit", "--every-signature"}, []string{}
	admit := func(host, guest *member) {
		guest.do("join", host.do("invite"), "--name", guest.name)
		guest.run()
		members = append(members, guest)
	}
	// Everyone talks and rekeys, and then all transcripts so far must fit together.
	round := func(protocol int) {
		t.Helper()
		for _, m := range members {
			said = append(said, fmt.Sprintf("%s says %d", m.name, len(said)))
			m.do("send", "--wait", said[len(said)-1])
			m.do("rekey")
		}
		settle(t, members...)
		for _, m := range members {
			transcripts = append(transcripts, m.save("export"))
			if got := m.status().Protocol; m.program == "" && got != protocol {
				t.Fatalf("%s speaks protocol %d, want %d", m.name, got, protocol)
			}
		}
		start(t, command(t, nil, transcripts...)).exits(0)
	}
	admit(alice, bob)
	admit(bob, carol)
	round(1)

	alice.upgrade() // the committer
	round(1)
	admit(alice, dave) // an old program takes a new one's token
	for _, pair := range [][2]*member{{alice, bob}, {bob, alice}} {
		pair[0].do("compare", pair[1].save("claim"))
	}
	for _, m := range []*member{carol, dave} {
		m.upgrade()
		round(1)
	}

	bob.upgrade()
	await(t, "the room speaks protocol 2", members, func(s samepage.Status) bool { return s.Protocol == 2 })
	round(2)
	for _, m := range members[:3] {
		m.hasTexts(said...)
	}

	erin := oldMember(t, "erin")
	erin.start("join", alice.do("invite"), "--name", "erin").fails(2, "newer|upgrade")
	erin.start("audit", alice.save("export")).fails(2, "upgrade samepage")
}
