// Package transcript writes and reads the files that members hand to an
// auditor: transcripts and evidence. docs/audit.md specifies both.
//
// A file is JSON Lines, in ASCII. Each line ends with a check, the CRC-32C of
// all lines so far, which serves only to name the line that was damaged. What
// protects a transcript is its trailer, a signature over the hash of all lines.
package transcript

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	version        = 1
	kindTranscript = "transcript"
	kindEvidence   = "evidence"
	trailerDomain  = "samepage transcript v1\x00"

	// MaxLine is the longest line, in bytes. The largest packet needs 5.4 MiB,
	// and the longest text, if all of it must be escaped, 6.
	MaxLine = 8 << 20

	checkOpen  = `,"check":"`
	checkClose = `"}`
	checkSize  = len(checkOpen) + 2*crc32.Size + len(checkClose)

	positionOpen = `{"position":`
	packetField  = `"packet":"`
)

// Damage is the error for a file that fails verification.
type Damage struct {
	Line   int
	Reason string
}

func (d *Damage) Error() string { return fmt.Sprintf("line %d: %s", d.Line, d.Reason) }

// Damaged returns a *Damage.
func Damaged(line int, format string, args ...any) error {
	return &Damage{line, fmt.Sprintf(format, args...)}
}

// Header is the first line of a transcript.
type Header struct {
	Room   wire.RoomID `json:"room"`
	Member string      `json:"member"`
	Reveal bool        `json:"reveal"`
}

// format begins the first line of every file.
type format struct {
	Kind    string `json:"samepage"`
	Version int    `json:"version"`
}

type headerLine struct {
	format
	Header
}

// otherLine is any later line but a packet's. Exactly one field is set.
type otherLine struct {
	Anchor   *anchorLine   `json:"anchor,omitempty"`
	Message  *messageLine  `json:"message,omitempty"`
	Witness  []byte        `json:"witness,omitempty"`
	Gap      bool          `json:"gap,omitempty"`
	Rollback wire.Position `json:"rollback,omitempty"`
	Caught   []byte        `json:"caught,omitempty"`
	Trailer  *Trailer      `json:"trailer,omitempty"`
}

type anchorLine struct {
	Owner wire.Key `json:"owner"`
	State []byte   `json:"state"`
}

type messageLine struct {
	ID         wire.PacketID `json:"id"`
	Salt       []byte        `json:"salt"`
	Text       string        `json:"text"`
	Bytes      []byte        `json:"bytes,omitempty"` // in place of a Text that is not UTF-8
	Unreadable bool          `json:"unreadable,omitempty"`
	Unsent     bool          `json:"unsent,omitempty"`
}

// Trailer is the last line of a transcript.
type Trailer struct {
	Key       wire.Key `json:"key"`
	Signature []byte   `json:"signature"`
}

// check is the running CRC of a file's lines, each without its own check.
type check uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// next takes in a line's content, and returns the end that the line must have.
func (c *check) next(content []byte) (end [checkSize]byte) {
	*c = check(crc32.Update(uint32(*c), castagnoli, content))
	var sum [crc32.Size]byte
	binary.BigEndian.PutUint32(sum[:], uint32(*c))
	hex.Encode(end[copy(end[:], checkOpen):], sum[:])
	copy(end[checkSize-len(checkClose):], checkClose)
	return end
}

// marshal returns a line's content: a JSON object in ASCII, which no code page
// can alter, without its closing brace.
func marshal[T headerLine | otherLine | evidenceLine](line *T) ([]byte, error) {
	var buf bytes.Buffer
	encoder := json.NewEncoder(&buf)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(line); err != nil {
		return nil, err
	}
	text := bytes.TrimSuffix(buf.Bytes(), []byte("}\n"))
	if utf8.RuneCount(text) == len(text) {
		return text, nil
	}
	content := make([]byte, 0, len(text)+checkSize+1)
	for _, r := range string(text) {
		if r < utf8.RuneSelf {
			content = append(content, byte(r))
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			content = fmt.Appendf(content, `\u%04x`, unit)
		}
	}
	return content, nil
}

// unmarshal reads a line's content, and takes only what marshal would write, so
// that no other JSON reader can see something else in the line.
func unmarshal[T headerLine | otherLine | evidenceLine](content []byte, line *T) bool {
	if json.Unmarshal(append(bytes.Clone(content), '}'), line) != nil {
		return false
	}
	again, err := marshal(line)
	return err == nil && bytes.Equal(again, content)
}
