package journal

import (
	"encoding/binary"
	"sort"

	"github.com/samepage-go/samepage/internal/core/wire"
)

type link struct {
	seq  Seq
	hash wire.ChainHash
}

type linkKey struct {
	life Life
	n    wire.Position
}

type slotKey struct {
	life Life
	wire.Slot
}

func (l Life) key() []byte { return binary.BigEndian.AppendUint32(make([]byte, 0, 17), uint32(l)) }

func (k linkKey) key() []byte { return binary.BigEndian.AppendUint64(k.life.key(), uint64(k.n)) }

func (k slotKey) key() []byte {
	key := append(binary.BigEndian.AppendUint32(k.life.key(), uint32(k.Sender)), byte(k.Lane))
	return binary.BigEndian.AppendUint64(key, uint64(k.Counter))
}

// Record adds a packet, and indexes it.
func (j *Journal) Record(p *wire.Packet, at wire.Claim) {
	seq := j.Append(Record{Type: TypePacket, Packet: p.Raw, Position: at.N})
	if j.links == nil {
		j.links, j.slots = map[linkKey]link{}, map[slotKey]Seq{}
	}
	if k := (linkKey{j.Life, at.N}); at.N != 0 {
		j.links[k] = link{seq, at.Hash}
		j.put(linksTable, k.key(), append(seqKey(seq), at.Hash[:]...))
	}
	if k := (slotKey{j.Life, p.Slot()}); k.Lane != wire.LooseLane && p.Sender != 0 {
		j.slots[k] = seq
		j.put(slotsTable, k.key(), seqKey(seq))
	}
}

// Index looks up the packets of one life. It is a view.Log that records nothing.
type Index struct {
	j    *Journal
	life Life
}

// Index returns the index of a life.
func (j *Journal) Index(life Life) Index { return Index{j, life} }

func (x Index) link(n wire.Position) (link, bool) {
	j, k := x.j, linkKey{x.life, n}
	if l, ok := j.links[k]; ok {
		return l, true
	}
	if k != j.lastAsked {
		value := j.get(linksTable, k.key())
		if len(value) != 8+len(wire.ChainHash{}) {
			return link{}, false
		}
		j.lastAsked, j.lastLink = k, link{Seq(binary.BigEndian.Uint64(value)), wire.ChainHash(value[8:])}
	}
	return j.lastLink, n != 0
}

// Record does nothing.
func (Index) Record(*wire.Packet, wire.Claim) {}

// Hash returns the chain hash at a position.
func (x Index) Hash(n wire.Position) (wire.ChainHash, bool) {
	l, ok := x.link(n)
	return l.hash, ok
}

// ID returns the pId of the packet in a slot.
func (x Index) ID(slot wire.Slot) (wire.PacketID, bool) {
	r, ok := x.InSlot(slot)
	return wire.Identify(r.Packet), ok
}

// At returns the record of the packet at a position.
func (x Index) At(n wire.Position) (Record, bool) {
	if l, ok := x.link(n); ok {
		return x.j.Get(l.seq)
	}
	return Record{}, false
}

// InSlot returns the record of the packet in a slot.
func (x Index) InSlot(slot wire.Slot) (Record, bool) {
	j, k := x.j, slotKey{x.life, slot}
	if seq, ok := j.slots[k]; ok {
		return j.Get(seq)
	}
	if value := j.get(slotsTable, k.key()); len(value) == 8 {
		return j.Get(Seq(binary.BigEndian.Uint64(value)))
	}
	return Record{}, false
}

// First returns the life's first record that is not pruned, or else the next life's.
func (x Index) First() Seq {
	j := x.j
	return j.First + Seq(sort.Search(int(j.Last+1-j.First), func(i int) bool {
		r, _ := j.Get(j.First + Seq(i))
		return r.Life >= x.life
	}))
}

// Hash is Index.Hash for the present life.
func (j *Journal) Hash(n wire.Position) (wire.ChainHash, bool) { return j.Index(j.Life).Hash(n) }

// ID is Index.ID for the present life.
func (j *Journal) ID(slot wire.Slot) (wire.PacketID, bool) { return j.Index(j.Life).ID(slot) }

// At is Index.At for the present life.
func (j *Journal) At(n wire.Position) (Record, bool) { return j.Index(j.Life).At(n) }

// InSlot is Index.InSlot for the present life.
func (j *Journal) InSlot(slot wire.Slot) (Record, bool) { return j.Index(j.Life).InSlot(slot) }
