// Package textio reads text as people really save it, and writes other people's
// text so that it stays text.
package textio

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode returns r as UTF-8 without a byte-order mark. It knows UTF-16 by its
// mark or, failing that, by a first character that has one zero byte. Nothing is
// read until the result is.
func Decode(r io.Reader) io.Reader { return &decoder{raw: r} }

type decoder struct {
	raw  io.Reader
	text io.Reader
}

func (d *decoder) Read(p []byte) (int, error) {
	if d.text == nil {
		var err error
		if d.text, err = sniff(bufio.NewReaderSize(d.raw, 16)); err != nil {
			return 0, err
		}
	}
	return d.text.Read(p)
}

func sniff(r *bufio.Reader) (io.Reader, error) {
	// Look no further than needed, or one short typed line would be kept waiting.
	head, _ := r.Peek(1)
	if len(head) == 1 && (head[0] != '\n' || r.Buffered() > 1) {
		head, _ = r.Peek(2)
	}
	if len(head) == 2 && (head[0] >= 0xef || head[0] == 0 || head[1] == 0) {
		head, _ = r.Peek(4)
	}
	mark := func(prefix string) bool {
		found := bytes.HasPrefix(head, []byte(prefix))
		if found {
			_, _ = r.Discard(len(prefix)) // they are in the buffer
		}
		return found
	}
	switch {
	case mark("\xff\xfe\x00\x00") || mark("\x00\x00\xfe\xff"):
		return nil, errors.New("the text is UTF-32; save it as UTF-8")
	case mark("\xef\xbb\xbf"):
	case mark("\xff\xfe") || len(head) > 1 && head[0] != 0 && head[1] == 0 && (len(head) < 4 || head[3] == 0):
		return &utf16Reader{bufio.NewReader(r), binary.LittleEndian, nil}, nil
	case mark("\xfe\xff") || len(head) > 1 && head[0] == 0 && head[1] != 0:
		return &utf16Reader{bufio.NewReader(r), binary.BigEndian, nil}, nil
	}
	return r, nil
}

// utf16Reader fails on broken input, where x/text's decoder would put in
// replacement characters and so change the text in silence.
type utf16Reader struct {
	r       *bufio.Reader
	order   binary.ByteOrder
	pending []byte
}

var errBrokenUTF16 = errors.New("the text is UTF-16, but broken or cut short; save it again as UTF-8")

func (u *utf16Reader) unit() (rune, error) {
	b, err := u.r.Peek(2)
	if len(b) == 1 && err == io.EOF {
		err = errBrokenUTF16
	}
	if err != nil {
		return 0, err
	}
	c := rune(u.order.Uint16(b))
	_, err = u.r.Discard(2)
	return c, err
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for len(u.pending) == 0 || len(u.pending) < len(p) && u.r.Buffered() >= 4 {
		c, err := u.unit()
		if err == nil && utf16.IsSurrogate(c) {
			low, _ := u.unit()
			if c = utf16.DecodeRune(c, low); c == utf8.RuneError {
				err = errBrokenUTF16
			}
		}
		if err != nil {
			return 0, err
		}
		u.pending = utf8.AppendRune(u.pending, c)
	}
	n := copy(p, u.pending)
	u.pending = u.pending[:copy(u.pending, u.pending[n:])]
	return n, nil
}

// Lines reads lines of text that end in LF, CRLF or CR, or at the end.
type Lines struct {
	r       *bufio.Reader
	limit   int
	number  int
	afterCR bool
}

// NewLines reads r through Decode. limit is the longest line, in bytes of UTF-8.
func NewLines(r io.Reader, limit int) *Lines {
	return &Lines{r: bufio.NewReaderSize(Decode(r), 1<<20), limit: limit}
}

// Ready reports whether a whole line is buffered, so that Next will not wait.
func (l *Lines) Ready() bool {
	buffered, _ := l.r.Peek(l.r.Buffered())
	if l.afterCR {
		buffered = bytes.TrimPrefix(buffered, []byte("\n"))
	}
	return bytes.ContainsAny(buffered, "\r\n")
}

// Next returns the next line, which may be empty, or io.EOF after the last.
// Errors name the line.
func (l *Lines) Next() (string, error) {
	l.number++
	var line []byte
	for ended := false; !ended; {
		if _, err := l.r.Peek(1); err == io.EOF && len(line) > 0 {
			break
		} else if err == io.EOF {
			return "", err
		} else if err != nil {
			return "", fmt.Errorf("line %d: %w", l.number, err)
		}
		buffered, _ := l.r.Peek(l.r.Buffered())
		used := len(buffered)
		if end := bytes.IndexAny(buffered, "\r\n"); end >= 0 {
			ended = end > 0 || !l.afterCR || buffered[0] != '\n'
			l.afterCR, buffered, used = buffered[end] == '\r', buffered[:end], end+1
		} else {
			l.afterCR = false
		}
		if len(line)+len(buffered) > l.limit {
			return "", fmt.Errorf("line %d is longer than the limit of %d bytes; split it", l.number, l.limit)
		}
		line = append(line, buffered...)
		_, _ = l.r.Discard(used) // they are in the buffer
	}
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return "", fmt.Errorf("line %d holds a zero byte, so this is binary data or UTF-16 without a byte-order mark; save it as UTF-8 text", l.number)
	case !utf8.Valid(line):
		return "", fmt.Errorf("line %d is not UTF-8 (perhaps a legacy code page such as Windows-1252); convert it, for example with iconv -t UTF-8", l.number)
	}
	return string(line), nil
}
