package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// lookAhead is how far past a fork a packet is looked for on the other side.
const lookAhead = 2 * wire.Window

// split is one sign of a fork: two branches, a branch and a claim, or evidence.
type split struct {
	era          wire.Era
	origin       wire.Origin // that of ours, if there is such a branch
	position     wire.Position
	open         bool // no recovery or rejoin has ended it
	ours, theirs *branch
	claim        *wire.Statement
	witnesses    []string // who signed the claim, or the evidence
}

// detail ranks how much a split can tell.
func (s *split) detail() int {
	switch {
	case s.theirs != nil:
		return 2
	case s.ours != nil:
		return 1
	}
	return 0
}

// fork counts a sign of a fork. Signs in one era are of one fork, which is known
// by the earliest; but in the latest, one that a rejoin has ended stands apart.
func (a *auditor) fork(s split) {
	if s.ours != nil {
		s.origin = s.ours.origin
	}
	i := slices.IndexFunc(a.forks, func(old *split) bool {
		return old.era == s.era && old.origin == s.origin && (old.open == s.open || s.era < a.latest)
	})
	if i < 0 {
		a.forks = append(a.forks, &s)
		return
	}
	old := a.forks[i]
	open, witnesses := old.open || s.open, old.witnesses
	if cmp.Or(cmp.Compare(s.position, old.position), cmp.Compare(old.detail(), s.detail())) < 0 {
		*old = s
	}
	old.open = open
	if old.witnesses == nil {
		old.witnesses = slices.Concat(witnesses, s.witnesses)
	}
}

func (a *auditor) describeForks() {
	slices.SortFunc(a.forks, func(x, y *split) int { return chronological(x.era, y.era, x.position, y.position) })
	main := slices.IndexFunc(a.forks, func(s *split) bool { return s.open })
	if main < 0 {
		main = len(a.forks) - 1
	}
	for i, s := range a.forks {
		f := Fork{Position: s.position, Era: s.era, Basis: "transcripts", Recovered: !s.open, Sides: a.sides(s)}
		if len(s.witnesses) > 0 {
			f.Basis = "claims"
		}
		f.Kind, f.Explanation = a.explain(s)
		if i == main {
			a.report.Fork = &f
		} else {
			a.report.OtherForks = append(a.report.OtherForks, f)
		}
	}
}

// sides groups the exporters, and those whose claims they hold, by their chain
// hash at the fork.
func (a *auditor) sides(s *split) []Side {
	var sides []Side
	var hashes []wire.ChainHash
	var members []map[string]bool
	for _, b := range slices.Concat([]*branch{s.ours, s.theirs}, a.branches) {
		if b == nil || b.era != s.era || b.origin != s.origin {
			continue
		}
		hash, known := b.hash(s.position)
		if !known {
			continue
		}
		i := slices.Index(hashes, hash)
		if i < 0 {
			i, hashes, sides, members = len(hashes), append(hashes, hash), append(sides, Side{}), append(members, map[string]bool{})
		}
		add := func(name string) {
			if !members[i][name] {
				members[i][name], sides[i].Members = true, append(sides[i].Members, name)
			}
		}
		add(b.exporter)
		for _, m := range b.seats {
			if wire.Position(b.acks.Acked(m.uid, 0)) >= s.position {
				add(m.name)
			}
		}
		if b.holds(s.position) {
			sides[i].Packet = b.describe(s.position)
		}
	}
	uids := map[string]wire.UID{}
	for _, m := range a.report.Members {
		uids[m.Name] = m.UID
	}
	for _, side := range sides {
		slices.SortStableFunc(side.Members, func(x, y string) int { return cmp.Compare(uids[x], uids[y]) })
	}
	if s.theirs == nil { // some side is known only by a signature
		for _, name := range s.witnesses {
			if s.claim != nil || len(hashes) == 0 || !slices.ContainsFunc(members, func(side map[string]bool) bool { return side[name] }) {
				sides = append(sides, Side{Members: []string{name}})
			}
		}
	}
	return sides
}

// divides reports whether two members are known to be on different sides.
func (f *Fork) divides(x, y string) bool {
	side := func(name string) int {
		return slices.IndexFunc(f.Sides, func(s Side) bool { return slices.Contains(s.Members, name) })
	}
	return side(x) >= 0 && side(y) >= 0 && side(x) != side(y)
}

// describe names the packet at a position that the branch holds.
func (b *branch) describe(n wire.Position) string {
	l := b.link(n)
	if name := b.seat(l.sender).name; name != "" {
		return fmt.Sprintf("%s %x from %s", l.kind, l.id[:3], name)
	}
	return fmt.Sprintf("%s %x", l.kind, l.id[:3])
}

// find returns where, soon after position n, the branch holds a packet, or 0.
func (b *branch) find(l link, n wire.Position) wire.Position {
	for at := n + 1; at <= min(b.head.N, n+lookAhead); at++ {
		if b.link(at).id == l.id {
			return at
		}
	}
	return 0
}

// explain says what happened at a fork, as far as the transcripts show.
func (a *auditor) explain(s *split) (kind, words string) {
	x, y, n := s.ours, s.theirs, s.position
	var loss string
	for _, b := range a.branches {
		if b.era == s.era && b.lost != 0 && b.lost <= n {
			loss = fmt.Sprintf("the server lost what it had shown %s from position %d, and the room went on from there", b.exporter, b.lost)
		}
	}
	switch {
	case loss != "":
		return "rolled_back", loss
	case x == nil && s.witnesses[0] == s.witnesses[1]:
		return "unknown", s.witnesses[0] + " signed for two different histories"
	case x == nil:
		return "unknown", strings.Join(s.witnesses, " and ") + " signed for different histories; a transcript from each would show how they differ"
	case y == nil:
		return "unknown", fmt.Sprintf("%[1]s signed for a different history than %[2]s has; a transcript from %[1]s would show how they differ", s.witnesses[0], x.exporter)
	case !x.holds(n) || !y.holds(n):
		return "unknown", fmt.Sprintf("%s and %s already differ where the later transcript starts; one that starts earlier would show how", x.exporter, y.exporter)
	}
	oursThere, theirsHere := y.find(x.link(n), n), x.find(y.link(n), n)
	if theirsHere == 0 {
		x, y, oursThere, theirsHere = y, x, 0, oursThere
	}
	switch {
	case oursThere != 0:
		return "swapped", fmt.Sprintf("%s was shown %s before %s, and %s was shown them the other way round", x.exporter, x.describe(n), y.describe(n), y.exporter)
	case theirsHere == n+1:
		return "missing", fmt.Sprintf("%s was shown %s, and %s was not", x.exporter, x.describe(n), y.exporter)
	case theirsHere != 0:
		return "missing", fmt.Sprintf("%s was shown %d packets, beginning with %s, that were skipped for %s", x.exporter, theirsHere-n, x.describe(n), y.exporter)
	}
	return "replaced", fmt.Sprintf("%s was shown %s where %s was shown %s, and neither has the other's", x.exporter, x.describe(n), y.exporter, y.describe(n))
}
