package samepage

import (
	"iter"
	"runtime"
	"sync"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// verifyChunk is how many signatures are checked as one batch. Larger batches
// gain little, and one bad signature makes its whole batch be checked singly.
const verifyChunk = 128

// partBytes bounds what the loop takes in at once. Storing it takes several times
// as much memory.
const partBytes = 384 << 10

// parts cuts a batch into runs that end once they hold partBytes.
func parts(rest transport.Batch) iter.Seq[transport.Batch] {
	return func(yield func(transport.Batch) bool) {
		for {
			n := 0
			for size := 0; n < len(rest.Entries) && size < partBytes; n++ {
				size += len(rest.Entries[n].Data)
			}
			if n == len(rest.Entries) {
				yield(rest)
				return
			}
			if !yield(transport.Batch{Entries: rest.Entries[:n], Past: rest.Past}) {
				return
			}
			rest.Entries, rest.Past = rest.Entries[n:], false
		}
	}
}

// signers is the other members' keys, as of some recent epoch. It only saves
// work: the node checks any packet that it guessed wrong about, or missed.
type signers struct {
	life  journal.Life
	epoch Epoch
	keys  map[UID]wire.Key
}

func (r *Room) publishSigners() {
	v := r.node.View()
	_, at := r.node.Journal()
	if old := r.signers.Load(); old != nil && old.life == at.Life && old.epoch == v.Roster.Epoch() {
		return
	}
	s := &signers{at.Life, v.Roster.Epoch(), make(map[UID]wire.Key, len(v.Roster.Members()))}
	for _, m := range v.Roster.Members() {
		if m.Key != v.Owner { // our own echoes are known by their bytes
			s.keys[m.UID] = m.Key
		}
	}
	r.signers.Store(s)
}

// prepare parses entries and checks their signatures, on all cores.
func (s *signers) prepare(raw []transport.Entry) []node.Entry {
	entries := make([]node.Entry, len(raw))
	chunks := (len(raw) + verifyChunk - 1) / verifyChunk
	workers := min(chunks, runtime.GOMAXPROCS(0))
	work := func(worker int) {
		for start := worker * verifyChunk; start < len(raw); start += workers * verifyChunk {
			end := min(start+verifyChunk, len(raw))
			s.prepareChunk(raw[start:end], entries[start:end])
		}
	}
	var group sync.WaitGroup
	for worker := 1; worker < workers; worker++ {
		group.Go(func() { work(worker) })
	}
	work(0)
	group.Wait()
	return entries
}

func (s *signers) prepareChunk(raw []transport.Entry, entries []node.Entry) {
	packets, keys := make([]*wire.Packet, 0, len(raw)), make([]wire.Key, 0, len(raw))
	var joins []*wire.Packet
	for i, e := range raw {
		entries[i] = node.ParseEntry(e)
		if p := entries[i].Packet; p != nil {
			if key, known := s.keys[p.Sender]; known {
				packets, keys = append(packets, p), append(keys, key)
			} else if p.Kind == wire.Join {
				joins = append(joins, p)
			}
		}
	}
	wire.VerifyBatch(packets, keys)
	membership.VerifyJoins(joins)
}
