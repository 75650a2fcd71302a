package explore

import (
	"errors"
	"fmt"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

type standing uint8

const (
	outside standing = iota
	pending
	added
	going
	gone
)

// ledger is the checks' own account of the room. Arrays are indexed by UID.
type ledger struct {
	standing [maxUsers + 1]standing
	away     [maxUsers + 1]bool
	removes  [maxUsers + 1]uint8 // pending, in arrival order, then zeros
	arrived  uint8
	epoch    uint8
	last     serial // the latest accepted pI or pF
	// The open Welcome's author and joiners, or zeros.
	author  uint8
	joiners group
	// For each lane that has lost a race and waits: the lanes served since, and itself.
	passed [maxUsers + 1]uint8
}

func (l *ledger) live(u wire.UID) bool { return l.standing[u] == added && !l.away[u] }

func (l *ledger) inGroup(u wire.UID) bool { return l.standing[u] == added || l.standing[u] == going }

func (l *ledger) committer() wire.UID {
	for u := wire.UID(1); u <= maxUsers; u++ {
		if l.live(u) {
			return u
		}
	}
	return 0
}

// work returns what must be done next: adds in arrival order, then removes.
func (l *ledger) work() (membership.Op, wire.UID) {
	if u := slices.Index(l.standing[:], pending); u > 0 {
		return membership.OpAdd, wire.UID(u)
	}
	if l.removes[0] != 0 {
		return membership.OpRemove, wire.UID(l.removes[0])
	}
	return 0, 0
}

// waiting returns those that wait for op, in arrival order.
func (l *ledger) waiting(op membership.Op) (users []wire.UID) {
	for i := range wire.UID(len(l.standing)) {
		switch {
		case op == membership.OpAdd && l.standing[i] == pending:
			users = append(users, i)
		case op == membership.OpRemove && l.removes[i] != 0:
			users = append(users, wire.UID(l.removes[i]))
		}
	}
	return users
}

// batch returns whom the pI m is about, or nil unless they are the next in line.
func (l *ledger) batch(m *meaning) []wire.UID {
	op, _ := l.work()
	if users := l.waiting(op); m.op == op && slices.Index(users, m.target) == int(m.others) {
		return users[:m.others+1]
	}
	return nil
}

// intact reports whether all the joiners of the open Welcome still wait.
func (l *ledger) intact() bool { return l.joiners&^groupOf(l.waiting(membership.OpAdd)) == 0 }

// due reports whether m is a pI that only a lost race can keep from being accepted.
func (l *ledger) due(m *meaning) bool {
	return m.kind == wire.Initial && l.live(m.from) && (m.lane() != 0 || m.from == l.committer() && l.batch(m) != nil)
}

// record enters a chained packet, and says which invariant it broke, if any.
func (l *ledger) record(m *meaning, id serial, c *membership.Change) (err error) {
	switch {
	case c.Rejected != "" && m.kind == wire.Join:
		return fmt.Errorf("%s is turned away: %s", names[m.from], c.Rejected)
	case c.Rejected != "":
		if l.due(m) {
			l.passed[m.lane()] |= 1 << m.lane()
		}
	case m.kind == wire.Genesis:
		l.standing[1], l.arrived, l.epoch, l.last = added, 1, 1, id
	case m.kind == wire.Join:
		if l.arrived++; c.Target != wire.UID(l.arrived) {
			return fmt.Errorf("UIDs are not consecutive: arrival %d gets %d", l.arrived, c.Target)
		}
		l.standing[m.from] = pending
	case m.kind == wire.Notice:
		err = l.notice(m)
	case m.kind == wire.Initial:
		err = l.initial(m, c)
		l.last = id
	case m.kind == wire.Final:
		err = l.final(m)
		l.last = id
	}
	// Nobody waits for a member that is not live, or for work that nobody can do.
	op, _ := l.work()
	for lane := range wire.UID(len(l.passed)) {
		if lane == 0 && (op == 0 || l.committer() == 0) || lane != 0 && !l.live(lane) {
			l.passed[lane] = 0
		}
	}
	return err
}

func (l *ledger) notice(m *meaning) error {
	switch {
	case m.notice == membership.Away || m.notice == membership.Back:
		l.away[m.target] = m.notice == membership.Away
	case l.standing[m.target] == pending:
		l.standing[m.target] = gone
	case l.standing[m.target] == added:
		l.standing[m.target], l.removes[slices.Index(l.removes[:], 0)] = going, uint8(m.target)
	default:
		return fmt.Errorf("duplicate pending: %s is to be removed twice", names[m.target])
	}
	return nil
}

func (l *ledger) initial(m *meaning, c *membership.Change) error {
	op, target := l.work()
	batch := l.batch(m)
	switch {
	case l.author != 0 || m.follows != l.last:
		return fmt.Errorf("two members win: %s's pI is accepted after another on the same pF", names[m.from])
	case m.op == membership.OpRekey:
	case m.from != l.committer():
		return fmt.Errorf("two members win: %s acts as committer in place of %s", names[m.from], names[l.committer()])
	case m.op == membership.OpAdd && l.standing[m.target] != pending || m.op == membership.OpRemove && l.standing[m.target] != going:
		return fmt.Errorf("a second operation on %s", names[m.target])
	case batch == nil:
		return fmt.Errorf("out of order: %s %s comes before %s %s", m.op, names[m.target], op, names[target])
	case m.op == membership.OpAdd && len(c.Added) > 0:
		return fmt.Errorf("%s is added before it is welcomed, and never will be if %s dies now", names[m.target], names[m.from])
	case m.op == membership.OpAdd && m.welcomes != groupOf(batch):
		return fmt.Errorf("the first packet of the add of %s welcomes %q", groupOf(batch), m.welcomes)
	}
	l.passed[m.lane()] = 0
	for lane, passed := range l.passed {
		if passed&(1<<m.lane()) != 0 {
			return fmt.Errorf("innocent blocking: %s is served twice while %s waits", laneName(m.lane()), laneName(wire.UID(lane)))
		}
		if passed != 0 {
			l.passed[lane] |= 1 << m.lane()
		}
	}
	switch m.op {
	case membership.OpAdd:
		l.author, l.joiners = uint8(m.from), groupOf(batch)
		return nil
	case membership.OpRemove:
		for _, u := range batch {
			l.standing[u], l.away[u] = gone, false
			copy(l.removes[:], l.removes[1:])
		}
	}
	l.epoch++
	return nil
}

func laneName(lane wire.UID) string {
	if lane == 0 {
		return "the committer's work"
	}
	return names[lane] + "'s rekey"
}

func (l *ledger) final(m *meaning) error {
	switch {
	case l.author == 0 || m.follows != l.last:
		return errors.New("two members win: a pF is accepted for a pI that is not open")
	case m.outcome == membership.Abort && m.from != l.committer() || m.outcome != membership.Abort && m.from != wire.UID(l.author):
		return fmt.Errorf("two members win: %s ends an operation that is not its to end", names[m.from])
	case m.outcome == membership.Fail && l.intact():
		return fmt.Errorf("the add of %s fails though nobody has left", l.joiners)
	case m.outcome == membership.Complete && !l.intact():
		return fmt.Errorf("the add of %s completes though one has left", l.joiners)
	case m.outcome == membership.Complete:
		for _, u := range l.waiting(membership.OpAdd) {
			if l.joiners&(1<<u) != 0 {
				l.standing[u] = added
			}
		}
		l.epoch++
	}
	l.author, l.joiners = 0, 0
	return nil
}

// agrees compares the roster with the ledger.
func (l *ledger) agrees(r *membership.Roster) error {
	if r.Epoch() != wire.Epoch(l.epoch) {
		return fmt.Errorf("the epoch is %d after %d completed operations", r.Epoch(), l.epoch-1)
	}
	if r.Committer() != l.committer() {
		return fmt.Errorf("the committer is %s, and should be %s", names[r.Committer()], names[l.committer()])
	}
	members := r.Members()
	for u := range wire.UID(len(l.standing)) {
		if l.standing[u] == outside || l.standing[u] == gone {
			continue
		}
		if len(members) == 0 || members[0].UID != u || members[0].Name != names[u] || members[0].Added() != l.inGroup(u) ||
			members[0].Away != l.away[u] || (members[0].Going != 0) != (l.standing[u] == going) {
			return fmt.Errorf("the roster is wrong about %s", names[u])
		}
		members = members[1:]
	}
	if len(members) > 0 {
		return fmt.Errorf("the roster still lists %s", members[0].Name)
	}
	return nil
}
