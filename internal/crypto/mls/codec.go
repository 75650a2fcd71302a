package mls

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// A reader decodes the TLS presentation language with the variable-length
// vectors of section 2.1. The first error sticks, and later reads yield zeros.
// Byte strings alias the input.
type reader struct {
	data []byte
	err  error
}

// decode runs read over data, which it must consume entirely.
func decode[T any](data []byte, read func(*reader) T) (T, error) {
	r := &reader{data: data}
	if len(data) > MaxMessageSize {
		r.fail(errLimit, "more than %d bytes", MaxMessageSize)
	}
	v := read(r)
	if len(r.data) > 0 {
		r.fail(errMalformed, "%d bytes after the end", len(r.data))
	}
	if r.err != nil {
		var zero T
		return zero, r.err
	}
	return v, nil
}

func (r *reader) fail(kind error, format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))
	}
	r.data = nil
}

func (r *reader) take(n int) []byte {
	if n > len(r.data) {
		r.fail(errMalformed, "cut short")
		return nil
	}
	b := r.data[:n:n]
	r.data = r.data[n:]
	return b
}

func (r *reader) uint(size int) (v uint64) {
	for _, b := range r.take(size) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (r *reader) u8() uint8   { return uint8(r.uint(1)) }
func (r *reader) u16() uint16 { return uint16(r.uint(2)) }
func (r *reader) u32() uint32 { return uint32(r.uint(4)) }
func (r *reader) u64() uint64 { return r.uint(8) }

func (r *reader) secret() (s secret) {
	copy(s[:], r.take(len(s)))
	return s
}

// present reads the flag of an optional value.
func (r *reader) present() bool {
	flag := r.u8()
	if flag > 1 {
		r.fail(errMalformed, "presence flag %d", flag)
	}
	return flag == 1
}

// length reads a vector's length, which must be in its shortest form.
func (r *reader) length() int {
	first := r.u8()
	n, least := int(first&0x3f), 0
	switch first >> 6 {
	case 1:
		n, least = n<<8|int(r.uint(1)), 1<<6
	case 2:
		n, least = n<<24|int(r.uint(3)), 1<<14
	case 3:
		r.fail(errMalformed, "length prefix 11")
	}
	if n < least {
		r.fail(errMalformed, "length not in its shortest form")
	}
	return n
}

func (r *reader) vec() []byte { return r.take(r.length()) }

// boundedVec reads a byte string of at most limit bytes.
func (r *reader) boundedVec(limit int, what string) []byte {
	b := r.vec()
	if len(b) > limit {
		r.fail(errLimit, "%s of more than %d bytes", what, limit)
		return nil
	}
	return b
}

// readList reads a vector of at most limit elements.
func readList[T any](r *reader, limit int, what string, read func(*reader) T) []T {
	body := r.vec()
	rest := r.data
	var list []T
	for r.data = body; len(r.data) > 0; {
		if len(list) == limit {
			r.fail(errLimit, "more than %d %s", limit, what)
			break
		}
		list = append(list, read(r))
	}
	if r.err != nil {
		return nil
	}
	r.data = rest
	return list
}

func appendU16(b []byte, v uint16) []byte { return binary.BigEndian.AppendUint16(b, v) }
func appendU32(b []byte, v uint32) []byte { return binary.BigEndian.AppendUint32(b, v) }
func appendU64(b []byte, v uint64) []byte { return binary.BigEndian.AppendUint64(b, v) }

func appendLength(b []byte, n int) []byte {
	switch {
	case n < 1<<6:
		return append(b, byte(n))
	case n < 1<<14:
		return appendU16(b, 1<<14|uint16(n))
	default:
		return appendU32(b, 2<<30|uint32(n))
	}
}

func appendVec[S ~[]byte | ~string](b []byte, s S) []byte {
	return append(appendLength(b, len(s)), s...)
}

// An encoder appends its wire form to b.
type encoder interface{ appendTo(b []byte) []byte }

func appendList[T encoder](b []byte, list []T) []byte {
	start := len(b)
	for _, v := range list {
		b = v.appendTo(b)
	}
	var prefix [4]byte
	return slices.Insert(b, start, appendLength(prefix[:0], len(b)-start)...)
}

// codePoints is the body of a vector of uint16, left encoded.
type codePoints []byte

func readCodePoints(r *reader) codePoints {
	b := r.vec()
	if len(b)%2 != 0 {
		r.fail(errMalformed, "odd length for a list of 16-bit values")
		return nil
	}
	return b
}

func (c codePoints) all(yield func(uint16) bool) {
	for ; len(c) > 0 && yield(binary.BigEndian.Uint16(c)); c = c[2:] {
	}
}

func (c codePoints) has(want uint16) bool {
	for v := range c.all {
		if v == want {
			return true
		}
	}
	return false
}
