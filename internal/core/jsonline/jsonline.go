// Package jsonline codes the lines of transcripts and evidence files. A line is
// a JSON object in ASCII whose last field is a check: the CRC-32C of all lines
// so far. A line's content is all that comes before that field.
package jsonline

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	// CheckOpen begins a line's check, and CheckSize is that check's length.
	CheckOpen  = `,"check":"`
	CheckSize  = len(CheckOpen) + 2*crc32.Size + len(checkClose)
	checkClose = `"}`
)

// Check is the running CRC of a file's lines, each without its own check.
type Check uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Next takes in a line's content, and returns the end that the line must have.
func (c *Check) Next(content []byte) (end [CheckSize]byte) {
	*c = Check(crc32.Update(uint32(*c), castagnoli, content))
	var sum [crc32.Size]byte
	binary.BigEndian.PutUint32(sum[:], uint32(*c))
	hex.Encode(end[copy(end[:], CheckOpen):], sum[:])
	copy(end[CheckSize-len(checkClose):], checkClose)
	return end
}

// Marshal returns a line's content: a JSON object in ASCII, which no code page
// can alter, without its closing brace.
func Marshal[T any](line *T) ([]byte, error) {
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
	content := make([]byte, 0, len(text)+CheckSize+1)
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

// Unmarshal reads a line's content, and takes only what Marshal would write, so
// that no other JSON reader can see something else in the line.
func Unmarshal[T any](content []byte, line *T) bool {
	if json.Unmarshal(append(bytes.Clone(content), '}'), line) != nil {
		return false
	}
	again, err := Marshal(line)
	return err == nil && bytes.Equal(again, content)
}
