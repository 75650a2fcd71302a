package xmpp

import (
	"errors"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/transport"
)

const (
	// maxLive is the live fragments held for a slow reader. Past it they are
	// thrown away, and read from the archive when the reader comes back.
	maxLive = 1024
	// maxLag is how often the archive is asked for a message already seen live.
	maxLag = 6
)

var (
	errArchiveMoved = errors.New("the archive changed while we read it")
	errArchiveStuck = errors.New("the archive's pages go round in a circle")
	errArchiveLags  = errors.New("the archive lacks a message that the room sent")
	errOrderDiffers = errors.New("the room and its archive differ in order")
	errCrowdedOut   = errors.New("other traffic crowded out one of our packets")
)

// follower joins a room's archive and its live messages into one sequence,
// with no gap and no overlap. It does no I/O.
//
// We join the room before we read its archive, so every message is in one or
// both. At the archive's end, the first live message shows how far they overlap.
type follower struct {
	seq        *sequencer
	nick, name string // ours, and what starts the ids of our packets
	entries    []transport.Entry

	paging bool
	after  archiveID // where the next page starts
	// Each page starts one message early, and must hold that message again.
	// Not every server says so when asked for an id that it has dropped.
	overlap      *mark
	before, last mark               // the last two messages taken
	begun        bool               // whether any has been
	asked        map[archiveID]bool // pages asked for since a new message came
	lag          int

	tail    []mark // the latest fragments taken from the archive
	aligned bool   // tail now holds only those yet to come again, live
}

func newFollower(seq *sequencer) *follower {
	start := mark{id: seq.previous}
	return &follower{seq: seq, paging: true, after: start.id, last: start}
}

// page takes the page of the archive that follows f.after. firstLive is the
// oldest live fragment that is waiting, if any.
func (f *follower) page(records []record, complete bool, firstLive *record) error {
	for _, r := range records {
		if f.overlap != nil {
			if r.mark == *f.overlap {
				f.overlap = nil
			}
			continue
		}
		if f.asked = nil; r.fragment != nil {
			f.tail = append(f.tail, r.mark)
		}
		if err := f.take(r); err != nil {
			return err
		}
	}
	f.tail = f.tail[max(0, len(f.tail)-2*maxLive):]

	switch {
	case !complete && len(records) > 0:
		if f.overlap != nil {
			f.after = records[len(records)-1].id
		} else {
			f.rewind()
		}
		if f.asked[f.after] {
			return errArchiveStuck
		}
		if f.asked == nil {
			f.asked = make(map[archiveID]bool)
		}
		f.asked[f.after] = true
		return nil
	case f.overlap != nil:
		return errArchiveMoved
	case f.seq.seeking != nil:
		return errExpired
	}

	if firstLive != nil && !f.align(firstLive.mark, true) {
		// It is newer than the page. Only finding it proves that there is no gap.
		if f.lag++; f.lag > maxLag {
			return errArchiveLags
		}
		f.rewind()
		return nil
	}
	f.paging, f.lag, f.asked = false, 0, nil
	if !f.aligned {
		f.tail = slices.Clone(f.tail[max(0, len(f.tail)-pageSize):])
	}
	return nil
}

// unknownStart handles the archive's saying that it has no message f.after.
// What we need may have outlived it, so we look from the oldest.
func (f *follower) unknownStart() error {
	if f.after == "" || (f.overlap == nil && f.seq.seeking == nil) {
		return errArchiveMoved
	}
	f.after = ""
	return nil
}

// rewind sets the next page to start with the last message taken.
func (f *follower) rewind() {
	if last := f.last; f.begun {
		f.after, f.overlap = f.before.id, &last
	}
}

// fallBack returns to the archive, after live messages were thrown away.
func (f *follower) fallBack() {
	if !f.paging {
		f.paging, f.aligned = true, false
		f.rewind()
	}
}

// align finds a live fragment among those taken from the archive. If it is
// known to be there, its content is enough, whatever became of its id.
func (f *follower) align(m mark, known bool) bool {
	i := slices.Index(f.tail, m)
	if i < 0 && known && f.lag > 0 {
		i = slices.IndexFunc(f.tail, func(t mark) bool { return t.content == m.content })
	}
	if i >= 0 {
		f.tail, f.aligned = f.tail[i:], true
	}
	return i >= 0
}

// live takes the next live fragment, once paging is over.
func (f *follower) live(r record) error {
	if !f.aligned && !f.align(r.mark, false) {
		f.tail, f.aligned = nil, true
	}
	if len(f.tail) == 0 {
		f.tail = nil
		return f.take(r)
	}
	if r.content != f.tail[0].content {
		return errOrderDiffers
	}
	f.tail = f.tail[1:]
	return nil
}

func (f *follower) take(r record) error {
	f.before, f.last, f.begun = f.last, r.mark, true
	if r.fragment == nil {
		return nil
	}
	entry, orphan, err := f.seq.add(r)
	if entry != nil {
		f.entries = append(f.entries, *entry)
	}
	if err == nil && orphan && r.nick == f.nick && strings.HasPrefix(r.fragment.packet, f.name) {
		return errCrowdedOut
	}
	return err
}
