package audit_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// invalidAt expects the verdict invalid, at a line or, for 0, at any.
func invalidAt(t testing.TB, line int, what string, file []byte) {
	t.Helper()
	report := run(t, audit.Options{}, file)
	if bad := report.Invalid; report.Verdict != chain.Invalid || bad.File != "1.jsonl" || bad.Line == 0 || line != 0 && bad.Line != line {
		t.Fatalf("%s: want invalid at line %d, got %s", what, line, text(t, report))
	}
}

func TestEveryLineChangedDeletedSwappedAndCutOff(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, _ := r.trio()
		alice.say("one")
		bob.say("two")
		good := lines(alice.export())
		expect(r, chain.Consistent, recheck(good))
		for i, line := range good {
			edits := map[string][]string{
				"deleted":     slices.Delete(slices.Clone(good), i, i+1),
				"cut before":  good[:i],
				"cut halfway": append(slices.Clone(good[:i]), line[:len(line)/2]),
			}
			for _, at := range []int{2, 14, len(line) / 2, len(line) - 24} {
				edited := slices.Clone(good)
				edited[i] = line[:at] + string(line[at]^1) + line[at+1:]
				edits[fmt.Sprint("changed at ", at)] = edited
			}
			if i+1 < len(good) {
				edited := slices.Clone(good)
				edited[i], edited[i+1] = good[i+1], line
				edits["swapped"] = edited
			}
			for how, edited := range edits {
				what := fmt.Sprintf("line %d %s", i+1, how)
				invalidAt(r, i+1, what, join(edited))
				invalidAt(r, 0, what+" and rechecked", recheck(edited))
			}
			invalidAt(r, i+2, "repeated", join(slices.Insert(slices.Clone(good), i, line)))
		}
	})
}

func TestTrailerIsBoundToTheExporter(t *testing.T) {
	alice, bob, _ := newRoom(t, "").trio()
	_, stranger, _ := ed25519.GenerateKey(nil)
	signed := func(name string, owner wire.Key, signer ed25519.PrivateKey) []byte {
		var file bytes.Buffer
		w := transcript.NewWriter(&file, transcript.Header{Room: alice.Room, Member: name})
		for _, record := range alice.records() {
			record.Owner = owner
			ok(t, w.Write(record))
		}
		ok(t, w.Close(signer))
		return file.Bytes()
	}
	expect(t, chain.Consistent, signed("alice", alice.View().Owner, alice.Signer()))
	last := len(lines(alice.export()))
	invalidAt(t, last, "a stranger's key", signed("alice", alice.View().Owner, stranger))
	invalidAt(t, last, "a stranger's key and anchor", signed("alice", wire.PublicKey(stranger), stranger))
	invalidAt(t, last, "bob's key", signed("alice", alice.View().Owner, bob.Signer()))
	invalidAt(t, last, "bob's key and anchor", signed("alice", bob.View().Owner, bob.Signer()))
}

// impostor is a member's packet, signed by someone else.
func impostor(t testing.TB, as, by *member, kind wire.Kind, counter wire.Counter, parents []wire.Parent) *wire.Packet {
	v := by.View()
	h := wire.Header{Kind: kind, Room: by.Room, Sender: as.View().Self, Counter: counter, Epoch: v.Roster.Epoch(), Claim: v.Chain.Head()}
	p, err := wire.Sign(by.Signer(), wire.Envelope(h, parents), wire.Encode(new(view.Body).Layout(kind)))
	ok(t, err)
	return p
}

// swallow makes a member take in a packet without checking its signature.
func (m *member) swallow(p *wire.Packet) {
	m.View().Lazy = true
	m.Receive(m.room.now, node.Batch{Entries: []node.Entry{{ID: p.ID, Packet: p}}, Live: true})
	m.View().Lazy = false
	m.flush()
}

func forgedLine(m *member, p *wire.Packet) int {
	return 2 + slices.IndexFunc(m.records(), func(r journal.Record) bool { return bytes.Equal(r.Packet, p.Raw) })
}

func TestExporterCannotForgeAnAck(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, _ := r.trio()
		bob.offline = true
		alice.say("one")
		var parents []wire.Parent
		if r.order == membership.OrderMembership {
			parents = alice.View().Heads()
		}
		ack := impostor(r, bob, alice, wire.Ack, 99, parents)
		if alice.swallow(ack); alice.Verdict() != chain.Consistent {
			r.Fatal("the forgery is not even plausible")
		}
		invalidAt(r, forgedLine(alice, ack), "a forged ack", alice.export())
		alice.remove("bob")
		alice.say("two")
		invalidAt(r, forgedLine(alice, ack), "a forged ack of a former member", alice.export())
	})
}

