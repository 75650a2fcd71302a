package journal

import (
	"bytes"
	"encoding/binary"

	"github.com/samepage-go/samepage/internal/core/wire"
)

func outboxKey(p *wire.Packet) []byte {
	return binary.BigEndian.AppendUint64([]byte{byte(p.Kind.Lane()), byte(min(p.Sender, 1))}, uint64(p.Counter))
}

// Enqueue keeps a packet of ours until Dequeue.
func (j *Journal) Enqueue(p *wire.Packet) { j.put(outboxTable, outboxKey(p), p.Raw) }

// Dequeue drops a packet from the outbox.
func (j *Journal) Dequeue(p *wire.Packet) { j.put(outboxTable, outboxKey(p), nil) }

// Outbox returns the committed outbox, by lane and counter.
func (j *Journal) Outbox() ([]*wire.Packet, error) {
	var packets []*wire.Packet
	j.fail(j.kv.Scan(outboxTable, nil, func(_, value []byte) bool {
		p, err := wire.Parse(bytes.Clone(value))
		if err != nil {
			j.fail(damaged("an outgoing packet is malformed"))
		}
		packets = append(packets, p)
		return err == nil
	}))
	return packets, j.err
}
