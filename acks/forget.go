package acks

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Forget drops all that is kept of departed members: their acks, and everyone's
// acks of their messages. Debts go too, so leave out members that are part of one.
func (t *Tracker) Forget(gone func(member wire.UID) bool) {
	t.members = slices.DeleteFunc(t.members, func(m member) bool { return gone(m.uid) })
	for s := len(t.heads) - 1; s > 0; s-- {
		if !gone(t.heads[s].Stream) {
			continue
		}
		t.heads = slices.Delete(t.heads, s, s+1)
		for i := range t.members {
			t.members[i].streams = slices.Delete(t.members[i].streams, s, s+1)
		}
	}
}
