package transcript

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/jsonline"
	"github.com/samepage-go/samepage/internal/core/wire"
)

const (
	blockBytes = 128 << 10
	blockLines = 512
)

// Reader reads a transcript or an evidence file, as people save them: also with
// a byte-order mark, CRLF or blank lines, in UTF-16, gzipped, or with the JSON
// reformatted. Errors that are the fault of the contents are *Damage.
type Reader struct {
	// Evidence is set, and verified, for an evidence file. Header then has only
	// its Room, and there are no records.
	Evidence *chain.Evidence
	Header   Header
	// Trailer is set, and verified against its own key, once Records has ended.
	Trailer Trailer
	// Line is the number of the last line read that was not blank.
	Line int

	source  source
	scanner *bufio.Scanner
	scanned int
	spread  []byte // the last line that failed its check, and those read to restore it
	check   jsonline.Check
	digest  *blake3.Hasher
}

// Open reads the first line.
func Open(file io.Reader) (*Reader, error) {
	r := &Reader{source: source{r: file}, digest: blake3.New()}
	text, err := r.source.text()
	if err != nil {
		return nil, r.source.blame(1, err)
	}
	r.scanner = bufio.NewScanner(text)
	r.scanner.Buffer(make([]byte, blockBytes), MaxLine)
	line, err := r.firstLine()
	if err != nil {
		return nil, err
	}
	content := line[:len(line)-jsonline.CheckSize]
	var f format
	var header headerLine
	switch err := json.Unmarshal(line, &f); {
	case err == nil && f.Version > version:
		return nil, fmt.Errorf("the file has format %d, and this samepage reads format %d; upgrade samepage", f.Version, version)
	case f.Kind == kindEvidence && f.Version > 0:
		return r, r.evidence(content)
	case f.Kind != kindTranscript || f.Version < 1 || !jsonline.Unmarshal(content, &header) || len(header.Member) > wire.MaxName:
		return nil, Damaged(r.Line, "the header is malformed")
	}
	r.Header = header.Header
	_, _ = r.digest.Write(append(slices.Clip(line), '\n')) // never fails
	return r, nil
}

func (r *Reader) evidence(content []byte) (err error) {
	if r.Evidence, err = parseEvidence(r.Line, content); err != nil {
		return err
	}
	r.Header.Room = r.Evidence.A.Statement.Room
	return r.end("the evidence")
}

// next returns the next line that is not blank, good until the next call.
func (r *Reader) next() ([]byte, error) {
	for r.scanner.Scan() {
		r.scanned++
		if line := bytes.TrimSpace(r.scanner.Bytes()); len(line) > 0 && !isFence(line) {
			r.Line = r.scanned
			return line, nil
		}
	}
	switch err := r.scanner.Err(); {
	case err == nil:
		return nil, io.EOF
	case errors.Is(err, bufio.ErrTooLong):
		return nil, Damaged(r.scanned+1, "the line is longer than the limit of %d MiB", MaxLine>>20)
	default:
		return nil, r.source.blame(r.scanned+1, err)
	}
}

// isFence knows the lines that Markdown puts around a file that was pasted.
func isFence(line []byte) bool {
	return line[0] == '`' && slices.Contains([]string{"```", "```json", "```jsonl"}, string(line))
}

// checked returns a line as it was exported, once its check matches.
func (r *Reader) checked(line []byte) ([]byte, error) {
	if r.takes(line) {
		return line, nil
	}
	line = r.restored(line)
	switch {
	case r.takes(line):
		return line, nil
	case r.scanner.Err() != nil: // the line is all that could be read before that
		return nil, r.source.blame(r.Line, r.scanner.Err())
	case line == nil:
		return nil, Damaged(r.Line, "the line is not a whole JSON object: it was cut short or changed")
	}
	return nil, Damaged(r.Line, "the line's check does not match: it was changed or moved, or a line just before it was deleted")
}

// takes reports whether a line ends with the check that is due, and then moves on.
func (r *Reader) takes(line []byte) bool {
	size, check := len(line)-jsonline.CheckSize, r.check
	if size < 0 {
		return false
	}
	if want := check.Next(line[:size]); string(line[size:]) != string(want[:]) {
		return false
	}
	r.check = check
	return true
}

func (r *Reader) end(what string) error {
	switch _, err := r.next(); {
	case errors.Is(err, io.EOF):
		return nil
	case err == nil:
		return Damaged(r.Line, "there is more after %s; give each file separately", what)
	default:
		return err
	}
}

// trailer verifies the last line, and returns io.EOF if all is well.
func (r *Reader) trailer(content []byte) error {
	var line otherLine
	if !jsonline.Unmarshal(content, &line) {
		return Damaged(r.Line, "the trailer is malformed")
	}
	if t := line.Trailer; !t.Key.Usable() || !t.Key.Verify(r.digest.Sum([]byte(trailerDomain)), t.Signature) {
		return Damaged(r.Line, "the trailer's signature does not cover these lines: one was changed after the export, and the checks made to match")
	}
	r.Trailer = *line.Trailer
	if err := r.end("the trailer"); err != nil {
		return err
	}
	return io.EOF
}

// fill puts the next lines in a block. It returns io.EOF after a good trailer.
func (r *Reader) fill(b *block) error {
	trailer, err := r.gather(b)
	_, _ = r.digest.Write(b.text) // never fails
	if trailer != nil {
		return r.trailer(trailer)
	}
	return err
}

// gather adds checked lines to a block until it is full, or the trailer comes.
func (r *Reader) gather(b *block) (trailer []byte, err error) {
	for b.reset(); len(b.text) < blockBytes && len(b.lines) < blockLines; {
		line, err := r.next()
		if errors.Is(err, io.EOF) {
			return nil, Damaged(r.Line+1, "the trailer is missing: the file was cut off after line %d", r.Line)
		} else if err != nil {
			return nil, err
		}
		if line, err = r.checked(line); err != nil {
			return nil, err
		}
		if bytes.HasPrefix(line, []byte(`{"trailer":{`)) {
			return line[:len(line)-jsonline.CheckSize], nil
		}
		b.add(r.Line, line)
	}
	return nil, nil
}
