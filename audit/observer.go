package audit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Anyone can sign a transcript as a watcher, with real packets in any order, or
// from an anchor with keys of their own. So only members' signatures in it count,
// and whatever else the report takes from it, it attributes.

// hearsay is a sign of a fork that rests on the word of some watchers.
type hearsay struct {
	split
	watchers []string
}

func (b *branch) observer() bool { return b.owner == wire.Key{} }

// watched checks a transcript that ends as a watcher's, and names it by its key.
func (r *replay) watched(file *transcript.Reader) error {
	own := r.branches[len(r.branches)-r.lives:]
	switch {
	case r.header.Member != view.WatcherName || slices.ContainsFunc(own, func(b *branch) bool { return !b.observer() }):
		return transcript.Damaged(file.Line, "the transcript passes for a member's, and no member has signed it")
	case r.branch.head.N == 0:
		return transcript.Damaged(file.Line, "the watcher has seen none of the room's history; start it from a member's transcript")
	}
	r.summary.Observer = true
	for _, b := range own {
		b.exporter = fmt.Sprintf("%s %.8s", view.WatcherName, file.Trailer.Key.Fingerprint())
	}
	return nil
}

// weigh counts a sign of a fork between branches and claims, or sets it aside if a
// side has nobody but a watcher behind it.
func (a *auditor) weigh(s split) {
	var watchers []string
	for _, b := range []*branch{s.ours, s.theirs} {
		if b == nil || !b.observer() {
			continue
		}
		invented := s.claim != nil && !a.isMember(b, b.seat(s.claim.Sender).key)
		if invented || !a.vouched(b, s.position) {
			watchers = append(watchers, b.exporter)
		}
	}
	if len(watchers) == 0 {
		a.fork(s)
	} else {
		a.hearsay = append(a.hearsay, hearsay{s, watchers})
	}
}

// vouched reports whether a member has signed for a watcher's chain up to position n:
// in a packet there, or in its own transcript.
func (a *auditor) vouched(b *branch, n wire.Position) bool {
	signed := func(s seat) bool { return wire.Position(b.acks.Acked(s.uid, 0)) >= n && a.isMember(b, s.key) }
	ours, held := b.hash(n)
	shares := func(other *branch) bool {
		theirs, known := other.hash(n)
		return !other.observer() && other.sameEra(b) && held && known && theirs == ours
	}
	return slices.ContainsFunc(b.seats, signed) || slices.ContainsFunc(a.branches, shares)
}

// isMember reports whether more than a watcher's word makes a key in its branch a
// member's: an unbroken history from the room's founding, or a member's transcript.
func (a *auditor) isMember(b *branch, key wire.Key) bool {
	for b.restarted != nil {
		b = b.restarted.after
	}
	return b.anchor.N == 0 || slices.ContainsFunc(a.branches, func(other *branch) bool {
		return !other.observer() && slices.ContainsFunc(other.seats, func(s seat) bool { return s.key == key })
	})
}

// admitHearsay counts the forks that only watchers show, in eras with no other.
func (a *auditor) admitHearsay() {
	a.hearsay = slices.DeleteFunc(a.hearsay, func(h hearsay) bool {
		return slices.ContainsFunc(a.forks, func(s *split) bool { return s.era == h.era && (s.open || !h.open) })
	})
	for _, h := range a.hearsay {
		a.fork(h.split)
	}
}

// attributeHearsay says whose word those forks rest on.
func (a *auditor) attributeHearsay() {
	r := a.report
	attribute := func(f *Fork) (words string) {
		i := slices.IndexFunc(a.hearsay, func(h hearsay) bool { return h.era == f.Era && h.position == f.Position })
		if i >= 0 {
			words = fmt.Sprintf("; this rests on the word of %s, for no member is known to have signed for that side", strings.Join(a.hearsay[i].watchers, " and "))
			f.Basis, f.Explanation = "observer", f.Explanation+words
		}
		return words
	}
	if r.Fork != nil {
		r.Summary += attribute(r.Fork)
	}
	for i := range r.OtherForks {
		attribute(&r.OtherForks[i])
	}
}
