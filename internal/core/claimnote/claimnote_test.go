package claimnote

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"mime/quotedprintable"
	"regexp"
	"strings"
	"testing"

	"github.com/zeebo/blake3"
	"golang.org/x/mod/sumdb/note"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// sample returns one of many notes, so that hashes begin with every character.
func sample(t testing.TB, seed byte) (string, wire.Key) {
	hash := func(n byte) [32]byte { return blake3.Sum256([]byte{seed, n}) }
	secret := hash(0)
	signer := ed25519.NewKeyFromSeed(secret[:])
	s, err := wire.SignNote(signer, wire.Header{Room: wire.RoomID(secret[16:]), Sender: 1 + wire.UID(seed), Doubt: wire.Position(seed % 3)},
		[]wire.Claim{{N: 120, Hash: hash(1)}, {N: 17, Hash: hash(2)}, {N: 9, Hash: hash(3)}})
	if err != nil {
		t.Fatal(err)
	}
	text, err := Format(s, wire.PublicKey(signer))
	if err != nil {
		t.Fatal(err)
	}
	return text, wire.PublicKey(signer)
}

func TestItIsASignedNote(t *testing.T) {
	text, key := sample(t, 1)
	encoded, _ := note.NewEd25519VerifierKey("samepage/2", key[:])
	v, _ := note.NewVerifier(encoded)
	if _, err := note.Open([]byte(text), note.VerifierList(v)); err != nil || len(text) > 400 {
		t.Fatalf("%v in %d bytes:\n%s", err, len(text), text)
	}
}

func TestWhatMailAndChatDo(t *testing.T) {
	replace := func(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }
	around := func(before, after string) func(string) string {
		return func(s string) string { return before + s + after }
	}
	for name, damage := range map[string]func(string) string{
		"nothing":            replace(),
		"CRLF":               replace("\n", "\r\n"),
		"quoted twice":       replace("\n", "\n> > "),
		"indented":           replace("\n", "  \n\t"),
		"one line":           replace("\n", " "),
		"blank line dropped": replace("\n\n", "\n"),
		"hyphens for dash":   replace("—", "--"),
		"no dash":            replace("— ", ""),
		"dash as mojibake":   replace("—", "â€”"),
		"dash as CP437":      replace("—", "ΓÇö"),
		"dash as CP1252":     replace("—", "\x97"),
		"dash as entity":     replace("—", "&#8212;"),
		"hard spaces":        replace(" ", "\u00a0"),
		"zero-width breaks":  replace("A", "A\u200b", "e", "\u00ade"),
		"HTML":               replace("\n", "<br>\n&gt; "),
		"capitalised":        replace("samepage claim", "Samepage claim"),
		"code fence":         around("Here is my samepage claim:\n```\n", "```\nBest,\nbob"),
		"BOM":                around("\ufeff", ""),
		"no final newline":   strings.TrimSpace,
		"wrapped at 30":      func(s string) string { return regexp.MustCompile(`.{30}`).ReplaceAllString(s, "$0\n") },
		"UTF-16": func(s string) string {
			b := []byte{0xff, 0xfe}
			for _, r := range s {
				b = append(b, byte(r), byte(r>>8))
			}
			return string(b)
		},
		"quoted-printable": func(s string) string {
			var b strings.Builder
			w := quotedprintable.NewWriter(&b)
			_, _ = w.Write([]byte(s))
			_ = w.Close()
			return b.String()
		},
	} {
		for seed := range byte(40) {
			text, key := sample(t, seed)
			n, err := Read(strings.NewReader(damage(text)))
			if err != nil || n.restored != text {
				t.Fatalf("%s: %v\n%s", name, err, damage(text))
			}
			if _, signed := n.Check(key); !signed {
				t.Fatal(name)
			}
		}
	}
}

func TestSignaturesByUnknownKeysAreIgnored(t *testing.T) {
	text, key := sample(t, 1)
	body, ours, _ := strings.Cut(text, "\n\n")
	line := func(name string, size int) string {
		return "— " + name + " " + base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{7}, size)) + "\n"
	}
	for name, other := range map[string]string{
		"a witness":             line("witness.example/w1", 76),
		"a large signature":     line("example.org/post-quantum", 3309),
		"another member":        line("samepage/3", 68),
		"our name, not our key": line("samepage/2", 68),
	} {
		for _, signatures := range []string{other + ours, ours + other, strings.Repeat(other, 8) + ours + strings.Repeat(other, 8)} {
			n, err := Read(strings.NewReader(body + "\n\n" + signatures))
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			if _, signed := n.Check(key); !signed || !n.Statement.Verify(key) {
				t.Errorf("%s hides the member's signature", name)
			}
		}
		if n, err := Read(strings.NewReader(body + "\n\n" + other)); err == nil {
			if named, signed := n.Check(key); named || signed {
				t.Errorf("%s passes for the member", name)
			}
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	text, _ := sample(t, 1)
	lines := strings.SplitAfter(text, "\n")
	without := func(i int) string { return strings.Replace(text, lines[i], "", 1) }
	for want, damaged := range map[string]string{
		"first line":   without(0),
		"room line":    without(1),
		"member line":  without(2),
		"hash line 2":  strings.Replace(text, lines[4], lines[4][:20]+"\n", 1),
		"signature":    text[:len(text)-30],
		"out of order": strings.Replace(text, lines[3]+lines[4], lines[4]+lines[3], 1),
		"version":      strings.Replace(text, "v1", "v3", 1),
		"over 1 MiB":   strings.Repeat(" ", maxInput) + text,
	} {
		if _, err := Read(strings.NewReader(damaged)); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// FuzzRead holds that nothing but the true statement ever verifies. Its seeds
// corrupt every byte.
func FuzzRead(f *testing.F) {
	text, key := sample(f, 1)
	for i := range len(text) {
		f.Add(text[:i] + string(text[i]^1) + text[i+1:])
	}
	f.Fuzz(func(t *testing.T, damaged string) {
		n, err := Read(strings.NewReader(damaged))
		if err != nil {
			if !errors.Is(err, ErrDamaged) {
				t.Fatal(err)
			}
			return
		}
		if _, signed := n.Check(key); signed && !strings.HasPrefix(text, string(n.Statement.Signed)+"\n") {
			t.Fatalf("this verifies:\n%s", n.restored)
		}
	})
}
