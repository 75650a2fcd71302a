package transcript

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
)

const foreign = "this is not a samepage transcript or evidence file at all; check that it is the file that was exported"

var (
	ourHeader = regexp.MustCompile(`(?s)^\{.*"samepage": *"`)
	ourLine   = regexp.MustCompile(`"samepage": *"(transcript|evidence)"|"check": *"[0-9a-f]{8}"`)
)

// firstLine is like checked for the first line, and says what else the file may be.
func (r *Reader) firstLine() ([]byte, error) {
	line, err := r.next()
	switch {
	case errors.Is(err, io.EOF):
		return nil, Damaged(1, "the file is empty")
	case errors.Is(r.scanner.Err(), bufio.ErrTooLong):
		return nil, Damaged(1, foreign)
	case err != nil:
		return nil, err
	case bytes.HasPrefix(line, []byte("samepage claim")):
		return nil, Damaged(r.Line, "this is a claim, not a transcript or evidence; have a member compare it")
	case ourHeader.Match(line) && bytes.Contains(line, []byte("\r{")):
		return nil, Damaged(r.Line, "the lines end in CR alone; save the file with LF or CRLF")
	}
	line, err = r.checked(line)
	if err == nil || r.source.err != nil || ourHeader.Match(r.spread) {
		return line, err
	}
	for i := 0; i < 8 && r.scanner.Scan(); i++ {
		r.spread = append(r.spread, r.scanner.Bytes()...)
	}
	if ourLine.Match(r.spread) {
		return nil, Damaged(r.Line, "the file does not begin with its header; give it whole, with nothing before it, and not in a JSON array")
	}
	return nil, Damaged(r.Line, foreign)
}
