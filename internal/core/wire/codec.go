package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"
)

// ErrMalformed is the error for bytes that are not the one encoding of a value.
var ErrMalformed = errors.New("malformed encoding")

// Codec writes or reads a value, field by field. A type describes its layout
// once, in a Code method, so the two directions cannot drift apart. Whatever
// decodes encodes again to the same bytes. Decoded values share no memory with
// the input.
type Codec struct {
	buf      []byte
	decoding bool
	failed   bool
	old      bool
}

// Encode returns the bytes that code describes.
func Encode(code func(*Codec)) []byte { return Append(nil, code) }

// Append adds the bytes that code describes to dst.
func Append(dst []byte, code func(*Codec)) []byte {
	c := Codec{buf: dst}
	code(&c)
	return c.buf
}

// Decode fills the fields that code describes from the whole of data.
func Decode(data []byte, code func(*Codec)) error {
	return decode(Codec{buf: data, decoding: true}, code)
}

// DecodeOld is like Decode, for state that was stored in format 1.
func DecodeOld(data []byte, code func(*Codec)) error {
	return decode(Codec{buf: data, decoding: true, old: true}, code)
}

func decode(c Codec, code func(*Codec)) error {
	code(&c)
	if c.failed || len(c.buf) > 0 {
		return ErrMalformed
	}
	return nil
}

// Decoding reports the direction.
func (c *Codec) Decoding() bool { return c.decoding }

// Old reports whether this is DecodeOld, whose input lacks the later fields.
func (c *Codec) Old() bool { return c.old }

// Require makes decoding fail unless ok.
func (c *Codec) Require(ok bool) {
	if c.decoding && !ok {
		c.failed, c.buf = true, nil
	}
}

// Uint codes an unsigned LEB128 integer in its shortest form.
func Uint[T ~uint8 | ~uint32 | ~uint64](c *Codec, v *T) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
		return
	}
	n, size := binary.Uvarint(c.buf)
	if size <= 0 || size > 1 && c.buf[size-1] == 0 || uint64(T(n)) != n {
		c.Require(false)
		return
	}
	*v, c.buf = T(n), c.buf[size:]
}

// Fixed codes bytes whose number is known.
func (c *Codec) Fixed(b []byte) {
	if c.decoding {
		copy(b, c.take(len(b)))
	} else {
		c.buf = append(c.buf, b...)
	}
}

func (c *Codec) take(n int) []byte {
	if n > len(c.buf) {
		c.Require(false)
		return nil
	}
	b := c.buf[:n]
	c.buf = c.buf[n:]
	return b
}

// count codes the length of something whose items take at least a byte each.
func (c *Codec) count(n, limit int) int {
	v := uint64(n)
	Uint(c, &v)
	c.Require(v <= uint64(limit) && v <= uint64(len(c.buf)))
	if c.failed {
		return 0
	}
	return int(v)
}

// Bytes codes a length and that many bytes.
func (c *Codec) Bytes(b *[]byte, limit int) {
	switch n := c.count(len(*b), limit); {
	case !c.decoding:
		c.buf = append(c.buf, *b...)
	case n == 0:
		*b = nil
	default:
		*b = bytes.Clone(c.take(n))
	}
}

// String codes a length and that many bytes.
func String[T ~string](c *Codec, s *T, limit int) {
	if n := c.count(len(*s), limit); c.decoding {
		*s = T(c.take(n))
	} else {
		c.buf = append(c.buf, *s...)
	}
}

// Bool codes 0 or 1.
func (c *Codec) Bool(b *bool) {
	var v uint8
	if *b {
		v = 1
	}
	Uint(c, &v)
	c.Require(v <= 1)
	if c.decoding {
		*b = v == 1
	}
}

// Duration codes nanoseconds, never negative.
func (c *Codec) Duration(d *time.Duration) {
	v := uint64(*d)
	Uint(c, &v)
	c.Require(v < 1<<63)
	if c.decoding {
		*d = time.Duration(v)
	}
}

// Time codes nanoseconds since 1970. Zero stands for the zero Time.
func (c *Codec) Time(t *time.Time) {
	var d time.Duration
	if !t.IsZero() {
		d = max(t.Sub(time.Unix(0, 0)), 1)
	}
	c.Duration(&d)
	if c.decoding {
		*t = time.Time{}
		if d > 0 {
			*t = time.Unix(0, int64(d))
		}
	}
}

// Slice codes a count and that many items.
func Slice[T any](c *Codec, s *[]T, limit int, code func(*T, *Codec)) {
	n := c.count(len(*s), limit)
	if c.decoding {
		*s = nil
	}
	for i := 0; i < n && !c.failed; i++ {
		if c.decoding {
			*s = append(*s, *new(T))
		}
		code(&(*s)[i], c)
	}
}

// Uints codes a count and that many integers.
func Uints[T ~uint8 | ~uint32 | ~uint64](c *Codec, s *[]T, limit int) {
	Slice(c, s, limit, func(v *T, c *Codec) { Uint(c, v) })
}

// Optional codes a flag and, if it is set, the item.
func Optional[T any](c *Codec, p **T, code func(*T, *Codec)) {
	present := *p != nil
	c.Bool(&present)
	if c.decoding {
		*p = nil
		if present {
			*p = new(T)
		}
	}
	if present {
		code(*p, c)
	}
}

// Unbounded is the limit for lists in local state, which only their input's
// length bounds.
const Unbounded = 1<<31 - 1
