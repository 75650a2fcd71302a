package audit

import (
	"cmp"
	"os"
)

const pageBytes = 16 << 10

var residentPages = 512 // fewer in tests

// spill holds the pages of all columns: the newest in memory, and the rest in a
// temporary file. After an error it gives zeros, and the audit has no verdict.
type spill struct {
	file     *os.File
	size     int64
	resident []*page // oldest first
	err      error
}

type page struct {
	offset int64
	data   []byte // nil while it is only in the file
}

// load puts a page in memory, in place of the oldest.
func (s *spill) load(p *page, used int) {
	if len(s.resident) < residentPages {
		p.data = make([]byte, pageBytes)
	} else {
		old := s.resident[0]
		s.write(old)
		p.data, old.data, s.resident = old.data, nil, s.resident[1:]
	}
	s.resident = append(s.resident, p)
	if used > 0 {
		s.read(p.data[:used], p.offset)
	}
}

func (s *spill) write(p *page) {
	if s.file == nil && s.err == nil {
		if s.file, s.err = os.CreateTemp("", "samepage-audit-*"); s.err == nil {
			_ = os.Remove(s.file.Name()) // where this works, even a crash leaves nothing
		}
	}
	if s.err == nil {
		_, s.err = s.file.WriteAt(p.data, p.offset)
	}
}

func (s *spill) read(dst []byte, offset int64) {
	if clear(dst); s.err == nil {
		_, err := s.file.ReadAt(dst, offset)
		s.err = cmp.Or(s.err, err)
	}
}

func (s *spill) close() {
	if s.file != nil {
		_ = s.file.Close() // nothing in it is needed any more
		_ = os.Remove(s.file.Name())
	}
}

const entryBytes = 64

// column is a list of entries that may be larger than memory.
type column struct {
	spill *spill
	pages []*page
	len   uint64
}

// grow adds an entry, and returns its bytes to be filled in at once.
func (c *column) grow() []byte {
	used := int(c.len * entryBytes % pageBytes)
	if used == 0 {
		c.pages = append(c.pages, &page{offset: c.spill.size})
		c.spill.size += pageBytes
	}
	p := c.pages[len(c.pages)-1]
	if p.data == nil {
		c.spill.load(p, used)
	}
	c.len++
	return p.data[used : used+entryBytes]
}

// at returns an entry's bytes, which are good until the next use of any column.
func (c *column) at(i uint64) []byte {
	p, start := c.pages[i*entryBytes/pageBytes], i*entryBytes%pageBytes
	if p.data == nil {
		c.spill.load(p, pageBytes)
	}
	return p.data[start : start+entryBytes]
}
