package view

import (
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Pause notes that the server may have skipped packets after our head, and reports
// whether that is news. Until Resume, the caller gives Step no packet to chain but
// those that another member vouches for. So the chain never spans a hole, and every
// claim of ours is firm.
func (v *View) Pause() bool {
	if v.Hole != 0 || v.Ended() {
		return false
	}
	v.Hole = v.Chain.Head().N + 1
	return true
}

// Resume notes that the hole is filled.
func (v *View) Resume() { v.Hole, v.Doubt = 0, 0 }

// Behind reports whether a member, other than those given, has signed for more than
// we have: a longer chain, or a later era. The other side of a fork does not count.
func (v *View) Behind(except []wire.UID) bool {
	return slices.ContainsFunc(v.LooseEnds(), func(end LooseEnd) bool {
		opponent := v.Fork != nil && v.Fork.Theirs.Statement.Sender == end.Member
		longer := end.Trouble == ClaimAhead && !opponent
		return (longer || end.Trouble == LaterEra) && !slices.Contains(except, end.Member)
	})
}

// Rollback notes that the server has lost the packet at position n, which it
// had shown us, and reports whether that is news.
func (v *View) Rollback(n wire.Position) bool {
	if n == 0 || v.Lost != 0 && v.Lost <= n {
		return false
	}
	v.Lost = n
	return true
}

// Original reports whether a packet is from before our cursor, and of a kind
// that no member ever resends. A server that has it has not let that time expire.
func (v *View) Original(p *wire.Packet) bool {
	if p.Kind != wire.Ack {
		return p.ID == v.Roster.Genesis()
	}
	m := v.Roster.Member(p.Sender)
	return m != nil && v.SameEra(&p.Header) && p.Counter <= v.peer(m.UID).loose && p.Verify(m.Key)
}
