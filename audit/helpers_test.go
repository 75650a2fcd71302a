package audit_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/testing/fakekeys"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eachOrder(t *testing.T, test func(*room)) {
	for _, order := range []membership.Order{membership.OrderAll, membership.OrderMembership} {
		t.Run(string(order), func(t *testing.T) { test(newRoom(t, order)) })
	}
}

// room is real members, whose server is a list and whose clock hardly moves.
type room struct {
	testing.TB
	order   membership.Order
	config  node.Config
	now     time.Time
	members []*member
}

type member struct {
	*node.Node
	room    *room
	server  *[]node.Entry
	read    int
	offline bool
	hidden  map[wire.PacketID]bool
}

var config = node.Config{Keys: fakekeys.New, Rand: rand.Reader, AnyName: true}

func newRoom(t testing.TB, order membership.Order) *room {
	return &room{TB: t, order: order, config: config, now: time.Unix(1e9, 0)}
}

// oldRoom is a room that stays in protocol 1.
func oldRoom(t testing.TB) *room {
	r := newRoom(t, "")
	r.config.Protocol1 = true
	return r
}

func (r *room) add(n *node.Node, server *[]node.Entry, read int) *member {
	m := &member{Node: n, room: r, server: server, read: read, hidden: map[wire.PacketID]bool{}}
	r.members = append(r.members, m)
	n.Open()
	r.settle()
	return m
}

func (r *room) found(name string) *member {
	n, err := node.Found(new(journal.Memory), r.config, r.now, wire.RoomID([]byte(rand.Text())), name, membership.Policy{Order: r.order}.WithDefaults())
	ok(r, err)
	return r.add(n, new([]node.Entry), 0)
}

func (r *room) trio() (alice, bob, carol *member) {
	alice = r.found("alice")
	return alice, alice.admit("bob"), alice.admit("carol")
}

// settle runs the members that are online until none has more to say.
func (r *room) settle() {
	for busy := 2; busy > 0; busy-- {
		for _, m := range r.members {
			if !m.offline && m.step() {
				busy = 3
			}
		}
	}
}

// step reads all that is new, acks it, and reports whether it sent anything.
func (m *member) step() bool {
	entries := slices.DeleteFunc(slices.Clone((*m.server)[m.read:]), func(e node.Entry) bool { return m.hidden[e.ID] })
	m.read = len(*m.server)
	m.Receive(m.room.now, node.Batch{Entries: entries, Live: true, MaxPacket: wire.MaxPacket})
	m.AckNow()
	return m.flush()
}

func (m *member) flush() bool {
	out, err := m.Flush(m.room.now)
	ok(m.room, err)
	for _, raw := range out.Publish {
		*m.server = append(*m.server, node.ParseEntry(transport.Entry{Cursor: transport.Cursor(fmt.Sprint(len(*m.server))), Data: raw}))
	}
	return len(out.Publish) > 0
}

// admitInto has a guest join by an invite: anew in an old member, unless that is nil.
func (m *member) admitInto(old *member, name string) *member {
	r, at := m.room, len(*m.server)
	token, err := m.Invite(r.now, r.now.Add(time.Hour))
	ok(r, err)
	m.flush()
	r.settle()
	if old != nil {
		ok(r, old.Rejoin(r.now, token, (*m.server)[at].Packet, name))
		r.members = slices.DeleteFunc(r.members, func(other *member) bool { return other == old })
		return r.add(old.Node, m.server, at-1)
	}
	n, err := node.Enter(new(journal.Memory), r.config, r.now, token, (*m.server)[at].Packet, name)
	ok(r, err)
	return r.add(n, m.server, at-1)
}

func (m *member) admit(name string) *member { return m.admitInto(nil, name) }

// post hands the server a message, which nobody has read yet.
func (m *member) post(text string) wire.PacketID {
	id, err := m.Send(m.room.now, text)
	ok(m.room, err)
	m.flush()
	return id
}

func (m *member) say(texts ...string) {
	for _, text := range texts {
		m.post(text)
		m.room.settle()
	}
}

func (m *member) do(err error) {
	m.room.Helper()
	ok(m.room, err)
	m.flush()
	m.room.settle()
}

