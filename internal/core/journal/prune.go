package journal

import (
	"encoding/binary"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/store"
)

// Prune replaces every record up to anchor.Seq by anchor, and drops what
// indexes them and the state sections that keep rejects. It stands in for a
// Commit, must follow one with no records in between, and needs First set to
// anchor.Seq in the state that goes with it.
func (j *Journal) Prune(anchor Record, keep func(section string) bool) error {
	if j.err != nil {
		return j.err
	}
	anchor.Life = j.Life
	j.put(stateTable, prunedKey, seqKey(j.lastEvent(anchor.Seq)))
	j.put(recordsTable, seqKey(anchor.Seq), wire.Encode(anchor.code))
	later := func(seq []byte) bool { return len(seq) >= 8 && Seq(binary.BigEndian.Uint64(seq)) > anchor.Seq }
	j.fail(j.kv.Rewrite(func(t store.Table, key, value []byte) bool {
		switch t {
		case recordsTable:
			return later(key)
		case linksTable, slotsTable:
			return later(value)
		case stateTable:
			return keep(string(key))
		}
		return true
	}, j.writes))
	j.writes, j.lastAsked = nil, linkKey{}
	clear(j.states)
	return j.err
}

var prunedKey = []byte("pruned")

// lastEvent returns the last message or event up to a record, pruned or not.
func (j *Journal) lastEvent(upTo Seq) Seq {
	for seq := upTo; ; seq-- {
		r, found := j.Get(seq)
		if !found {
			last, err := LastPruned(j.kv, seq+1)
			j.fail(err)
			return last
		}
		if r.Type == TypeMessage || r.Type == TypeEvent {
			return seq
		}
	}
}

// LastPruned returns the last message or event that pruning has dropped from a
// journal that begins at first, or 0.
func LastPruned(kv KV, first Seq) (Seq, error) {
	if first == 1 {
		return 0, nil
	}
	value, err := kv.Get(stateTable, prunedKey)
	if len(value) != 8 {
		return first, err // format 1 did not note it
	}
	return Seq(binary.BigEndian.Uint64(value)), nil
}
