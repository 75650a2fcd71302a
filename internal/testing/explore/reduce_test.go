package explore

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// The reductions that an exact search leaves out. The package comment says why
// each is sound.

// The only pIds of a reduced search.
const (
	oldID   serial = iota // any that is no longer current
	finalID               // the last accepted pF
	openID                // the open pI
	newID                 // the packet being applied
)

// renamed returns data with the pIds that hold once p has been accepted.
func renamed(data []byte, p *packet) []byte {
	replace := func(from, to serial) { data = bytes.ReplaceAll(data, pIDs[from][:], pIDs[to][:]) }
	if p.op != membership.OpAdd {
		replace(finalID, oldID)
	}
	replace(openID, oldID)
	replace(newID, currentID(p))
	return data
}

func currentID(accepted *packet) serial {
	if accepted.op == membership.OpAdd {
		return openID
	}
	return finalID
}

// rename does for the ledger and the packets in flight what canonical does for the roster.
func (s *state) rename(accepted *packet) {
	s.last = currentID(accepted)
	for u, p := range s.flights {
		if p != nil {
			s.flights[u] = newPacket(p.from, membership.Draft{Kind: p.kind, Body: renamed(p.draft.Body, accepted)})
		}
	}
}

// canonical returns r, to which p has just been applied, less its history.
func canonical(r *membership.Roster, p *packet, c *membership.Change) *roster {
	data := wire.Append(make([]byte, 0, 640), r.Code)
	if c != nil && c.Rejected == "" && p.arbitrated() {
		data = renamed(data, p)
	}
	r = thawRoster(data)
	for i := range r.Members() {
		m := &r.Members()[i]
		m.Since, m.Going, m.Overtaken = min(m.Since, 1), min(m.Going, membership.Left), 0
	}
	return freezeRoster(r)
}

// spokesman returns the one member whose notices about target are tried.
func (l *ledger) spokesman(target wire.UID) wire.UID {
	for u := wire.UID(1); u <= maxUsers; u++ {
		if u != target && l.standing[u] == added {
			return u
		}
	}
	return 0
}

// doomed reports whether a packet in flight must be rejected, however long it
// waits. Its sender cannot return before its echo.
func (l *ledger) doomed(m *meaning) bool {
	switch {
	case l.standing[m.from] == going:
		return true
	case m.kind == wire.Notice:
		return false
	case m.follows != l.last:
		return true
	case m.kind == wire.Initial:
		shrunk := m.op == membership.OpAdd && l.standing[m.target] == pending && slices.Index(l.waiting(m.op), m.target) < int(m.others)
		return l.away[m.from] || l.standing[m.target] == gone || shrunk
	case m.outcome == membership.Abort:
		return l.away[m.from]
	}
	return m.outcome == membership.Complete && !l.intact()
}

// forced returns the ordering of a doomed packet, if that breaks an invariant or
// leaves the roster as it is. No other move need then be tried.
func (w *world) forced(s *state) (move, bool) {
	for u, p := range s.flights {
		if !w.exact && p != nil && s.doomed(&p.meaning) {
			if m := w.land(*s, wire.UID(u)); m.err != nil || m.to.roster.id == s.roster.id && m.to.ledger == s.ledger {
				return m, true
			}
		}
	}
	return move{}, false
}

// latePackets returns, without payloads, all that u could ever have in flight.
func latePackets(u wire.UID, b bounds) []*packet {
	all := []*packet{newPacket(u, membership.Back.Draft(0))}
	add := func(kind wire.Kind, follows serial, others byte, fields ...byte) {
		const emptyKeying = 1 + 16 + 1
		body := bytes.Join([][]byte{pIDs[follows][:], fields, make([]byte, emptyKeying)}, nil)
		if others > 0 {
			body = append(body, others)
		}
		all = append(all, newPacket(u, membership.Draft{Kind: kind, Body: body}))
	}
	for _, follows := range []serial{oldID, finalID} {
		for target := byte(1); target <= b.users; target++ {
			for others := range b.users - 1 {
				if others == 0 || others+1 < target { // the founder is never added
					add(wire.Initial, follows, others, byte(membership.OpAdd), target, 0, 0)
				}
				add(wire.Initial, follows, others, byte(membership.OpRemove), target, 0, 0)
			}
		}
		if b.rekeys > 0 {
			add(wire.Initial, follows, 0, byte(membership.OpRekey), 0, 0, 0)
		}
	}
	for _, follows := range []serial{oldID, openID} {
		for outcome := membership.Complete; outcome <= membership.Abort; outcome++ {
			add(wire.Final, follows, 0, byte(outcome))
		}
	}
	return all
}

// mayBeLate reports whether p stands for a doomed packet that was forced earlier,
// and might instead be ordered now.
func (s *state) mayBeLate(p *packet) bool {
	u := p.from
	return s.inGroup(u) && s.flights[u] == nil && (p.kind != wire.Initial || u != wire.UID(s.author)) && s.doomed(&p.meaning) &&
		(p.op != membership.OpRekey || s.rekeying(u))
}

// overtaken appends u's late packets that have an effect: they earn a turn.
func (w *world) overtaken(all []move, s *state, u wire.UID) []move {
	for _, p := range w.late[u] {
		if !w.exact && s.mayBeLate(p) && s.due(&p.meaning) {
			all = appendNews(all, s, w.order(*s, p))
		}
	}
	return all
}

// probe orders all the other late packets, which must change nothing for anyone.
func (w *world) probe(s *state) error {
	if w.exact {
		return nil
	}
	r := thawRoster(s.roster.data)
	changes := make([]*membership.Change, 0, 128)
	for _, packets := range w.late {
		for _, p := range packets {
			if !s.mayBeLate(p) || s.due(&p.meaning) {
				continue
			}
			c := p.applyTo(r, newID)
			if c == nil || c.Rejected == "" {
				return fmt.Errorf("a late %s from %s would not be rejected now", p, names[p.from])
			}
			changes = append(changes, c)
		}
	}
	if freezeRoster(r).id != s.roster.id {
		return errors.New("a late packet would change the roster now")
	}
	for u := wire.UID(1); u <= wire.UID(s.arrived); u++ {
		if frozen := s.actors[u]; frozen != nil {
			a := frozen.thaw()
			for _, c := range changes {
				a.Observe(r, c)
			}
			if freezeActor(u, a).id != frozen.id {
				return fmt.Errorf("%s would act on a late packet now", names[u])
			}
		}
	}
	return nil
}
