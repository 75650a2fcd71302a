package sframe

import (
	"errors"
	"math/bits"
)

// KeyID names the key that sealed a frame.
type KeyID uint64

// Counter numbers the frames sealed under one key.
type Counter uint64

// The header's first byte holds a nibble for the key ID and one for the
// counter. A nibble below 8 is the value itself. Otherwise its low three bits
// are the length, less one, of the big-endian value that follows.
const (
	extended      = 8
	maxHeaderSize = 1 + 8 + 8
)

// ErrHeader reports a header that is cut short or not in its shortest form.
var ErrHeader = errors.New("sframe: malformed header")

// ParseHeader returns the key ID and counter that start frame, and the
// header's size. Nothing in the header is authentic until [Key.Open] succeeds.
func ParseHeader(frame []byte) (id KeyID, ctr Counter, size int, err error) {
	if len(frame) == 0 {
		return 0, 0, 0, ErrHeader
	}
	k, rest, ok := parseField(frame[0]>>4, frame[1:])
	if !ok {
		return 0, 0, 0, ErrHeader
	}
	c, rest, ok := parseField(frame[0]&0xf, rest)
	if !ok {
		return 0, 0, 0, ErrHeader
	}
	return KeyID(k), Counter(c), len(frame) - len(rest), nil
}

func parseField(nibble byte, data []byte) (v uint64, rest []byte, ok bool) {
	if nibble < extended {
		return uint64(nibble), data, true
	}
	n := int(nibble-extended) + 1
	if len(data) < n || data[0] == 0 {
		return 0, nil, false
	}
	for _, b := range data[:n] {
		v = v<<8 | uint64(b)
	}
	return v, data[n:], v >= extended
}

func appendHeader(dst []byte, id KeyID, ctr Counter) []byte {
	first := len(dst)
	dst, k := appendField(append(dst, 0), uint64(id))
	dst, c := appendField(dst, uint64(ctr))
	dst[first] = k<<4 | c
	return dst
}

func appendField(dst []byte, v uint64) (out []byte, nibble byte) {
	if v < extended {
		return dst, byte(v)
	}
	last := (bits.Len64(v) - 1) / 8
	for i := last; i >= 0; i-- {
		dst = append(dst, byte(v>>(8*i)))
	}
	return dst, extended | byte(last)
}