func (m *member) remove(name string) {
	key, err := m.Remove(m.room.now, name)
	for m.do(err); m.View().Roster.ByKey(key) != nil; m.room.settle() {
		m.room.now = m.room.now.Add(time.Second) // the committer waits a little for its acks
	}
}

// splitOff gives the member a copy of the server, to itself.
func (m *member) splitOff() {
	entries := slices.Clone(*m.server)
	m.server = &entries
}

// swap has first and second each post, and shows the victim the other order.
func (r *room) swap(first, second, victim *member) {
	first.post("one")
	second.post("two")
	last := (*victim.server)[victim.read:]
	victim.Receive(r.now, node.Batch{Entries: []node.Entry{last[1], last[0]}, Live: true, MaxPacket: wire.MaxPacket})
	victim.read += 2
	r.settle()
}

func (m *member) prune() {
	pruner, err := m.Pruner()
	ok(m.room, err)
	checkpoint, err := pruner.Checkpoint()
	if ok(m.room, err); checkpoint.Seq != 0 {
		ok(m.room, m.Prune(checkpoint))
	}
}

func (m *member) length() wire.Position { return m.View().Chain.Head().N }

func (m *member) fingerprint() string { return m.View().Owner.Fingerprint() }

func (m *member) records() (records []journal.Record) {
	kv, at := m.Journal()
	for record, err := range journal.Records(kv, at.First, at.Last, 0) {
		ok(m.room, err)
		records = append(records, record)
	}
	return records
}

// sign makes a revealed transcript of any records, as a dishonest exporter can.
func (m *member) sign(records []journal.Record) []byte {
	var file bytes.Buffer
	w := transcript.NewWriter(&file, transcript.Header{Room: m.Room, Member: m.Name, Reveal: true})
	for _, record := range records {
		ok(m.room, w.Write(record))
	}
	ok(m.room, w.Close(m.Signer()))
	return file.Bytes()
}

func (m *member) export() []byte { return m.sign(m.records()) }

func evidenceFile(t testing.TB, e chain.Evidence) []byte {
	var file bytes.Buffer
	ok(t, transcript.WriteEvidence(&file, e))
	return file.Bytes()
}

// inputs names the files 1.jsonl, 2.jsonl and so on.
func inputs(files ...[]byte) (in []audit.Input) {
	for i, file := range files {
		in = append(in, audit.Input{Name: fmt.Sprintf("%d.jsonl", i+1), Reader: bytes.NewReader(file)})
	}
	return in
}

func run(t testing.TB, opts audit.Options, files ...[]byte) *audit.Report {
	t.Helper()
	report, err := audit.Run(t.Context(), inputs(files...), opts)
	ok(t, err)
	return report
}

func text(t testing.TB, report *audit.Report) string {
	var b strings.Builder
	ok(t, report.WriteText(&b))
	return b.String()
}

// expect audits the files in both modes and both orders, and returns one report.
func expect(t testing.TB, want chain.Verdict, files ...[]byte) *audit.Report {
	t.Helper()
	reversed := slices.Clone(files)
	slices.Reverse(reversed)
	report := run(t, audit.Options{HTML: true}, files...)
	for _, r := range []*audit.Report{report, run(t, audit.Options{EverySignature: true}, reversed...)} {
		if r.Verdict != want {
			t.Fatalf("want %s, got %s", want, text(t, r))
		}
	}
	return report
}

func contains(t testing.TB, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Fatalf("no %q in %s", want, got)
		}
	}
}

func lines(file []byte) []string { return strings.Split(strings.TrimSuffix(string(file), "\n"), "\n") }

func join(lines []string) []byte { return []byte(strings.Join(lines, "\n") + "\n") }

// recheck makes the lines' checks match again, as anyone can.
func recheck(lines []string) []byte {
	var file []byte
	var sum uint32
	for _, line := range lines {
		content, _, _ := strings.Cut(line, `,"check":"`)
		sum = crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), []byte(content))
		file = fmt.Appendf(file, "%s,\"check\":\"%08x\"}\n", content, sum)
	}
	return file
}