func TestExporterCannotForgeAMessage(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice := r.found("alice")
		bob := alice.admit("bob")
		bob.say("one")
		bob.offline = true
		var parents []wire.Parent
		if r.order == membership.OrderMembership {
			parents = alice.View().Heads()
		}
		message := impostor(r, bob, alice, wire.Message, 2, parents)
		alice.swallow(message)
		alice.say("two")
		alice.remove("bob")
		invalidAt(r, forgedLine(alice, message), "a forged message", alice.export())
	})
}

// A forged ack names the forged message, and a true ack then makes it redundant.
func TestExporterCannotHideAForgeryBehindAnother(t *testing.T) {
	r := newRoom(t, "")
	alice := r.found("alice")
	bob := alice.admit("bob")
	bob.offline = true
	stale := alice.View().Chain.Head()
	alice.say("one")
	genuine := impostor(t, bob, bob, wire.Ack, 99, nil).Header
	genuine.Claim = alice.View().Chain.Head()
	message := impostor(t, bob, alice, wire.Message, 1, nil)
	alice.swallow(message)
	records := alice.records()
	ack := func(by *member, claim wire.Claim, parents ...wire.Parent) {
		h := genuine
		h.Claim = claim
		p, err := wire.Sign(by.Signer(), wire.Envelope(h, parents), wire.Encode(new(view.Body).Layout(wire.Ack)))
		ok(t, err)
		records = append(records, journal.Record{Type: journal.TypePacket, Packet: p.Raw})
	}
	ack(alice, stale, wire.Parent{Sender: message.Sender, Counter: 1, ID: message.ID})
	ack(bob, genuine.Claim)
	invalidAt(t, forgedLine(alice, message), "a hidden forgery", alice.sign(records))
}

// Whichever signature an exporter breaks, either the audit fails, or the packet
// was an ack that a later one has made redundant.
func TestEveryBrokenSignature(t *testing.T) {
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		for _, m := range []*member{bob, bob, carol, alice, bob} {
			m.say("text")
		}
		for i, record := range alice.records() {
			if record.Type != journal.TypePacket {
				continue
			}
			records := alice.records()
			records[i].Packet[len(record.Packet)-40] ^= 1
			if report := run(r, audit.Options{EverySignature: true}, alice.sign(records)); report.Invalid == nil || report.Invalid.Line != i+2 {
				r.Fatalf("line %d: %s", i+2, text(r, report))
			}
			p, _ := wire.Parse(record.Packet)
			redundant := p.Kind == wire.Ack && r.order == membership.OrderAll && p.Claim.N < alice.length()
			// Without the texts, whose ids would give a changed message away.
			records = slices.DeleteFunc(records, func(r journal.Record) bool { return r.Type == journal.TypeMessage })
			if report := run(r, audit.Options{}, alice.sign(records)); report.Verdict == chain.Consistent && !redundant {
				r.Fatalf("a %s with a broken signature passed", p.Kind)
			}
		}
	})
}

func TestExporterCannotChangeAText(t *testing.T) {
	alice, bob, _ := newRoom(t, "").trio()
	bob.say("yes")
	records := alice.records()
	i := slices.IndexFunc(records, func(r journal.Record) bool { return r.Type == journal.TypeMessage })
	invalidAt(t, i+3, "a text twice", alice.sign(slices.Insert(alice.records(), i, records[i])))
	records[i].Message.Text = "no"
	invalidAt(t, i+2, "another text", alice.sign(records))
}

func TestExporterCannotPruneAwayAMissingAck(t *testing.T) {
	alice, bob, _ := newRoom(t, "").trio()
	bob.offline = true
	alice.say("one")
	anchor := journal.Record{Type: journal.TypeAnchor, Owner: alice.View().Owner, Anchor: &view.Anchor{Snapshot: alice.View().Snapshot()}}
	contains(t, expect(t, chain.Unconfirmed, alice.sign([]journal.Record{anchor})).Summary, "bob has not acked position 10")
}

func TestAnchorIsCheckedAgainstOtherTranscripts(t *testing.T) {
	alice, bob, carol := newRoom(t, "").trio()
	records := carol.records()
	snapshot := records[0].Anchor.Snapshot
	copy(snapshot[bytes.Index(snapshot, []byte("\x03bob")):], "\x03eve")
	contains(t, text(t, expect(t, chain.Unconfirmed, carol.sign(records))), "from alice, at position 6, gives its invitee other members", "eve")
	report := expect(t, chain.Invalid, alice.export(), carol.sign(records))
	contains(t, report.Summary, "2.jsonl, line 2: this anchor gives other members")
	opts := audit.Options{ExpectMembers: map[string]string{"bob": bob.fingerprint()}}
	contains(t, run(t, opts, carol.sign(records)).Summary, `"bob" is in none`)
}

