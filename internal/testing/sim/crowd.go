package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
)

// share makes a token for several joiners.
func (w *world) share(m *member, label string, uses int) error {
	return w.inviteMany(m, label, 24*time.Hour, uses)
}

// findAnchor does what a Room does before it invites.
func (w *world) findAnchor(m *member) {
	id, _, wanted := m.node.AnchorToFind(w.clock(m))
	if wanted && slices.ContainsFunc(m.history.entries, func(e node.Entry) bool { return e.ID == id }) {
		m.node.FoundAnchor(w.clock(m), id)
	}
}

// host has visitors come one after another, say something, and leave.
func (w *world) host(m *member, visitors int) {
	for range visitors {
		name := fmt.Sprint("visitor", len(w.members))
		w.must(w.invite(m, name, time.Hour))
		for _, line := range []string{"%s join", "wait 200ms", "%[1]s send from-%[1]s", "wait 2s", "%s leave", "wait 2s", "%s stop"} {
			if strings.Contains(line, "%") {
				line = fmt.Sprintf(line, name)
			}
			w.must(w.do(line))
		}
	}
}

// crowdJoins is the move in which all who are outside join at once, by one token
// that may have a use too few.
func crowdJoins(w *world, who string) {
	m := w.member(who)
	if m.node == nil {
		return
	}
	outside := slices.DeleteFunc(slices.Clone(cast), func(name string) bool { return m.view().Roster.ByName(name) != nil })
	if len(outside) < 2 {
		return
	}
	w.try(fmt.Sprintf("%s share crowd %d", who, len(outside)-w.dice.IntN(2)))
	w.doomCommitter(m, "pI", "pF")
	for _, name := range outside {
		w.try(name + " join crowd")
	}
}

// crowdLeaves is the move in which two members are removed at once.
func crowdLeaves(w *world, who string) {
	w.doomCommitter(w.member(who), "pI")
	w.try(fmt.Sprintf("%s remove %s %s", who, pick(w, cast), pick(w, cast)))
}

// doomCommitter may have the member that m takes for the committer die at some
// point of the batch that is coming.
func (w *world) doomCommitter(m *member, kinds ...string) {
	if m.node == nil || w.chance(50) {
		return
	}
	if committer := m.view().Name(m.view().Roster.Committer()); w.member(committer) != nil {
		w.try(fmt.Sprintf("%s dies %s %s", committer, pick(w, []string{"before", "after", "reading"}), pick(w, kinds)))
	}
}
