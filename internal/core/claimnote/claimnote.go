// Package claimnote carries a member's claim as a C2SP signed note, and reads
// one back from whatever mail or chat has made of it.
package claimnote

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/mod/sumdb/note"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

const (
	// maxInput is how much text may surround a note.
	maxInput = 1 << 20
	// maxSignatures is the most that package note opens.
	maxSignatures = 100
)

// ErrDamaged is what every error about a note's text is.
var ErrDamaged = errors.New("the claim is damaged")

func damaged(what string) error {
	return fmt.Errorf("%w: %s; ask for it again, as a file or in a code block", ErrDamaged, what)
}

func keyName(member wire.UID) string { return fmt.Sprintf("samepage/%d", member) }

func verifier(member wire.UID, key wire.Key) (note.Verifier, error) {
	encoded, err := note.NewEd25519VerifierKey(keyName(member), key[:])
	if err != nil {
		return nil, err
	}
	return note.NewVerifier(encoded)
}

// presigned is a note.Signer for a statement that already has its signature.
type presigned struct {
	note.Verifier
	signature wire.Signature
}

func (p presigned) Sign([]byte) ([]byte, error) { return p.signature[:], nil }

// Format returns the note for a statement that wire.SignNote made with key.
func Format(s wire.Statement, key wire.Key) (string, error) {
	v, err := verifier(s.Sender, key)
	if err != nil {
		return "", err
	}
	text, err := note.Sign(&note.Note{Text: string(s.Signed)}, presigned{v, s.Signature})
	return string(text), err
}

// Note is a claim whose signature has yet to be checked.
type Note struct {
	// Statement has its signature once Check has found it.
	Statement wire.Statement
	restored  string
}

// Check reports whether the note names key as its signer, and whether that key
// did sign it. A note that names a key which did not sign it has been altered.
// Signatures by other keys, such as a witness's, count for nothing.
func (n *Note) Check(key wire.Key) (named, signed bool) {
	v, err := verifier(n.Statement.Sender, key)
	if err != nil {
		return false, false
	}
	opened, err := note.Open([]byte(n.restored), note.VerifierList(v))
	if err != nil {
		_, altered := errors.AsType[*note.InvalidSignatureError](err)
		return altered, false
	}
	blob, _ := base64.StdEncoding.DecodeString(opened.Sigs[0].Base64) // Open has done so
	n.Statement.Signature = wire.Signature(blob[len(blob)-len(wire.Signature{}):])
	return true, true
}

var (
	origin    = regexp.MustCompile(`(?i)samepage claim v(\d+) `)
	roomLine  = regexp.MustCompile(`^(?i)room ((?:[0-9a-f-] ?){36})`)
	whoLine   = regexp.MustCompile(`^(?i)member (\d+) era (\d+) (doubt \d+|origin [0-9a-f]{32}) `)
	claimLine = regexp.MustCompile(`^(\d+?)([A-Za-z0-9+/]{43}=)`)
	// The dash before it may have become anything, or nothing.
	signatureLine = regexp.MustCompile(`(samepage/\d+?)([A-Za-z0-9+/]{91}=)`)

	// quotedPrintable undoes the escapes of a mail that was saved raw.
	quotedPrintable = strings.NewReplacer("=\r\n", "", "=\n", "", "=3D", "=", "=20", " ", "=E2=80=94", "—")
	entities        = strings.NewReplacer("&gt;", ">", "&nbsp;", " ", "<br>", " ", "<br/>", " ", "<br />", " ")
)

// words drops what quoting, wrapping and formatting add to a text, none of
// which a note contains, and leaves single spaces.
func words(text string) string {
	if strings.Contains(text, "=E2=80=94") {
		text = quotedPrintable.Replace(text)
	}
	text = strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Cf, r):
			return -1
		case strings.ContainsRune(">|`", r):
			return ' '
		}
		return r
	}, entities.Replace(text))
	return strings.Join(strings.Fields(text), " ")
}

// Read finds the note in a text. Errors that are not ErrDamaged are r's.
func Read(r io.Reader) (*Note, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxInput+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxInput {
		return nil, damaged("the text is over 1 MiB, and a claim is a few lines")
	}
	if raw, err = io.ReadAll(textio.Decode(strings.NewReader(string(raw)))); err != nil {
		return nil, damaged(err.Error())
	}
	return restore(words(string(raw)))
}

// restore rebuilds the first note in a text from its fields.
func restore(rest string) (*Note, error) {
	take := func(pattern *regexp.Regexp) []string {
		fields := pattern.FindStringSubmatch(rest)
		if fields != nil {
			rest = rest[pattern.FindStringIndex(rest)[1]:]
		}
		return fields
	}
	first := take(origin)
	switch {
	case first == nil:
		return nil, damaged(`its first line, "samepage claim v1", is missing`)
	case first[1] != "1" && first[1] != "2":
		return nil, damaged("its version is not 1 or 2, so it was altered or a newer samepage wrote it")
	}
	room := take(roomLine)
	if room == nil {
		return nil, damaged("its room line is altered or missing")
	}
	who := take(whoLine)
	if who == nil {
		return nil, damaged("its member line is altered or missing")
	}
	text := fmt.Sprintf("samepage claim v%s\nroom %s\nmember %s era %s %s\n", first[1], strings.ReplaceAll(room[1], " ", ""), who[1], who[2], strings.ToLower(who[3]))
	rest = strings.ReplaceAll(rest, " ", "") // base64 may have been wrapped anywhere
	claims := 0
	for ; claims <= wire.MaxNoteClaims; claims++ {
		claim := take(claimLine)
		if claim == nil {
			break
		}
		text += claim[1] + " " + claim[2] + "\n"
	}
	if claims == 0 || rest != "" && unicode.IsDigit(rune(rest[0])) {
		return nil, damaged(fmt.Sprintf("its hash line %d is altered, cut short or missing", claims+1))
	}
	signatures := signatureLines(rest)
	if signatures == "" {
		return nil, damaged("its signature, the last line, is altered, cut short or missing")
	}
	s, err := wire.ParseStatement([]byte(text), make([]byte, len(wire.Signature{})))
	if err != nil {
		return nil, damaged("its room, numbers or hashes are altered or out of order")
	}
	return &Note{s, text + "\n" + signatures}, nil
}

// signatureLines rebuilds the signatures that may be a member's, from the text
// after a note's claims. It passes over any others.
func signatureLines(rest string) (lines string) {
	rest, _, _ = strings.Cut(rest, "samepageclaimv") // the next note's are not ours
	for _, line := range signatureLine.FindAllStringSubmatch(rest, maxSignatures) {
		if _, err := base64.StdEncoding.Strict().DecodeString(line[2]); err == nil {
			lines += "— " + line[1] + " " + line[2] + "\n"
		}
	}
	return lines
}
