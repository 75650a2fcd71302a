package logcheck

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/disk"
)

// A state file is a heading and blocks, each behind its length: a summary, then
// the records, then an empty block. It ends with the chain hash of the blocks,
// because damage that went unnoticed would look like a fork.
const (
	stateHeading = "samepage check state v1\n"
	maxBlock     = 1 << 20
)

// state is what later looks and runs are held to. It has no record's text, and
// no login.
type state struct {
	streams    []string       // the names of the streams that it is about
	shown      map[string]key // how far each view, but a follower, has reached
	furthest   key            // that any view has reached
	remembered tape
	// locked says that the log was already append-only when it last held all that is
	// remembered. A hole in that is then a loss, whatever the server calls it.
	locked bool
}

func (c *checker) memoryName() string {
	if c.cfg.State != "" {
		return "--state"
	}
	return "an earlier reading"
}

func (s *state) codeSummary(codec *wire.Codec, k *kind) {
	codeName := func(name *string, codec *wire.Codec) { wire.String(codec, name, maxBlock) }
	wire.String(codec, k, maxBlock)
	wire.Slice(codec, &s.streams, wire.Unbounded, codeName)
	s.furthest.code(codec)
	codec.Bool(&s.locked)
	names := slices.Sorted(maps.Keys(s.shown))
	wire.Slice(codec, &names, wire.Unbounded, func(name *string, codec *wire.Codec) {
		codeName(name, codec)
		reached := s.shown[*name]
		reached.code(codec)
		s.shown[*name] = reached
	})
}

// codeRecords codes each key and position as a step from the one before.
func codeRecords(codec *wire.Codec, records *[]record) {
	var last record
	wire.Slice(codec, records, batchRecords, func(r *record, codec *wire.Codec) {
		major, position := r.key.major-last.key.major, r.position-last.position
		wire.Uint(codec, &major)
		wire.Uint(codec, &r.key.minor)
		wire.Uint(codec, &position)
		codec.Fixed(r.digest[:])
		wire.Uint(codec, &r.size)
		codec.Bool(&r.open)
		r.key.major, r.position = last.key.major+major, last.position+position
		last = *r
	})
}

func (c *checker) load(addresses []address) error {
	c.shown = map[string]key{}
	path, saved := c.cfg.State, c.kind
	if path == "" {
		return nil
	}
	f, err := os.Open(path)
	if err == nil {
		defer func() { _ = f.Close() }()
		err = c.read(bufio.NewReader(f), &saved)
	} else if errors.Is(err, fs.ErrNotExist) {
		_, err = os.Stat(filepath.Dir(path))
	}
	if err != nil {
		return fmt.Errorf("cannot use --state %s: %w; give another path", path, err)
	}
	related := len(c.streams) == 0 || slices.ContainsFunc(addresses, func(a address) bool { return slices.Contains(c.streams, a.stream) })
	if saved != c.kind || !related {
		return fmt.Errorf("--state %s remembers another log; give each log a state file of its own", path)
	}
	for _, a := range addresses {
		if !slices.Contains(c.streams, a.stream) {
			c.streams = append(c.streams, a.stream)
		}
	}
	return c.remembered.err
}

func (s *state) read(r *bufio.Reader, k *kind) error {
	switch heading, err := r.Peek(len(stateHeading)); {
	case len(heading) == 0 && err == io.EOF: // as mktemp leaves it
		return nil
	case err != nil && err != io.EOF:
		return err
	case string(heading) != stateHeading:
		return errors.New("it is not a state file of this version of `samepage check`")
	}
	_, _ = r.Discard(len(stateHeading)) // it is in the buffer
	damaged := errors.New("it is damaged")
	blocks := chain.New(wire.Claim{}, nil)
	for {
		size, err := binary.ReadUvarint(r)
		if err != nil || size > maxBlock {
			return damaged
		}
		if size == 0 {
			break
		}
		block := make([]byte, size)
		var records []record
		code := func(codec *wire.Codec) { codeRecords(codec, &records) }
		if blocks.Head().N == 0 {
			code = func(codec *wire.Codec) { s.codeSummary(codec, k) }
		}
		if _, err := io.ReadFull(r, block); err != nil || wire.Decode(block, code) != nil {
			return damaged
		}
		blocks.Append(wire.Identify(block))
		for i := range records {
			s.remembered.add(&records[i])
		}
	}
	var hash wire.ChainHash
	if _, err := io.ReadFull(r, hash[:]); err != nil || hash != blocks.Head().Hash {
		return damaged
	}
	return nil
}

func (s *state) write(w *bufio.Writer, k kind) error {
	blocks := chain.New(wire.Claim{}, nil)
	put := func(code func(*wire.Codec)) {
		block := wire.Encode(code)
		blocks.Append(wire.Identify(block))
		_, _ = w.Write(append(binary.AppendUvarint(nil, uint64(len(block))), block...)) // the error sticks
	}
	_, _ = w.WriteString(stateHeading)
	put(func(codec *wire.Codec) { s.codeSummary(codec, &k) })
	s.remembered.batches(0, func(records []record) bool {
		put(func(codec *wire.Codec) { codeRecords(codec, &records) })
		return true
	})
	hash := blocks.Head().Hash
	_, _ = w.Write(append([]byte{0}, hash[:]...))
	return cmp.Or(s.remembered.err, w.Flush())
}

// save replaces the state file whole, or not at all.
func (c *checker) save() error {
	path := c.cfg.State
	if path == "" {
		return nil
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-")
	if err == nil {
		defer func() { _ = os.Remove(f.Name()) }()
		err = cmp.Or(c.write(bufio.NewWriter(f), c.kind), f.Sync(), f.Close())
	}
	if err == nil {
		err = cmp.Or(os.Rename(f.Name(), path), disk.SyncDir(filepath.Dir(path)))
	}
	if err != nil {
		return fmt.Errorf("cannot save --state %s: %w; make room, or give another path", c.cfg.State, err)
	}
	return nil
}