func TestEveryByteOfEvidence(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, carol := r.trio()
	r.swap(alice, bob, carol)
	e := *alice.Evidence()
	file := evidenceFile(t, e)
	report := expect(t, chain.Forked, file)
	if got := report.Evidence[0]; got.Proof != chain.Diverged || len(got.Signers) != 2 || got.Signers[1] != (audit.Signer{Name: "carol", Fingerprint: carol.fingerprint()}) {
		t.Fatal(text(t, report))
	}
	contains(t, text(t, report), "Not proved: Who is at fault", "carol (only a label)")

	for i := range file {
		corrupt := bytes.Clone(file)
		corrupt[i] ^= 1 << (i % 7)
		if i < len(file)-1 || len(bytes.TrimSpace(corrupt)) == len(file) {
			invalidAt(t, 1, fmt.Sprint("byte ", i), corrupt)
		}
	}
	// With the check made to match, only the words for people may change.
	line := lines(file)[0]
	for i := strings.Index(line, `"room"`); i < strings.Index(line, `,"check"`); i++ {
		report := run(t, audit.Options{}, recheck([]string{line[:i] + string(line[i]^1) + line[i+1:]}))
		field := line[:strings.LastIndex(line[:i], `":`)]
		words := strings.HasSuffix(field, "proves") || strings.HasSuffix(field, "does_not_prove") || strings.HasSuffix(field, "label")
		if report.Verdict != chain.Invalid && !words {
			t.Fatalf("byte %d, after %s, does not matter", i, line[max(i-30, 0):i])
		}
	}
}

func testify(t testing.TB, signer ed25519.PrivateKey, as *member, hash byte) chain.Testimony {
	s, err := wire.SignNote(signer, wire.Header{Room: as.Room, Sender: as.View().Self}, []wire.Claim{{N: 9, Hash: wire.ChainHash{hash}}})
	ok(t, err)
	return chain.Testimony{Name: as.Name, Key: wire.PublicKey(signer), Statement: s}
}

func TestEvidenceCannotFrameAMember(t *testing.T) {
	alice, bob, _ := newRoom(t, "").trio()
	knowsBob := audit.Options{ExpectMembers: map[string]string{"bob": bob.fingerprint()}}

	guilty := evidenceFile(t, chain.Evidence{A: testify(t, bob.Signer(), bob, 1), B: testify(t, bob.Signer(), bob, 2)})
	contains(t, text(t, run(t, knowsBob, guilty)), "forked", "bob signed for two different histories")

	_, puppet, _ := ed25519.GenerateKey(nil)
	framed := evidenceFile(t, chain.Evidence{A: testify(t, puppet, bob, 1), B: testify(t, puppet, bob, 2)})
	contains(t, text(t, expect(t, chain.Forked, framed)), `(labelled "bob") signed`, wire.PublicKey(puppet).Fingerprint())
	contains(t, text(t, run(t, knowsBob, framed)), `invalid: 1.jsonl, line 1: the key labelled "bob"`)
	expect(t, chain.Invalid, framed, alice.export())

	// Alice signs as bob, with her own key: the roster says whose it is.
	own := evidenceFile(t, chain.Evidence{A: testify(t, alice.Signer(), alice, 1), B: testify(t, alice.Signer(), alice, 2)})
	relabelled := recheck(lines(bytes.ReplaceAll(own, []byte(`"label":"alice"`), []byte(`"label":"bob"`))))
	contains(t, text(t, expect(t, chain.Forked, relabelled, bob.export())), "alice signed for two different histories")

	// Her lie beside his true claim blames neither.
	claim, err := bob.Claim()
	ok(t, err)
	mixed := chain.Evidence{A: testify(t, alice.Signer(), alice, 1), B: chain.Testimony{Name: "bob", Key: bob.View().Owner, Statement: claim}}
	if got := run(t, knowsBob, evidenceFile(t, mixed)).Evidence[0]; got.Proof != chain.Diverged || len(got.Signers) != 2 {
		t.Fatalf("%+v", got)
	}
}

func TestEvidenceOfTwoPacketsUnderOneCounter(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, _ := r.trio()
	bob.say("one")
	second := impostor(t, bob, bob, wire.Message, 1, nil)
	alice.swallow(second)
	report := expect(t, chain.Forked, evidenceFile(t, *alice.Evidence()))
	if report.Evidence[0].Proof != chain.TwoPackets || report.Fork != nil {
		t.Fatal(text(t, report))
	}
	// The room took only the first, so its members still agree.
	if got := expect(t, chain.Consistent, alice.export()).Evidence; len(got) != 1 || got[0].Signers[0] != (audit.Signer{Name: "bob", Fingerprint: bob.fingerprint(), Known: true}) {
		t.Fatalf("%+v", got)
	}
}
