package transcript

import (
	"bufio"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/jsonline"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Writer writes a transcript. After an error it writes nothing more, and every
// method returns that error.
type Writer struct {
	w      *bufio.Writer
	reveal bool
	check  jsonline.Check
	digest *blake3.Hasher
	line   []byte
	err    error
}

// NewWriter begins a transcript.
func NewWriter(w io.Writer, h Header) *Writer {
	t := &Writer{w: bufio.NewWriterSize(w, 64<<10), reveal: h.Reveal, digest: blake3.New()}
	t.put(jsonline.Marshal(&headerLine{format{kindTranscript, version}, h}))
	return t
}

func (t *Writer) put(content []byte, err error) {
	if t.err == nil {
		t.err = err
	}
	if t.err == nil {
		end := t.check.Next(content)
		t.line = append(append(content, end[:]...), '\n')
		_, _ = t.digest.Write(t.line) // never fails
		_, t.err = t.w.Write(t.line)
	}
}

// Write adds a record. It leaves out a message's text unless the header reveals.
func (t *Writer) Write(r journal.Record) error {
	var line otherLine
	switch r.Type {
	case journal.TypePacket:
		content := append(t.line[:0], '{')
		if r.Position != 0 {
			content = append(strconv.AppendUint(append(content[:0], positionOpen...), uint64(r.Position), 10), ',')
		}
		t.put(append(base64.StdEncoding.AppendEncode(append(content, packetField...), r.Packet), '"'), nil)
		return t.err
	case journal.TypeAnchor:
		line.Anchor = &anchorLine{r.Owner, wire.Encode(r.Anchor.Code)}
	case journal.TypeMessage:
		if !t.reveal {
			return t.err
		}
		m := r.Message
		line.Message = &messageLine{ID: m.ID, Salt: m.Salt[:], Text: m.Text, Unreadable: m.Unreadable, Unsent: m.Unsent}
		if !utf8.ValidString(m.Text) {
			line.Message.Text, line.Message.Bytes = "", []byte(m.Text)
		}
	case journal.TypeWitness:
		line.Witness = wire.Encode(r.Witness.Code)
	case journal.TypeGap:
		line.Gap = true
	case journal.TypePause:
		line.Pause = true
	case journal.TypeResume:
		line.Resume = true
	case journal.TypeRollback:
		line.Rollback = r.Position
	case journal.TypeCaught:
		line.Caught = wire.Encode(r.Caught.Code)
	default:
		t.put(nil, fmt.Errorf("a transcript cannot hold a record of type %d", r.Type))
	}
	t.put(jsonline.Marshal(&line))
	return t.err
}

// Close signs all that was written, and flushes.
func (t *Writer) Close(signer ed25519.PrivateKey) error {
	signature := ed25519.Sign(signer, t.digest.Sum([]byte(trailerDomain)))
	if t.put(jsonline.Marshal(&otherLine{Trailer: &Trailer{wire.PublicKey(signer), signature}})); t.err == nil {
		t.err = t.w.Flush()
	}
	return t.err
}
