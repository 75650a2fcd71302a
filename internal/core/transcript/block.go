package transcript

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/segmentio/asm/base64"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/jsonline"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
)

// Record is one line of a transcript. It lacks what only its store knows, such
// as Seq, Life and Time.
type Record struct {
	journal.Record
	Line   int
	Parsed wire.Packet // for TypePacket
}

// block is a run of lines, which one goroutine decodes while others are read.
type block struct {
	text  []byte // the lines as they were exported
	lines []span

	raw     []byte
	records []Record
	packets []*wire.Packet
	err     error // of the line after the last record
}

type span struct{ number, end int }

func (b *block) reset() { b.text, b.lines, b.err = b.text[:0], b.lines[:0], nil }

func (b *block) add(number int, line []byte) {
	b.text = append(append(b.text, line...), '\n')
	b.lines = append(b.lines, span{number, len(b.text)})
}

func (b *block) decode(prepare func([]*wire.Packet)) {
	b.raw, b.packets = slices.Grow(b.raw[:0], len(b.text)), b.packets[:0]
	b.records = slices.Grow(b.records[:0], len(b.lines))[:len(b.lines)]
	start := 0
	for i, line := range b.lines {
		r, content := &b.records[i], b.text[start:line.end-jsonline.CheckSize-1]
		r.Record, r.Line, start = journal.Record{}, line.number, line.end
		if b.packet(r, content) {
			b.packets = append(b.packets, &r.Parsed)
		} else if !other(&r.Record, content) {
			b.records, b.err = b.records[:i], Damaged(line.number, "the line is not a well-formed packet or record")
			break
		}
	}
	if prepare != nil {
		prepare(b.packets)
	}
}

func (b *block) each(visit func(*Record) error) error {
	for i := range b.records {
		if err := visit(&b.records[i]); err != nil {
			return err
		}
	}
	return b.err
}

var strictBase64 = base64.StdEncoding.Strict()

// packet reads a packet's line, without allocating.
func (b *block) packet(r *Record, content []byte) bool {
	var position wire.Position
	rest, chained := bytes.CutPrefix(content, []byte(positionOpen))
	separator := byte('{')
	if chained {
		digits := 0
		for ; digits < min(len(rest), 19) && rest[digits] >= '0' && rest[digits] <= '9'; digits++ {
			position = position*10 + wire.Position(rest[digits]-'0')
		}
		if digits == 0 || rest[0] == '0' {
			return false
		}
		rest, separator = rest[digits:], ','
	}
	if len(rest) < len(packetField)+2 || rest[0] != separator || string(rest[1:1+len(packetField)]) != packetField || rest[len(rest)-1] != '"' {
		return false
	}
	encoded, free := rest[1+len(packetField):len(rest)-1], b.raw[len(b.raw):cap(b.raw)]
	n, err := strictBase64.Decode(free, encoded)
	if err != nil || strictBase64.EncodedLen(n) != len(encoded) || r.Parsed.Parse(free[:n:n]) != nil {
		return false
	}
	b.raw = b.raw[:len(b.raw)+n]
	r.Type, r.Position, r.Packet = journal.TypePacket, position, r.Parsed.Raw
	return true
}

// maxAnchorLists bounds the bytes of an anchor that follow its snapshot, which
// take far more memory once decoded.
const maxAnchorLists = 1 << 20

// other reads any other line between the header and the trailer.
func other(r *journal.Record, content []byte) bool {
	var line otherLine
	if !jsonline.Unmarshal(content, &line) || line.Trailer != nil {
		return false
	}
	fields, ok := 0, true
	is := func(t journal.Type, present bool) bool {
		if present {
			r.Type, fields = t, fields+1
		}
		return present
	}
	if is(journal.TypeAnchor, line.Anchor != nil) {
		r.Owner, r.Anchor = line.Anchor.Owner, new(view.Anchor)
		snapshot, _ := binary.Uvarint(line.Anchor.State)
		ok = uint64(len(line.Anchor.State)) <= snapshot+maxAnchorLists && wire.Decode(line.Anchor.State, r.Anchor.Code) == nil
	}
	if m := line.Message; is(journal.TypeMessage, m != nil) {
		r.Message = &journal.Message{ID: m.ID, Text: m.Text + string(m.Bytes), Unreadable: m.Unreadable, Unsent: m.Unsent}
		copy(r.Message.Salt[:], m.Salt)
		ok = len(m.Salt) == len(seal.Salt{}) && (m.Text == "" || m.Bytes == nil) && (!m.Unreadable || r.Message.Text == "")
	}
	if is(journal.TypeWitness, line.Witness != nil) {
		r.Witness = new(wire.Statement)
		ok = wire.Decode(line.Witness, r.Witness.Code) == nil
	}
	if is(journal.TypeCaught, line.Caught != nil) {
		r.Caught = new(chain.Evidence)
		ok = wire.Decode(line.Caught, r.Caught.Code) == nil
	}
	is(journal.TypeGap, line.Gap)
	is(journal.TypePause, line.Pause)
	is(journal.TypeResume, line.Resume)
	is(journal.TypeRollback, line.Rollback != 0)
	r.Position = line.Rollback
	return ok && fields == 1
}
