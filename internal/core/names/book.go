package names

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Book knows which of a room's names may be mistaken for each other. The zero
// value is empty.
type Book struct {
	entries map[wire.UID]*Entry
	// Who answers to each look: by name, bare or tagged, and within a list.
	named, lists map[look][]wire.UID
}

// Entry is what a Book knows of one member's name.
type Entry struct {
	// Twins holds the members whose names may be mistaken for this one, or who have
	// the very same.
	Twins []wire.UID
	// Bad says that Check refuses the name.
	Bad bool
}

// Len returns the number of members in the book.
func (b *Book) Len() int { return len(b.entries) }

// Add enters a member, unless it is there, and returns its entry.
func (b *Book) Add(uid wire.UID, name string) *Entry {
	if e := b.entries[uid]; e != nil {
		return e
	}
	if b.entries == nil {
		b.entries, b.named, b.lists = map[wire.UID]*Entry{}, map[look][]wire.UID{}, map[look][]wire.UID{}
	}
	e := &Entry{Twins: b.Twins(name), Bad: Check(name) != nil}
	// Nobody may pass for this member's tagged form either.
	for _, l := range looks(Tagged(name, uid, e.Bad)) {
		e.Twins = append(e.Twins, b.named[l]...)
		b.named[l] = append(b.named[l], uid)
	}
	for _, l := range looks(name) {
		b.named[l] = append(b.named[l], uid)
	}
	for _, part := range listed(name) {
		for _, l := range looks(part) {
			b.lists[l] = append(b.lists[l], uid)
		}
	}
	slices.Sort(e.Twins)
	e.Twins = slices.Compact(e.Twins)
	for _, twin := range e.Twins {
		b.entries[twin].Twins = append(b.entries[twin].Twins, uid)
	}
	b.entries[uid] = e
	return e
}

// Twins returns the members for whom a name may be mistaken, some of them twice.
func (b *Book) Twins(name string) (twins []wire.UID) {
	for _, l := range looks(name) {
		twins = slices.Concat(twins, b.named[l], b.lists[l])
	}
	for _, part := range listed(name) {
		for _, l := range looks(part) {
			twins = append(twins, b.named[l]...)
		}
	}
	return twins
}

// Tagged returns a name followed by its member's UID, as in `alice #4`. A name
// that is bad, or reads as a list, is quoted. The result is no longer than a name
// may be.
func Tagged(name string, uid wire.UID, bad bool) string {
	if bad || listed(name) != nil {
		name = quote(name)
	}
	tag := fmt.Sprintf(" #%d", uid)
	if room := wire.MaxName - len(tag); len(name) > room {
		name = strings.ToValidUTF8(name[:room-len("…")], "") + "…"
	}
	return name + tag
}
