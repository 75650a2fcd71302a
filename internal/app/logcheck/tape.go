package logcheck

import (
	"encoding/binary"
	"fmt"
	"os"
	"sort"

	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	entrySize  = 3*8 + len(digest{}) + 4 + 1
	tapeBuffer = 1 << 20
)

// tape is a list of records without their texts, in a temporary file once it
// outgrows a buffer. Its first error sticks.
type tape struct {
	file    *os.File
	flushed int // records in the file; the buffer holds the rest
	buffer  []byte
	err     error
}

func (t *tape) len() int { return t.flushed + len(t.buffer)/entrySize }

func (t *tape) fail(err error) {
	if err != nil && t.err == nil {
		t.err = fmt.Errorf("cannot use a temporary file: %w; free some space, or set TMPDIR", err)
	}
}

func (t *tape) add(r *record) {
	b := binary.LittleEndian.AppendUint64(t.buffer, r.key.major)
	b = binary.LittleEndian.AppendUint64(b, r.key.minor)
	b = binary.LittleEndian.AppendUint64(b, uint64(r.position))
	b = binary.LittleEndian.AppendUint32(append(b, r.digest[:]...), r.size)
	t.buffer = append(b, 0)
	if r.open {
		t.buffer[len(b)] = 1
	}
	if len(t.buffer) >= tapeBuffer {
		t.flush()
	}
}

func (t *tape) flush() {
	if t.file == nil && t.err == nil {
		var err error
		if t.file, err = os.CreateTemp("", "samepage-check-"); err == nil {
			_ = os.Remove(t.file.Name()) // where an open file cannot be removed, close does it
		}
		t.fail(err)
	}
	if t.err == nil {
		_, err := t.file.WriteAt(t.buffer, int64(t.flushed)*int64(entrySize))
		t.fail(err)
	}
	t.flushed, t.buffer = t.len(), t.buffer[:0]
}

// read returns up to n records from index i on, and at least one if there is one.
func (t *tape) read(i, n int) []record {
	var data []byte
	if i < t.flushed {
		data = make([]byte, min(n, t.flushed-i)*entrySize)
		_, err := t.file.ReadAt(data, int64(i)*int64(entrySize))
		t.fail(err)
	} else {
		data = t.buffer[(i-t.flushed)*entrySize:]
	}
	records := make([]record, min(n, len(data)/entrySize))
	for i := range records {
		b := data[i*entrySize:]
		records[i] = record{key: key{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])},
			position: wire.Position(binary.LittleEndian.Uint64(b[16:])), digest: digest(b[24:]), size: binary.LittleEndian.Uint32(b[40:]), open: b[44] == 1}
	}
	return records
}

// batches gives the records from index i on.
func (t *tape) batches(i int, yield func([]record) bool) {
	for i < t.len() && t.err == nil {
		records := t.read(i, batchRecords)
		if i += len(records); !yield(records) {
			return
		}
	}
}

// after returns the index of the first record after a key.
func (t *tape) after(k key) int {
	return sort.Search(t.len(), func(i int) bool { return k.before(t.read(i, 1)[0].key) })
}

// last returns the last record's key, or the zero key.
func (t *tape) last() key {
	if t.len() == 0 {
		return key{}
	}
	return t.read(t.len()-1, 1)[0].key
}

// replace puts tail's records in place of those from index i on.
func (t *tape) replace(i int, tail *tape) {
	if i == 0 {
		*t, *tail = *tail, *t
		return
	}
	t.buffer = t.buffer[:max(i-t.flushed, 0)*entrySize]
	t.flushed = min(t.flushed, i)
	tail.batches(0, func(records []record) bool {
		for i := range records {
			t.add(&records[i])
		}
		return true
	})
}

func (t *tape) close() {
	if t.file != nil {
		_, _ = t.file.Close(), os.Remove(t.file.Name()) // nothing in it must last
	}
	*t = tape{}
}
