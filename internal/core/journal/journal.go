// Package journal lays one member's room out in a store: its state, the records
// from which a transcript is made, indexes to them, and the packets that wait
// for their echo. Changes gather in memory, and Commit writes them as one.
package journal

import (
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/store"
)

// KV is the part of a store that a journal needs.
type KV interface {
	Get(t store.Table, key []byte) ([]byte, error)
	Scan(t store.Table, from []byte, visit func(key, value []byte) bool) error
	Commit(writes []store.Write) error
	Rewrite(keep func(t store.Table, key, value []byte) bool, writes []store.Write) error
}

const (
	stateTable   store.Table = 's' // section name: encoded state
	recordsTable store.Table = 'r' // seq: Record
	linksTable   store.Table = 'c' // life, position: seq, chain hash
	slotsTable   store.Table = 'i' // life, sender, lane, counter: seq
	outboxTable  store.Table = 'o' // lane, counter: packet
)

// Cursor is the journal's own part of the state.
type Cursor struct {
	Life        Life
	First, Last Seq // the records that it holds
}

// Code encodes or decodes the cursor.
func (cur *Cursor) Code(c *wire.Codec) {
	wire.Uint(c, &cur.Life)
	wire.Uint(c, &cur.First)
	wire.Uint(c, &cur.Last)
}

// Journal is a view.Log over a KV. It is for one goroutine.
//
// A read that fails answers "not known" and makes the next Commit fail, so that
// nothing is ever sent or shown on the strength of a damaged store.
type Journal struct {
	Cursor
	// Now is the time that new records get.
	Now time.Time

	kv     KV
	err    error
	writes []store.Write
	// The next commit is probably as large as the last.
	lastSize   int
	stateSizes map[string]int
	// What the writes hold, for reads before the commit.
	records []Record
	links   map[linkKey]link
	slots   map[slotKey]Seq
	states  map[string][]byte
	// Claims come in runs that name one position.
	lastAsked linkKey
	lastLink  link
}

// New returns a journal over kv.
func New(kv KV) *Journal {
	return &Journal{kv: kv, Cursor: Cursor{First: 1}, stateSizes: map[string]int{}, states: map[string][]byte{}}
}

// KV returns the store under the journal.
func (j *Journal) KV() KV { return j.kv }

func (j *Journal) fail(err error) {
	if j.err == nil {
		j.err = err
	}
}

func damaged(what string) error {
	return fmt.Errorf("the store is %w (%s); it is untouched: keep it, have this member removed, and join again from a new invite", store.ErrDamaged, what)
}

func (j *Journal) put(t store.Table, key, value []byte) {
	if j.writes == nil {
		j.writes = make([]store.Write, 0, j.lastSize)
	}
	j.writes = append(j.writes, store.Write{Table: t, Key: key, Value: value})
}

func (j *Journal) get(t store.Table, key []byte) []byte {
	value, err := j.kv.Get(t, key)
	j.fail(err)
	return value
}

// Dirty reports whether there is anything to commit.
func (j *Journal) Dirty() bool { return len(j.writes) > 0 }

// Commit writes all changes since the last one, or none.
func (j *Journal) Commit() error {
	if j.err == nil && j.Dirty() {
		j.fail(j.kv.Commit(j.writes))
		j.writes, j.records, j.links, j.slots, j.lastSize = nil, nil, nil, nil, len(j.writes)
		clear(j.states)
	}
	return j.err
}

// SetState replaces a section of the state.
func (j *Journal) SetState(section string, code func(*wire.Codec)) {
	data := wire.Append(make([]byte, 0, j.stateSizes[section]*9/8), code)
	if _, written := j.stateSizes[section]; !written {
		j.put(stateTable, []byte(section), nil) // format 1's copy may hold old secrets
	}
	j.stateSizes[section], j.states[section] = len(data), data
	j.put(stateTable, []byte(section+format2), data)
}

// format2 ends the key of a section. Without it, the section is in format 1.
const format2 = "/2"

// state returns a section of the state, or nil, and whether it is in format 1.
func (j *Journal) state(section string) (data []byte, old bool) {
	data = j.states[section]
	if data == nil {
		data = j.get(stateTable, []byte(section+format2))
	}
	if data != nil {
		return data, false
	}
	return j.get(stateTable, []byte(section)), true
}

// LoadState reads a section of the state.
func (j *Journal) LoadState(section string, code func(*wire.Codec)) error {
	data, old := j.state(section)
	decode := wire.Decode
	if old {
		decode = wire.DecodeOld
	}
	if data == nil || decode(data, code) != nil {
		j.fail(damaged("its " + section + " state is missing or malformed"))
	}
	return j.err
}

// HasState reports whether the state has a section.
func (j *Journal) HasState(section string) bool {
	data, _ := j.state(section)
	return data != nil
}

// NextLife makes later records and lookups belong to a new view.
func (j *Journal) NextLife() { j.Life++ }

func seqKey(seq Seq) []byte { return binary.BigEndian.AppendUint64(make([]byte, 0, 40), uint64(seq)) }

// Append adds a record, and fills in its Seq, Life and Time.
func (j *Journal) Append(r Record) Seq {
	j.Last++
	r.Seq, r.Life, r.Time = j.Last, j.Life, j.Now
	j.records = append(j.records, r)
	size := 96 + len(r.Packet)
	if r.Message != nil {
		size += len(r.Message.Text)
	}
	j.put(recordsTable, seqKey(r.Seq), wire.Append(make([]byte, 0, size), j.records[len(j.records)-1].code))
	return r.Seq
}

// Get returns a record, unless it was pruned.
func (j *Journal) Get(seq Seq) (Record, bool) {
	if back := j.Last - seq; seq <= j.Last && back < Seq(len(j.records)) {
		return j.records[len(j.records)-1-int(back)], true
	}
	r := Record{Seq: seq}
	value := j.get(recordsTable, seqKey(seq))
	if value != nil && wire.Decode(value, r.code) != nil {
		j.fail(damaged("a record is malformed"))
	}
	return r, value != nil && j.err == nil
}

// Records yields the committed records from `from` to `to`, of some types or, for
// 0, of all that a transcript holds. It holds little in memory, and may run on any goroutine.
func Records(kv KV, from, to Seq, only ...Type) iter.Seq2[Record, error] {
	const chunkBytes = 1 << 20
	wanted := func(t Type) bool {
		return slices.Contains(only, t) || only[0] == 0 && t != TypeEvent && t != TypeWaiting
	}
	return func(yield func(Record, error) bool) {
		for next := from; next <= to; {
			var chunk []Record
			var bad error
			size := 0
			err := kv.Scan(recordsTable, seqKey(next), func(key, value []byte) bool {
				r := Record{Seq: Seq(binary.BigEndian.Uint64(key))}
				if r.Seq != next {
					bad = fmt.Errorf("record %d is gone: it was pruned meanwhile, or else %w", next, damaged("a record is missing"))
				} else if len(value) == 0 || wanted(Type(value[0])) {
					if wire.Decode(value, r.code) != nil {
						bad = damaged("a record is malformed")
					}
					chunk = append(chunk, r)
				}
				next, size = next+1, size+len(value)
				return bad == nil && next <= to && size < chunkBytes
			})
			if err == nil && bad == nil && size == 0 {
				bad = damaged("its last records are missing")
			}
			if err == nil {
				err = bad
			}
			if err != nil {
				yield(Record{}, err)
				return
			}
			for _, r := range chunk {
				if !yield(r, nil) {
					return
				}
			}
		}
	}
}
