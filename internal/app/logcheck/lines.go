package logcheck

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"time"
	"unicode/utf8"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

const (
	// A file that has not changed for this long has no live writer to wait for.
	stillAfter = time.Second
	// With --follow, a look at a pipe ends once it is idle, or has had its turn.
	pipeIdle, pipeTurn = 100 * time.Millisecond, time.Second
)

func newLineSource(path string, cfg *Config) (source, error) {
	if path == "-" {
		return newPipe("stdin", cfg.Follow, func() (io.ReadCloser, error) { return io.NopCloser(cfg.Stdin), nil }), nil
	}
	switch info, err := os.Stat(path); {
	case err != nil:
		return nil, fmt.Errorf("cannot read %s: %w; check the path, or give - for stdin", path, errors.Unwrap(err))
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory; name a file", path)
	case !info.Mode().IsRegular():
		return newPipe(path, cfg.Follow, func() (io.ReadCloser, error) { return os.Open(path) }), nil
	}
	return &file{path: path, follow: cfg.Follow}, nil
}

// ending notes when a text has ended. It holds back a character until all of it
// has come, since a live writer may have stopped in the middle of one.
type ending struct {
	io.Reader
	ended   bool
	partial []byte
}

func (e *ending) Read(p []byte) (int, error) {
	held := copy(p, e.partial)
	n, err := e.Reader.Read(p[held:])
	e.ended = n == 0 && err == io.EOF
	text := p[:held+n]
	whole := max(len(text)-utf8.UTFMax+1, 0)
	for whole < len(text) && utf8.FullRune(text[whole:]) {
		whole++
	}
	e.partial = append(e.partial[:0], text[whole:]...)
	return whole, err
}

// readLines gives the lines after a number. Each batch is what could be read
// without waiting.
func readLines(open func() (io.ReadCloser, error), after uint64, yield func(batch, error) bool) {
	r, err := open()
	if err != nil {
		yield(batch{}, err)
		return
	}
	defer func() { _ = r.Close() }()
	input := &ending{Reader: textio.Decode(r)}
	lines := textio.NewLines(input, wire.MaxText)
	var records []record
	var content []byte
	for number, bytes := uint64(1), 0; ; number++ {
		line, err := lines.Next()
		if err != nil {
			if errors.Is(err, io.EOF) {
				err = nil
			}
			yield(batch{records: records}, err)
			return
		}
		if number <= after {
			continue
		}
		content, bytes = append(content[:0], line...), bytes+len(line)
		records = append(records, record{key: key{major: number}, digest: digestOf(content), text: line, size: uint32(len(line)), open: input.ended})
		if len(records) == batchRecords || bytes >= batchBytes || !lines.Ready() {
			if !yield(batch{records: records}, nil) {
				return
			}
			records, bytes = make([]record, 0, len(records)), 0
		}
	}
}

// file is a regular file. With --follow it is read again whenever it changes.
type file struct {
	path   string
	follow bool
	seen   os.FileInfo
	first  digest // of its first line, once that is whole
	err    error  // of the last reading
}

func (f *file) survey(context.Context) ([]replica, error) {
	info, err := os.Stat(f.path)
	if err != nil {
		f.seen = nil
		return nil, err
	}
	changed := f.seen == nil || !os.SameFile(f.seen, info) || f.seen.Size() != info.Size() || !f.seen.ModTime().Equal(info.ModTime())
	if f.seen = info; changed {
		f.err = nil
	}
	if changed && !f.follow && f.frontMoved() {
		f.err = errors.New("it was trimmed or rewritten while it was being read; try again")
	}
	read := func(_ context.Context, after key) iter.Seq2[batch, error] {
		return func(yield func(batch, error) bool) {
			if changed || after == (key{}) {
				readLines(f.open, after.major, func(b batch, err error) bool {
					f.err = err
					return yield(b, err)
				})
			}
		}
	}
	return []replica{{name: f.path, read: read, err: f.err, rewritten: changed && f.follow, still: time.Since(info.ModTime()).Abs() > stillAfter}}, nil
}

func (f *file) open() (io.ReadCloser, error) { return os.Open(f.path) }

// frontMoved reports whether the first line is another than at the last call. The
// numbers of the lines that were read then no longer hold.
func (f *file) frontMoved() bool {
	before := f.first
	readLines(f.open, 0, func(b batch, _ error) bool {
		if len(b.records) > 0 && !b.records[0].open {
			f.first = b.records[0].digest
		}
		return false
	})
	return before != digest{} && before != f.first
}

func (f *file) close() {}

// pipe is whatever can be read only once.
type pipe struct {
	name    string
	follow  bool
	batches chan delivery
	closed  chan struct{}
	ended   bool
	err     error
}

func newPipe(name string, follow bool, open func() (io.ReadCloser, error)) *pipe {
	p := &pipe{name: name, follow: follow, batches: make(chan delivery, 1), closed: make(chan struct{})}
	go func() {
		defer close(p.batches)
		readLines(open, 0, func(b batch, err error) bool {
			select {
			case p.batches <- delivery{b, err}:
				return true
			case <-p.closed:
				return false
			}
		})
	}()
	return p
}

func (p *pipe) survey(context.Context) ([]replica, error) {
	return []replica{{name: p.name, read: p.read, err: p.err, oneWay: true, still: p.ended || !p.follow}}, nil
}

func (p *pipe) read(ctx context.Context, _ key) iter.Seq2[batch, error] {
	return func(yield func(batch, error) bool) {
		for began := time.Now(); !p.follow || time.Since(began) < pipeTurn; {
			var idle <-chan time.Time
			if p.follow {
				idle = time.After(pipeIdle)
			}
			select {
			case d, more := <-p.batches:
				p.ended, p.err = !more || d.err != nil, d.err
				if !yield(d.batch, d.err) || p.ended {
					return
				}
			case <-idle:
				return
			case <-ctx.Done():
				return
			}
		}
	}
}

func (p *pipe) close() { close(p.closed) }
