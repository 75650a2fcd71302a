package view

import (
	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// weigh checks a member's packet's claim, and reports whether it was news.
func (v *View) weigh(p *wire.Packet, r *Result) bool {
	match := v.Chain.Check(p.Claim)
	news := r.Fresh && v.watchDoubter(&p.Header, match)
	switch match {
	case chain.Agrees:
		return v.Acks.Ack(p.Sender, acks.ChainMark(p.Claim.N)) || news
	case chain.Ahead:
		return v.wait(p.Statement()) || news
	case chain.Differs:
		s := p.Statement()
		v.conflict(&s, p.Claim, r)
	}
	return v.Halted() || news
}

func (v *View) wait(s wire.Statement) bool {
	if v.Doubt != 0 && s.Kind != 0 { // a note may just be faster than the server
		v.Stranded = true
		return true
	}
	v.peer(s.Sender) // LooseEnds goes by peers, and a note may be the first word from this one
	return v.Chain.Wait(s)
}

// judge checks one claim of a statement that is not ahead. A note is no ack:
// only what came through the server counts as one.
func (v *View) judge(s *wire.Statement, claim wire.Claim, r *Result) {
	switch match := v.Chain.Check(claim); {
	case v.Halted():
	case match == chain.Agrees && s.Kind != 0:
		v.Acks.Ack(s.Sender, acks.ChainMark(claim.N))
	case match == chain.Differs:
		v.conflict(s, claim, r)
	}
}

// conflict handles a claim that differs from our chain. It is a fork only if
// both sides stand behind their chains there. A joiner never does: members that
// lost history settle their doubts without it.
func (v *View) conflict(s *wire.Statement, theirs wire.Claim, r *Result) {
	switch {
	case v.Doubt != 0 && theirs.N >= v.Doubt || v.Since == 0:
		v.strand(theirs.N)
	case !s.Firm(theirs.N):
		r.Answer = true
	case s.Doubt == 0 && s.Kind != wire.Alarm && s.Kind != 0 && v.peer(s.Sender).behind != 0:
		// It has ended its doubt without us, by removing those who knew better. A note
		// would say so.
	default:
		m := v.Roster.Member(s.Sender)
		ours := wire.Claim{N: theirs.N}
		ours.Hash, _ = v.Chain.Hash(theirs.N)
		v.Stranded, v.Fork = false, &Fork{theirs.N, ours, chain.Testimony{Name: m.Name, Key: m.Key, Statement: *s}}
	}
}

// Signer returns the member that signed a statement about this era, or 0.
func (v *View) Signer(s *wire.Statement) wire.UID {
	m := v.Roster.Member(s.Sender)
	if m == nil || !m.Added() || s.Room != v.Room || s.Era != v.Roster.Era() || !s.Verify(m.Key) {
		return 0
	}
	return m.UID
}

// Witness checks a statement that came by another way than as a packet, and
// reports whether it changed the view.
func (v *View) Witness(s wire.Statement) bool {
	if v.Halted() || v.Signer(&s) == 0 {
		return false
	}
	for i := len(s.Claims) - 1; i >= 0; i-- {
		if v.Chain.Check(s.Claims[i]) == chain.Differs && !v.Halted() {
			v.conflict(&s, s.Claims[i], new(Result))
		}
	}
	return v.Halted() || v.Chain.Check(s.Claim) == chain.Ahead && v.wait(s)
}

// alarm follows up another member's alarm. A member on the alarm's own side
// learns of the fork from the statement inside; one on the other side learns
// from the trail where the branches part.
func (v *View) alarm(p *wire.Packet, body *Body) bool {
	news := body.Conflict != nil && v.Witness(*body.Conflict)
	if v.Fork == nil || p.Sender != v.Fork.Theirs.Statement.Sender {
		return news // a third member may be on a third branch
	}
	if _, differs := v.Chain.Compare(body.Trail); differs != 0 && differs < v.Fork.Position && p.Firm(differs) {
		v.Fork.Position, news = differs, true
	}
	return news
}
