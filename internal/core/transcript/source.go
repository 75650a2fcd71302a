package transcript

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/samepage-go/samepage/internal/textio"
)

// A compressed file may unpack to maxRatio times its size, plus unpackSlack.
// Packets do not compress, so a real one stays under 20 times.
const (
	maxRatio    = 64
	unpackSlack = 128 << 20
)

// source counts the bytes of a file, and remembers whether it was the file that
// failed rather than the decoding of its contents.
type source struct {
	r    io.Reader
	size int64
	err  error
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	s.size += int64(n)
	if err != nil && err != io.EOF {
		s.err = err
	}
	return n, err
}

// text returns the contents as UTF-8, unpacked if they are gzip.
func (s *source) text() (io.Reader, error) {
	buffered := bufio.NewReader(s)
	if magic, _ := buffered.Peek(2); !bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		return textio.Decode(buffered), s.err
	}
	z, err := gzip.NewReader(buffered)
	if err != nil {
		return nil, badGzip(err)
	}
	return textio.Decode(&unpacker{z: z, packed: s}), nil
}

func badGzip(err error) error { return fmt.Errorf("the gzip data is damaged or cut short (%w)", err) }

// blame turns an error met at a line into the file's failure, or into Damage.
func (s *source) blame(line int, err error) error {
	if s.err != nil {
		return s.err
	}
	return Damaged(line, "%v", err)
}

type unpacker struct {
	z      *gzip.Reader
	packed *source
	size   int64
}

var errBomb = errors.New("the gzip data unpacks to far more than any transcript of its size could")

func (u *unpacker) Read(p []byte) (int, error) {
	n, err := u.z.Read(p)
	if u.size += int64(n); u.size > maxRatio*u.packed.size+unpackSlack {
		return 0, errBomb
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = badGzip(err)
	}
	return n, err
}
