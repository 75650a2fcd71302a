package view

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Answer says how long its sender's chain was when it read a member's question.
//
// A claim that agrees does not settle a doubt: it may have been signed before
// the packets that the doubter missed. Two members whose chains were equal at
// one entry of the server's, the question, stay equal from there on.
type Answer struct {
	Member  wire.UID
	Counter wire.Counter // the question's
	Head    wire.Position
}

func (a *Answer) code(c *wire.Codec) {
	wire.Uint(c, &a.Member)
	wire.Uint(c, &a.Counter)
	wire.Uint(c, &a.Head)
}

// Gap notes that the server cannot show that we missed nothing, and reports
// whether that is news. Archives expire, so this alone accuses nobody: until
// others vouch for our chain, a conflict past here strands us instead of raising
// a fork, and our claims warn others likewise.
func (v *View) Gap() bool {
	if v.Halted() || v.Ended() {
		return false
	}
	v.Doubt = cmp.Or(v.Doubt, v.Overruled, v.Chain.Head().N+1)
	v.asked = Answer{}
	for _, p := range v.peers {
		p.vouched = false
	}
	for _, m := range v.Roster.Members() {
		if v.Lost == 0 && m.UID != v.Self {
			v.markBehind(m.UID) // the hole may hold its doubt too
		}
	}
	v.settleDoubt()
	return true
}

// question notes our own head at a fresh question, and reports whether that is
// news. Our questions that meet one head are answered alike, so the first serves.
func (v *View) question(p *wire.Packet, r *Result) bool {
	here := Answer{p.Sender, p.Counter, v.Chain.Head().N}
	switch {
	case p.Sender != v.Self:
		r.Question = here
	case v.Doubt != 0 && v.asked.Head != here.Head:
		v.asked = here
		return true
	}
	return false
}

// vouch counts an answer to our question, and reports whether it was news. One
// member that has no doubts settles ours; failing that, it takes all of them.
func (v *View) vouch(h *wire.Header, answers []Answer) bool {
	fits := func(a Answer) bool {
		return a.Member == v.Self && a.Counter >= v.asked.Counter && a.Head == v.asked.Head && a.Head <= h.Claim.N
	}
	if v.Doubt == 0 || v.asked.Head == 0 || h.Doubt != 0 && !v.Awaits(h.Sender) ||
		!slices.ContainsFunc(answers, fits) || v.Chain.Check(h.Claim) != chain.Agrees {
		return false
	}
	v.peer(h.Sender).vouched = true
	if h.Doubt == 0 {
		v.Doubt = 0
	}
	v.settleDoubt()
	return true
}

// Awaits reports whether we are in doubt, and a member has yet to vouch for us.
func (v *View) Awaits(member wire.UID) bool {
	return v.Doubt != 0 && member != v.Self && !v.peer(member).vouched
}

// settleDoubt ends the doubt once nobody is left who could have seen more. That
// includes pending joiners, who may have been added in the hole.
func (v *View) settleDoubt() {
	for _, m := range v.Roster.Members() {
		if v.Awaits(m.UID) {
			return
		}
	}
	v.Doubt = 0
}

// watchDoubter notes whether a member in doubt has shown that it has all that we
// had then, and reports whether that is news.
func (v *View) watchDoubter(h *wire.Header, match chain.Match) bool {
	p := v.peer(h.Sender)
	before := p.behind
	if h.Doubt != 0 {
		v.markBehind(h.Sender)
	}
	if match == chain.Agrees && h.Claim.N >= p.behind {
		p.behind = 0
	}
	return p.behind != before
}

func (v *View) markBehind(member wire.UID) {
	if p := v.peer(member); p.behind == 0 {
		p.behind = v.Chain.Head().N
	}
}

// HoleExplains reports whether a hole in the server's history, ours or its signer's,
// may be why a statement differs from our chain at position n.
func (v *View) HoleExplains(s *wire.Statement, n wire.Position) bool {
	doubt := v.Doubt
	if v.Roster.Member(s.Sender) == nil {
		doubt = cmp.Or(v.Overruled, doubt)
	}
	return !s.Firm(n) || doubt != 0 && n >= doubt
}

// rivalRestart notes a Restart that came too late, from a member in doubt. That
// member may have missed the one that counts, and be in an era of its own making.
func (v *View) rivalRestart(p *wire.Packet, r *Result) {
	m := v.Roster.Member(p.Sender)
	if m != nil && m.UID != v.Self && p.Doubt != 0 && v.peer(m.UID).behind == 0 && v.Acks.Acked(m.UID, 0) == 0 && p.Verify(m.Key) {
		v.markBehind(m.UID)
		r.Fate = Loose
		v.log.Record(p, wire.Claim{})
	}
}

// strand halts the view without accusing anyone.
func (v *View) strand(at wire.Position) {
	if v.Stranded = true; v.Doubt == 0 {
		v.Doubt = at
	}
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
	return m != nil && p.Room == v.Room && p.Era == v.Roster.Era() && p.Counter <= v.peer(m.UID).loose && p.Verify(m.Key)
}
