package explore

import (
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// unlimited is a number of returns that never runs out.
const unlimited = 255

// bounds limits a whole history.
type bounds struct {
	users      uint8
	returns    uint8 // by members that were marked away
	departures uint8 // leaving or being expelled, added or not
	rekeys     uint8
	exact      bool // without the reductions of reduce_test.go
}

// state is the world between two steps. Arrays are indexed by UID.
type state struct {
	roster  *roster
	actors  [maxUsers + 1]*actor
	flights [maxUsers + 1]*packet
	facts
}

type facts struct {
	ledger
	left  bounds              // what remains of them
	asked [maxUsers + 1]uint8 // rekeys
}

// step says what happened, for a counterexample.
type step struct {
	user     wire.UID
	packet   *packet // nil for a request to rekey
	ordered  bool
	batch    bool // the packet is a pI or pF for several users
	rejected string
}

func (s step) String() string {
	switch {
	case s.packet == nil:
		return names[s.user] + " asks for a rekey"
	case !s.ordered:
		return fmt.Sprintf("%s sends its %s", names[s.user], s.packet)
	case s.rejected != "":
		return fmt.Sprintf("the server orders %s's %s, which is rejected: %s", names[s.user], s.packet, s.rejected)
	}
	return fmt.Sprintf("the server orders %s's %s", names[s.user], s.packet)
}

// move is a step, and the state that it leads to or the invariant that it breaks.
type move struct {
	step
	to      state
	returns bool // a member that was marked away does
	err     error
}

type world struct {
	calls
	leave       [maxUsers + 1]*packet
	away, expel [maxUsers + 1][maxUsers + 1]*packet // by sender and target
	late        [maxUsers + 1][]*packet
}

// newWorld returns a room whose founder has invited everyone else.
func newWorld(b bounds) (*world, state) {
	w := &world{calls: calls{b.exact, memo[applyKey, applied]{}, memo[observeKey, *actor]{}, memo[nextKey, proposal]{}}}
	s := state{roster: freezeRoster(new(membership.Roster)), facts: facts{left: b}}
	for u := wire.UID(1); u <= wire.UID(b.users); u++ {
		w.leave[u], w.late[u] = newPacket(u, membership.Left.Draft(0)), latePackets(u, b)
		for target := wire.UID(1); target <= wire.UID(b.users); target++ {
			w.away[u][target] = newPacket(u, membership.Away.Draft(target))
			w.expel[u][target] = newPacket(u, membership.Expel.Draft(target))
		}
		a := membership.NewActor(keysOf(u), signers[u], names[u])
		invitation := membership.Invitation{Key: wire.PublicKey(inviteKeys[u]), Issued: now, Expires: now.Add(time.Hour)}
		draft := membership.Draft{Kind: wire.Invite, Body: wire.Encode(invitation.Code)}
		if u == 1 {
			var err error
			draft, err = a.Found(membership.Policy{}.WithDefaults())
			must(err)
		} else {
			a.Accept(inviteKeys[u])
		}
		s.actors[u] = freezeActor(u, a)
		m := w.order(s, newPacket(1, draft))
		must(m.err)
		s = m.to
	}
	return w, s
}

// moves appends every step that s allows.
func (w *world) moves(all []move, s *state) []move {
	if m, ok := w.forced(s); ok {
		return append(all, m)
	}
	for u := wire.UID(1); u <= wire.UID(s.arrived); u++ {
		if s.standing[u] == gone {
			continue
		}
		if s.flights[u] != nil {
			all = append(all, w.land(*s, u))
		} else {
			all = w.ownMoves(all, s, u)
		}
		all = w.overtaken(w.notices(all, s, u), s, u)
	}
	if u := wire.UID(s.arrived + 1); u <= wire.UID(s.left.users) {
		t := *s
		// There is no request once the invite is revoked.
		if next := w.next(s.actors[u], s.roster, false); next.packet != nil {
			t.actors[u] = next.actor
			all = append(all, w.order(t, next.packet))
		}
	}
	return all
}

// ownMoves appends what u can do while it has no packet in flight.
func (w *world) ownMoves(all []move, s *state, u wire.UID) []move {
	next := w.next(s.actors[u], s.roster, false)
	if p := next.packet; p != nil && (p.notice != membership.Back || s.left.returns > 0) {
		m := move{step: step{user: u, packet: p}, to: *s}
		m.to.actors[u], m.to.flights[u] = next.actor, p
		switch {
		case p.notice == membership.Back:
			if m.returns = true; s.left.returns != unlimited {
				m.to.left.returns--
			}
			if !w.exact {
				m = w.land(m.to, u)
				m.returns = true
			}
		case p.op == membership.OpReset || p.kind == wire.Notice:
			m.err = fmt.Errorf("an honest room needs no %s", p)
		}
		all = append(all, m)
	}
	if s.left.rekeys > 0 && s.standing[u] == added {
		m := move{step: step{user: u}, to: *s}
		a := s.actors[u].thaw()
		m.to.asked[u] = uint8(a.Rekey())
		m.to.actors[u] = freezeActor(u, a)
		m.to.left.rekeys--
		all = append(all, m)
	}
	return all
}

// notices appends the notices that u may have sent, however long ago.
func (w *world) notices(all []move, s *state, u wire.UID) []move {
	add := func(p *packet, departures uint8) {
		if departures > s.left.departures {
			return
		}
		m := w.order(*s, p)
		if m.rejected == "" {
			m.to.left.departures -= departures
		}
		all = appendNews(all, s, m)
	}
	add(w.leave[u], 1)
	for target := wire.UID(1); target <= wire.UID(s.arrived) && s.inGroup(u); target++ {
		if target != u && s.standing[target] != gone && (w.exact || u == s.spokesman(target)) {
			add(w.expel[u][target], 1)
			if s.inGroup(target) {
				add(w.away[u][target], 0)
			}
		}
	}
	return all
}

// appendNews leaves out a rejected packet that changes nothing. The world makes
// such packets up without end, so that would be no cycle of the code's making.
func appendNews(all []move, s *state, m move) []move {
	if m.err == nil && m.rejected != "" && m.to.key() == s.key() {
		return all
	}
	return append(all, m)
}

// land orders u's packet in flight.
func (w *world) land(s state, u wire.UID) move {
	p := s.flights[u]
	s.flights[u] = nil
	return w.order(s, p)
}

// order appends p to the log, and has everyone read it.
func (w *world) order(s state, p *packet) move {
	m := move{step: step{user: p.from, packet: p, ordered: true}, to: s}
	m.batch = p.others > 0 || p.kind == wire.Final && p.follows == s.last && bits.OnesCount8(uint8(s.joiners)) > 1
	t := &m.to
	id := newID
	if w.exact && p.arbitrated() {
		id = max(s.last, newID) + 1
	}
	result := w.apply(s.roster, p, id)
	if result.change == nil {
		m.err = errors.New("a member's packet is junk")
		return m
	}
	t.roster, m.rejected = result.roster, result.change.Rejected
	if m.err = t.record(&p.meaning, id, result.change); m.err == nil {
		m.err = t.agrees(t.roster.Roster)
	}
	// A joiner reads from its invite on, but there is nothing for it before its Join.
	for u := wire.UID(1); u <= wire.UID(t.arrived) && m.err == nil; u++ {
		if t.actors[u] == nil {
			continue
		}
		t.actors[u] = w.observe(t.actors[u], result)
		if t.inGroup(u) && s.inGroup(u) && (t.actors[u].secret != s.actors[u].secret) != (t.epoch != s.epoch) {
			m.err = fmt.Errorf("%s's secret and the epoch do not change together", names[u])
		}
		if t.standing[u] == gone {
			m.err = w.forget(t, u)
		}
	}
	if !w.exact && m.rejected == "" && p.arbitrated() {
		t.rename(p)
	}
	return m
}

// forget drops a user that is out, having checked that it can do no more.
func (w *world) forget(s *state, u wire.UID) error {
	if s.actors[u].keyed || w.next(s.actors[u], s.roster, false).packet != nil ||
		s.flights[u] != nil && w.apply(s.roster, s.flights[u], newID).change != nil {
		return fmt.Errorf("%s is out of the room, and still takes part", names[u])
	}
	s.actors[u], s.flights[u], s.asked[u] = nil, nil, 0
	return nil
}
