package explore

import (
	"math/bits"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// death is a point of a batch at which the committer is marked away, and another
// member takes over. The search goes on from there with and without its packet in
// flight, and with no further step of its own.
type death struct {
	op    membership.Op
	point string
}

const (
	beforeInitial   = "before its pI"
	initialInFlight = "with its pI in flight"
	beforeFinal     = "between its Welcome and its pF"
)

func (s *search) noteDeath(at *state, m *move) {
	p, committer := m.packet, at.committer()
	if p == nil || p.notice != membership.Away || p.target != committer || m.rejected != "" || m.to.committer() == 0 {
		return
	}
	op, _ := at.work()
	flight := at.flights[committer]
	welcomed := wire.UID(at.author) == committer && bits.OnesCount8(uint8(at.joiners)) > 1
	switch {
	case welcomed && flight == nil:
		s.deaths[death{membership.OpAdd, beforeFinal}] = true
	case welcomed && flight.kind == wire.Final:
		s.deaths[death{membership.OpAdd, "with its " + flight.outcome.String() + " in flight"}] = true
	case flight != nil && flight.others > 0:
		s.deaths[death{flight.op, initialInFlight}] = true
	case flight == nil && at.author == 0 && len(at.waiting(op)) > 1:
		s.deaths[death{op, beforeInitial}] = true
	}
}

func (s *search) requireDeaths(t *testing.T, op membership.Op, points ...string) {
	t.Helper()
	for _, point := range points {
		if !s.deaths[death{op, point}] {
			t.Errorf("no committer is replaced in the %s of a batch, %s", op, point)
		}
	}
}

// It takes four users: a committer, its successor and two joiners. The points that
// need departures too are in TestFourUsers.
func TestTheCommitterDiesAtEachPointOfABatch(t *testing.T) {
	s := run(t, bounds{users: 4})
	s.requireDeaths(t, membership.OpAdd, beforeInitial, initialInFlight, beforeFinal, "with its complete in flight")
	s.require(t, stepKind{ofBatch{membership.Abort}, false}, stepKind{ofBatch{membership.Abort}, true})
}
