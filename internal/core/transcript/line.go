// Package transcript writes and reads the files that members hand to an
// auditor: transcripts and evidence. docs/protocol-files.md specifies both.
//
// A file is JSON Lines, in ASCII. Each line ends with a check, the CRC-32C of
// all lines so far, which serves only to name the line that was damaged. What
// protects a transcript is its trailer, a signature over the hash of all lines.
package transcript

import (
	"fmt"

	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	version        = 2
	kindTranscript = "transcript"
	kindEvidence   = "evidence"
	trailerDomain  = "samepage transcript v1\x00"

	// MaxLine is the longest line, in bytes. The largest packet needs 5.4 MiB,
	// and the longest text, if all of it must be escaped, 6.
	MaxLine = 8 << 20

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
	Pause    bool          `json:"pause,omitempty"`
	Resume   bool          `json:"resume,omitempty"`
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
