package explore

import (
	"fmt"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// check says which invariant s breaks, if any.
func (w *world) check(s *state) error {
	var first *actor
	op, target := s.work()
	staller := s.roster.Stall().Member
	if staller != 0 && (!s.live(staller) || op == 0 && s.author == 0 && s.passed == [maxUsers + 1]uint8{}) {
		return fmt.Errorf("%s would be timed out for nothing", names[staller])
	}
	for u := wire.UID(1); u <= wire.UID(s.arrived); u++ {
		a := s.actors[u]
		switch {
		case a == nil || !a.keyed && !s.inGroup(u):
			continue
		case !s.inGroup(u):
			return fmt.Errorf("%s has keys before it is added", names[u])
		case !a.keyed:
			return fmt.Errorf("%s is left without keys, and needs a reset", names[u])
		case first == nil:
			first = a
		case a.secret != first.secret:
			return fmt.Errorf("%s and %s have different secrets", names[first.user], names[u])
		}
		// Were the others to die now, would u be at rest? A transient member is
		// the one that does least.
		if s.standing[u] != added || s.flights[u] != nil || staller != 0 && staller != u || w.next(a, s.roster, s.away[u]).packet != nil {
			continue
		}
		switch {
		case s.author != 0:
			return fmt.Errorf("if the others die now, %s rests with %s's Welcome neither completed nor ended", names[u], s.joiners)
		case op != 0:
			return fmt.Errorf("if the others die now, %s rests with %s %s pending", names[u], op, names[target])
		case s.rekeying(u):
			return fmt.Errorf("if the others die now, %s rests without its rekey", names[u])
		}
	}
	return w.probe(s)
}

// rekeying reports whether u waits for a rekey that it asked for.
func (s *state) rekeying(u wire.UID) bool {
	return s.asked[u] > 0 && !s.actors[u].thaw().Rekeyed(uint64(s.asked[u]))
}
