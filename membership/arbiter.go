package membership

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// arbiter settles races by server order: the first pI on the last accepted pF
// is accepted, and the first pF on that pI. It knows nothing of what an
// operation does.
type arbiter struct {
	lastFinal wire.PacketID
	open      wire.PacketID // the accepted pI that has no pF yet
	author    wire.UID      // its author, or 0 if no operation is open
}

// raceLost says why a pI on previous comes too late, or "".
func (a *arbiter) raceLost(previous wire.PacketID) string {
	switch {
	case previous != a.lastFinal:
		return "it does not follow the last accepted pF"
	case a.author != 0:
		return "another pI was accepted first"
	}
	return ""
}

func (a *arbiter) begin(pI wire.PacketID, author wire.UID) { a.open, a.author = pI, author }
func (a *arbiter) ends(pI wire.PacketID) bool              { return a.author != 0 && a.open == pI }
func (a *arbiter) end(pF wire.PacketID)                    { *a = arbiter{lastFinal: pF} }

func (a *arbiter) code(c *wire.Codec) {
	c.Fixed(a.lastFinal[:])
	c.Fixed(a.open[:])
	wire.Uint(c, &a.author)
}

// Arbiter offers the rule that settles a Roster's races to an app that has
// operations of its own. The zero value has accepted none.
type Arbiter struct{ state arbiter }

// LastFinal returns the pId of the last accepted pF, which the next pI must name.
func (a *Arbiter) LastFinal() [32]byte { return a.state.lastFinal }

// Begin reports whether a pI that names the pF previous is accepted.
func (a *Arbiter) Begin(pI, previous [32]byte) bool {
	const someone = 1 // who may end an operation is for the app to say
	accepted := a.state.raceLost(previous) == ""
	if accepted {
		a.state.begin(pI, someone)
	}
	return accepted
}

// End reports whether a pF that names pI is accepted.
func (a *Arbiter) End(pF, pI [32]byte) bool {
	accepted := a.state.ends(pI)
	if accepted {
		a.state.end(pF)
	}
	return accepted
}

// MarshalBinary encodes the arbiter. It never fails.
func (a *Arbiter) MarshalBinary() ([]byte, error) { return wire.Encode(a.state.code), nil }

// UnmarshalBinary reads what MarshalBinary wrote.
func (a *Arbiter) UnmarshalBinary(data []byte) error { return wire.Decode(data, a.state.code) }

// turn is the intent of a pI that lost a race. While there are turns, only the
// first one's holder may begin an operation, so a server that favours others
// cannot keep anyone waiting for more than one operation of each of them.
type turn struct {
	member wire.UID // 0 for whoever is the committer
	op     Op       // OpRekey, OpReset, or 0 for the committer's work
}

func (t *turn) code(c *wire.Codec) {
	wire.Uint(c, &t.member)
	wire.Uint(c, &t.op)
	c.Require(t.member == 0 && t.op == 0 || t.member != 0 && (t.op == OpRekey || t.op == OpReset))
}

func turnFor(author wire.UID, op Op) turn {
	if op == OpAdd || op == OpRemove {
		return turn{}
	}
	return turn{author, op}
}

func (r *Roster) queued(member wire.UID) bool {
	return slices.ContainsFunc(r.turns, func(t turn) bool { return t.member == member })
}

// mayGo reports whether no other turn is ahead of t. The committer's work and
// its own rekeys wait separately, but it cannot work without keys, so its reset
// may take the work's turn.
func (r *Roster) mayGo(t turn) bool {
	return len(r.turns) == 0 || r.turns[0].member == t.member || t.op == OpReset && r.turnHolder() == t.member
}

// turnHolder returns who alone may begin the next operation, or 0 for anyone.
func (r *Roster) turnHolder() wire.UID {
	switch {
	case len(r.turns) == 0:
		return 0
	case r.turns[0].member == 0:
		return r.Committer()
	}
	return r.turns[0].member
}

// idle reports whether nobody could use the turn.
func (r *Roster) idle(t turn) bool {
	if t.member == 0 {
		op, _ := r.Work()
		return op == 0 || r.Committer() == 0
	}
	m := r.Member(t.member)
	return m == nil || !m.Live()
}

// Stall names what the room is waiting for. It changes with any progress.
type Stall struct {
	// Member must send the next pI or pF. It is 0 if nothing is pending, or
	// nobody is live.
	Member wire.UID
	state  arbiter
}

// Stall says who holds up pending work. Past the timeout, others mark it Away.
func (r *Roster) Stall() Stall {
	holder := r.turnHolder()
	if op, _ := r.Work(); r.arbiter.author != 0 || holder == 0 && op != 0 {
		holder = r.Committer()
	}
	return Stall{holder, r.arbiter}
}

// Idle reports whether no operation is open, pending or queued.
func (r *Roster) Idle() bool {
	op, _ := r.Work()
	return op == 0 && r.arbiter.author == 0 && len(r.turns) == 0
}
