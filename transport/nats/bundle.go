package nats

import (
	"encoding/binary"
	"strconv"
	"strings"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/transport"
)

// A server that syncs every write takes as long over a small message as over a
// large one, so a bulk send travels in bundles: messages with bundleHeader,
// whose data is packets, each after its length as an unsigned LEB128 integer.
const (
	bundleHeader  = "Samepage-Bundle"
	bundleVersion = "1"
	bundleFrom    = 128 // packets in one Publish; fewer go singly
	bundlePackets = 64
	bundleBytes   = 64 << 10
	bundleLeast   = 64 // bytes in a packet, or junk could swell in memory
	headerRoom    = 64 // bundleHeader counts towards the server's limit
)

// message is the data of one NATS message.
type message struct {
	data   []byte
	bundle bool
}

func (m message) header() natsgo.Header {
	if m.bundle {
		return natsgo.Header{bundleHeader: {bundleVersion}}
	}
	return nil
}

// pack turns packets into messages of at most limit bytes, in order.
func pack(packets [][]byte, limit int) (messages []message) {
	most := 1
	if len(packets) >= bundleFrom {
		most = bundlePackets
	}
	for limit = min(limit-headerRoom, bundleBytes); len(packets) > 0; {
		n, size := 0, 0
		for n < min(most, len(packets)) && len(packets[n]) >= bundleLeast && size+binary.MaxVarintLen32+len(packets[n]) <= limit {
			n, size = n+1, size+binary.MaxVarintLen32+len(packets[n])
		}
		if n < 2 {
			messages, packets = append(messages, message{data: packets[0]}), packets[1:]
			continue
		}
		data := make([]byte, 0, size)
		for _, p := range packets[:n] {
			data = append(binary.AppendUvarint(data, uint64(len(p))), p...)
		}
		messages, packets = append(messages, message{data, true}), packets[n:]
	}
	return messages
}

// unpack returns the packets in a message. A malformed bundle is one entry of
// junk, the same for every reader.
func unpack(m message) (packets [][]byte) {
	for rest := m.data; m.bundle && len(packets) < bundlePackets; {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size < bundleLeast || size > uint64(len(rest)-n) {
			break
		}
		end := n + int(size)
		if packets, rest = append(packets, rest[n:end:end]), rest[end:]; len(rest) == 0 {
			return packets
		}
	}
	return [][]byte{m.data}
}

// place is what a cursor names: SEQ, or SEQ.PART past a bundle's first packet,
// and then a plus sign if more packets follow in the same bundle.
type place struct {
	seq  uint64
	part int
	more bool
}

func (p place) cursor() transport.Cursor {
	text := strconv.AppendUint(make([]byte, 0, 24), p.seq, 10)
	if p.part > 0 {
		text = strconv.AppendInt(append(text, '.'), int64(p.part), 10)
	}
	if p.more {
		text = append(text, '+')
	}
	return transport.Cursor(text)
}

func parseCursor(c transport.Cursor) (p place, ok bool) {
	numbers, more := strings.CutSuffix(string(c), "+")
	seq, part, _ := strings.Cut(numbers, ".")
	p.more = more
	p.seq, _ = strconv.ParseUint(seq, 10, 64) // a bad number fails the comparison below
	p.part, _ = strconv.Atoi(part)
	return p, p.seq > 0 && p.cursor() == c
}
