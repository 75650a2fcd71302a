package logcheck

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// key orders a log's records. It is a Redis id or, in major alone, a NATS
// sequence or a line number. The zero key comes before every record.
type key struct{ major, minor uint64 }

var lastKey = key{math.MaxUint64, math.MaxUint64}

func (k key) compare(other key) int {
	return cmp.Or(cmp.Compare(k.major, other.major), cmp.Compare(k.minor, other.minor))
}

func (k key) before(other key) bool {
	return k.major < other.major || k.major == other.major && k.minor < other.minor
}

func later(a, b key) key {
	if a.before(b) {
		return b
	}
	return a
}

func (k key) previous() key {
	if k.minor == 0 {
		return key{k.major - 1, math.MaxUint64}
	}
	return key{k.major, k.minor - 1}
}

func (k key) String() string { return fmt.Sprintf("%d-%d", k.major, k.minor) }

func (k *key) code(c *wire.Codec) {
	wire.Uint(c, &k.major)
	wire.Uint(c, &k.minor)
}

// digest is the first half of a record's SHA-256. Processors that have instructions
// for it hash a short record in a third of BLAKE3's time.
type digest [16]byte

func digestOf(content []byte) digest {
	sum := sha256.Sum256(content)
	return digest(sum[:])
}

// record is one entry of a log.
type record struct {
	key      key
	position wire.Position // as people count; a reader gives a lower bound
	digest   digest
	// text is a whole line, or the start of a server's record. A tape keeps none.
	text string
	size uint32 // of a line
	open bool   // the line has no ending, so its writer may not have finished
}

// cutFrom reports whether r may be whole, read while it was being written.
func (r *record) cutFrom(whole *record) bool {
	if !r.open || r.size >= whole.size {
		return false
	}
	return whole.text == "" || digestOf([]byte(whole.text[:r.size])) == r.digest
}

func (r *record) agrees(other *record) bool {
	return r.digest == other.digest || r.cutFrom(other) || other.cutFrom(r)
}

// excerptSize is how many bytes of a record are shown.
const excerptSize = 96

// excerpt shows a record's start, or else its digest.
func (r *record) excerpt() string {
	switch {
	case r.text == "" && r.digest == digestOf(nil):
		return "(an empty line)"
	case r.text == "":
		return fmt.Sprintf("(a record with hash %x)", r.digest[:4])
	case len(r.text) > excerptSize:
		return strings.ToValidUTF8(r.text[:excerptSize], "") + "..."
	}
	return r.text
}

// fields gathers the parts of a server's record, to hash and to show. Each part
// is hashed behind its length, so that no two records give the same bytes.
type fields struct{ content, shown []byte }

func addField[T string | []byte](f *fields, before string, part T) {
	f.content = strconv.AppendInt(f.content, int64(len(part)), 10)
	f.content = append(append(f.content, ':'), part...)
	if room := excerptSize + 1 - len(f.shown); room > 0 {
		f.shown = append(append(f.shown, before...), part[:min(len(part), room)]...)
	}
}

// finish returns the record, and makes f ready for the next.
func (f *fields) finish(k key, position wire.Position) record {
	r := record{key: k, position: position, digest: digestOf(f.content), text: string(f.shown)}
	f.content, f.shown = f.content[:0], f.shown[:0]
	return r
}
