//go:build unix

package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// server is a `samepage serve` that keeps its address across restarts.
type server struct {
	*process
	t         testing.TB
	url, data string
	flags     []string
}

func serve(t testing.TB, flags ...string) *server {
	t.Helper()
	s := &server{t: t, url: "nats://" + testservers.FreeAddr(t), data: filepath.Join(t.TempDir(), "data"), flags: flags}
	s.start()
	return s
}

func (s *server) start() {
	s.t.Helper()
	_, address, _ := strings.Cut(s.url, "://")
	s.process = start(s.t, command(s.t, nil, append([]string{"serve", "--listen", address, "--data", s.data}, s.flags...)...))
	s.url = strings.TrimSpace(s.prints(`^\w+://.*\n`))
}

// copyOf returns a copy of a directory that nothing is using.
func copyOf(t testing.TB, dir string) string {
	t.Helper()
	target := filepath.Join(t.TempDir(), "copy")
	check(t, os.CopyFS(target, os.DirFS(dir)))
	return target
}

// member is one user, with a home.
type member struct {
	t          testing.TB
	name, home string
	env        []string
	daemon     *process // its latest `run`
	program    string   // the command that it runs, if not the checkout's
}

func newMember(t testing.TB, name string, env ...string) *member {
	return &member{t: t, name: name, home: filepath.Join(t.TempDir(), name), env: env}
}

func (m *member) command(args ...string) *exec.Cmd {
	m.t.Helper()
	cmd := command(m.t, m.env, append([]string{"--home", m.home}, args...)...)
	cmd.Path = cmp.Or(m.program, cmd.Path)
	return cmd
}

func (m *member) start(args ...string) *process {
	m.t.Helper()
	return start(m.t, m.command(args...))
}

// do runs a command that must succeed, and returns its output.
func (m *member) do(args ...string) string {
	m.t.Helper()
	return m.start(args...).exits(0)
}

func (m *member) feed(input string, args ...string) *process {
	m.t.Helper()
	cmd := m.command(args...)
	cmd.Stdin = strings.NewReader(input)
	return start(m.t, cmd)
}

// run starts `run`, and waits until it has caught up.
func (m *member) run(flags ...string) {
	m.t.Helper()
	m.daemon = m.start(append([]string{"run", "--json"}, flags...)...)
	m.daemon.prints(`"event":"ready"`)
}

func (m *member) create(url string, flags ...string) {
	m.t.Helper()
	m.do(append([]string{"create", "--server", url, "--name", m.name, "--grace", "50ms"}, flags...)...)
}

// admit brings in a new member, which is left offline.
func (m *member) admit(name string) *member {
	m.t.Helper()
	guest := newMember(m.t, name, m.env...)
	guest.do("join", m.do("invite"), "--name", name)
	return guest
}

// trio returns three members of a new room, each with its `run` up.
func trio(t testing.TB, url string, env []string, flags ...string) (alice, bob, carol *member) {
	t.Helper()
	alice = newMember(t, "alice", env...)
	alice.create(url, flags...)
	alice.run()
	bob = alice.admit("bob")
	bob.run()
	carol = alice.admit("carol")
	carol.run()
	return alice, bob, carol
}

func (m *member) store() string {
	m.t.Helper()
	stores, err := filepath.Glob(filepath.Join(m.home, "rooms", "*.db"))
	if err != nil || len(stores) != 1 {
		m.t.Fatalf("stores: %q, %v", stores, err)
	}
	return stores[0]
}

// status also checks that the exit code goes with the verdict.
func (m *member) status() (s samepage.Status) {
	m.t.Helper()
	p := m.start("status", "--json")
	p.wait()
	if err := json.Unmarshal([]byte(p.stdout.String()), &s); err != nil {
		m.t.Fatalf("%v: %s", err, p)
	}
	p.exits(map[samepage.Verdict]int{samepage.Consistent: 0, samepage.Forked: 1, samepage.Unconfirmed: 3}[s.Verdict])
	return s
}

func (m *member) alert(kind samepage.AlertType) (samepage.Alert, bool) {
	m.t.Helper()
	for _, a := range m.status().Alerts {
		if a.Type == kind {
			return a, true
		}
	}
	return samepage.Alert{}, false
}

func (m *member) log() (messages []samepage.Message) {
	m.t.Helper()
	for line := range strings.Lines(m.do("log", "--json")) {
		messages = append(messages, samepage.Message{})
		check(m.t, json.Unmarshal([]byte(line), &messages[len(messages)-1]))
	}
	return messages
}

func (m *member) texts() (texts []string) {
	m.t.Helper()
	for _, message := range m.log() {
		texts = append(texts, message.Text)
	}
	return texts
}

func (m *member) hasTexts(want ...string) {
	m.t.Helper()
	if got := m.texts(); !slices.Equal(got, want) {
		m.t.Fatalf("%s has %d messages, want %d:\n%.40q\n%.40q", m.name, len(got), len(want), got[:min(len(got), 20)], want[:min(len(want), 20)])
	}
}

// save writes a command's output to a file, and returns its path.
func (m *member) save(args ...string) string {
	m.t.Helper()
	path := filepath.Join(m.t.TempDir(), m.name+"."+args[0])
	check(m.t, os.WriteFile(path, []byte(m.do(args...)+"\n"), 0o600))
	return path
}

// settle waits until all are consistent.
func settle(t testing.TB, members ...*member) samepage.Status {
	t.Helper()
	return await(t, "the room is consistent", members, func(s samepage.Status) bool { return s.Verdict == samepage.Consistent })
}

// await waits until all are done and online, with one head, one verdict and no
// alert, and returns one of the very readings that it judged. No member may be
// forked on the way.
func await(t testing.TB, what string, members []*member, done func(samepage.Status) bool) samepage.Status {
	t.Helper()
	var all []samepage.Status
	defer func() {
		if t.Failed() {
			t.Logf("last statuses: %+v", all)
		}
	}()
	eventually(t, what, func() bool {
		all = nil
		for _, m := range members {
			if all = append(all, m.status()); all[len(all)-1].Verdict == samepage.Forked {
				t.Fatalf("%s is forked", m.name)
			}
		}
		return !slices.ContainsFunc(all, func(s samepage.Status) bool {
			return !done(s) || !s.Online || s.Verdict != all[0].Verdict || s.Head != all[0].Head || s.Epoch != all[0].Epoch || len(s.Alerts) > 0
		})
	})
	return all[0]
}

// audit audits the members' transcripts together, and returns the JSON report.
func audit(t testing.TB, code int, members ...*member) string {
	t.Helper()
	args := []string{"audit", "--json", "--every-signature"}
	for _, m := range members {
		args = append(args, m.save("export"))
	}
	return start(t, command(t, nil, args...)).exits(code)
}

// numbered returns n different texts of about this many bytes.
func numbered(prefix string, n, size int) (texts []string) {
	for i := range n {
		texts = append(texts, fmt.Sprintf("%s %0*d", prefix, max(size-len(prefix)-1, 1), i))
	}
	return texts
}

func lines(texts []string) string { return strings.Join(texts, "\n") + "\n" }
