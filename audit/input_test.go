package audit_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

func gzipped(data []byte) []byte {
	var b bytes.Buffer
	z, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = z.Write(data)
	_ = z.Close()
	return b.Bytes()
}

func inUTF16(order binary.AppendByteOrder, text string) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

// reformatted spreads each line over many, as jq does. If it is to sort the fields,
// it also spells the strings another way.
func reformatted(t testing.TB, file []byte, sorted bool) []byte {
	var b bytes.Buffer
	for line := range bytes.Lines(file) {
		if sorted {
			var fields map[string]any
			ok(t, json.Unmarshal(line, &fields))
			line, _ = json.Marshal(fields)
		}
		ok(t, json.Indent(&b, bytes.TrimSpace(line), "", "  "))
		b.WriteByte('\n')
	}
	return b.Bytes()
}

func TestReformattingHidesNoTampering(t *testing.T) {
	t.Parallel()
	alice := newRoom(t, "").found("alice")
	alice.say("pay 10")
	good := string(reformatted(t, alice.export(), true))
	if got := expect(t, chain.Consistent, []byte(good)).Transcripts[0].Revealed; got != 1 {
		t.Fatalf("%d texts", got)
	}
	const field = `"text": "pay 10"`
	start := strings.Count(good[:strings.LastIndex(good[:strings.Index(good, field)], "\n{")], "\n") + 2
	for _, forged := range []string{
		`"text": "pay 90"`, `"text": "pay 90", ` + field, field + `, "text": "pay 90"`, field + `, "Text": "pay 90"`, `"TEXT": "pay 10"`,
		field + `, "note": "void"`, field + `, "unsent": false`, `"text": ["pay 10"]`, `"text": "pay 10`, "\"text\": \"pay\n10\"",
		field + "}, {", `"text": ` + strings.Repeat("[", 5000) + strings.Repeat("]", 5000), field + strings.Repeat(`, "a": 1`, 5000),
	} {
		invalidAt(t, start, forged, []byte(strings.Replace(good, field, forged, 1)))
	}
	for at := 0; at < len(good); at += 13 {
		if good[at] > ' ' {
			invalidAt(t, 0, fmt.Sprint("byte ", at), []byte(good[:at]+string(good[at]^1)+good[at+1:]))
			invalidAt(t, 0, fmt.Sprint("cut at ", at), []byte(good[:at]))
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	r := newRoom(t, "")
	alice := r.found("zoë 🙂")
	bob, carol := alice.admit("bob"), alice.admit("carol")
	alice.say("naïve 🙂 \"<&>\"\n\x00\u2028\x7f\b\\}{", "\xff\x00")
	r.swap(alice, bob, carol)
	for _, clean := range [][]byte{alice.export(), evidenceFile(t, *alice.Evidence())} {
		if i := bytes.IndexFunc(clean, func(r rune) bool { return r > 0x7f }); i >= 0 {
			t.Fatalf("byte %d is not ASCII", i)
		}
		want := text(t, expect(t, chain.Forked, clean))
		crlf := strings.ReplaceAll(string(clean), "\n", "\r\n")
		for name, saved := range map[string][]byte{
			"BOM":              append([]byte("\ufeff"), clean...),
			"CRLF":             []byte(crlf),
			"PowerShell":       inUTF16(binary.LittleEndian, "\ufeff"+crlf),
			"UTF-16BE":         inUTF16(binary.BigEndian, "\ufeff"+crlf),
			"unmarked UTF-16":  inUTF16(binary.LittleEndian, crlf),
			"blank lines":      []byte("\n" + strings.ReplaceAll(string(clean), "\n", " \n\n\t")),
			"no final newline": bytes.TrimSpace(clean),
			"jq .":             reformatted(t, clean, false),
			"jq -S .":          reformatted(t, clean, true),
			"jq in PowerShell": inUTF16(binary.LittleEndian, "\ufeff"+strings.ReplaceAll(string(reformatted(t, clean, true)), "\n", "\r\n")),
			"Markdown":         []byte("```json\n" + string(clean) + "```\n"),
			"gzip":             gzipped(clean),
			"gzip of UTF-16":   gzipped(inUTF16(binary.LittleEndian, "\ufeff"+crlf)),
		} {
			report, err := audit.Run(t.Context(), []audit.Input{{Name: "1.jsonl", Reader: iotest.OneByteReader(bytes.NewReader(saved))}}, audit.Options{})
			if ok(t, err); text(t, report) != want {
				t.Errorf("%s: %s", name, text(t, report))
			}
		}
	}
}

func TestLargestText(t *testing.T) {
	alice := newRoom(t, "").found("alice")
	alice.say(strings.Repeat("\x01", wire.MaxText))
	if got := expect(t, chain.Consistent, gzipped(alice.export())).Transcripts[0].Revealed; got != 1 {
		t.Fatalf("%d texts", got)
	}
}

func TestBadFiles(t *testing.T) {
	t.Parallel()
	good := newRoom(t, "").found("alice").export()
	header := lines(good)[0] + "\n"
	blanks := gzipped(append(bytes.Repeat([]byte{' '}, 4<<20), '\n'))
	for want, file := range map[string][]byte{
		"line 1: the file is empty":                 nil,
		"line 1: this is not a samepage transcript": []byte("hello\n"),
		"line 2: this is not a samepage transcript": []byte("\n{\n  \"name\": [\"package\"]\n}\n"),
		"transcript or evidence file at all":        bytes.Repeat([]byte{'x'}, transcript.MaxLine+1),
		"not in a JSON array":                       []byte("[\n" + strings.Join(lines(good), ",\n") + "]"),
		"does not begin with its header":            good[len(header):],
		"have a member compare it":                  []byte("samepage claim v1\nroom"),
		"line 2: the line is longer than":           append([]byte(header), bytes.Repeat([]byte{'x'}, transcript.MaxLine+1)...),
		"lines end in CR alone":                     bytes.ReplaceAll(good, []byte("\n"), []byte("\r")),
		"unpacks to far more":                       bytes.Repeat(blanks, 64),
		"gzip data is damaged or cut short":         gzipped(good)[:200],
		"UTF-16, but broken":                        inUTF16(binary.LittleEndian, string(good))[:301],
		"after the trailer; give each file separ":   bytes.Repeat(good, 2),
	} {
		contains(t, text(t, run(t, audit.Options{}, file)), "invalid: ", want)
	}
}

func TestOperatingErrors(t *testing.T) {
	good := newRoom(t, "").found("alice").export()
	broken := errors.New("the disk failed")
	for _, file := range [][]byte{nil, good[:1], good[:300], gzipped(good)[:5], gzipped(good)[:200], good} {
		in := audit.Input{Name: "f", Reader: io.MultiReader(bytes.NewReader(file), iotest.ErrReader(broken))}
		if _, err := audit.Run(t.Context(), []audit.Input{in}, audit.Options{}); !errors.Is(err, broken) {
			t.Errorf("after %d bytes: %v", len(file), err)
		}
	}
	_, err := audit.Run(t.Context(), inputs(recheck(lines(bytes.Replace(good, []byte(`"version":2`), []byte(`"version":3`), 1)))), audit.Options{})
	contains(t, fmt.Sprint(err), "upgrade samepage")

	alice := newRoom(t, "").found("alice")
	_, err = audit.Run(t.Context(), inputs(alice.sign(slices.Repeat(alice.records(), 257))), audit.Options{})
	contains(t, fmt.Sprint(err), "audit fewer or shorter transcripts")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := audit.Run(ctx, inputs(good), audit.Options{}); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestHistoryLargerThanMemory(t *testing.T) {
	defer audit.SetResidentPages(1)()
	eachOrder(t, func(r *room) {
		alice, bob, carol := r.trio()
		for range 140 {
			alice.post("text")
			bob.post("text")
		}
		r.settle()
		expect(r, chain.Consistent, alice.export(), carol.export())
		if r.order == membership.OrderAll {
			r.swap(alice, bob, carol)
			wantFork(r, expect(r, chain.Forked, alice.export(), carol.export()), 290, "swapped", "[alice bob]", "[carol]")
		}
		r.Setenv("TMPDIR", filepath.Join(r.TempDir(), "missing"))
		_, err := audit.Run(r.Context(), inputs(alice.export()), audit.Options{})
		contains(r, fmt.Sprint(err), "cannot use a temporary file")
	})
}

func fuzzReport(t *testing.T, file []byte) *audit.Report {
	report, err := audit.Run(t.Context(), inputs(file), audit.Options{HTML: true})
	if err != nil {
		return nil
	}
	ok(t, errors.Join(report.WriteText(io.Discard), report.WriteHTML(io.Discard)))
	return report
}

// FuzzFile mends the checks, or little would get past the first line.
func FuzzFile(f *testing.F) {
	for _, name := range []string{"v1/alice.jsonl", "v1/evidence.json", "v2/alice.jsonl", "v2/evidence.json"} {
		f.Add(fixture(f, name))
		f.Add(gzipped(fixture(f, name)))
		f.Add(reformatted(f, fixture(f, name), true))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		fuzzReport(t, file)
		fuzzReport(t, recheck(lines(file)))
	})
}

// FuzzExporter alters and moves records, and signs the result properly.
func FuzzExporter(f *testing.F) {
	var exporters []*member
	for _, order := range []membership.Order{membership.OrderAll, membership.OrderMembership} {
		r := newRoom(f, order)
		alice, bob, carol := r.trio()
		alice.say("one", "two")
		alice.prune()
		bob.do(bob.Recover(r.now, []string{"carol"}))
		alice.say("three")
		exporters = append(exporters, alice, bob, carol)
	}
	f.Add(uint8(0), []byte{0, 0, 70, 1})
	f.Add(uint8(4), []byte{1, 5, 9, 0, 2, 7, 0, 0})
	f.Fuzz(func(t *testing.T, who uint8, edits []byte) {
		m := exporters[int(who)%len(exporters)]
		m.room.TB = t
		records := m.records()
		for ; len(edits) >= 4; edits = edits[4:] {
			r, other := &records[int(edits[1])%len(records)], &records[int(edits[2])%len(records)]
			switch data := r.Packet; edits[0] % 4 {
			case 0:
				if r.Anchor != nil {
					data = r.Anchor.Snapshot
				}
				if len(data) > 0 {
					data[(int(edits[2])+int(edits[0]>>2)<<8)%len(data)] ^= edits[3]
				}
			case 1:
				*r, *other = *other, *r
			case 2:
				*r = *other
			case 3:
				*r = journal.Record{Type: journal.TypeGap + journal.Type(edits[2]%2), Position: wire.Position(edits[3])}
			}
		}
		fuzzReport(t, m.sign(records))
		if _, err := audit.Run(t.Context(), inputs(m.sign(records), m.export()), audit.Options{HTML: true}); err != nil {
			contains(t, err.Error(), "different rooms")
		}
	})
}
