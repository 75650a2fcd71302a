package view

import (
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// SameEra reports whether a header's claim can be compared with our chain.
func (v *View) SameEra(h *wire.Header) bool {
	r := v.Roster
	spoken := h.Protocol != wire.Protocol1 || r.Legacy() || v.Chain.Head().N == 0
	return h.Room == v.Room && h.Era == r.Era() && h.Origin == r.Origin() && spoken
}

// weigh checks a member's packet's claim, and reports whether it was news.
func (v *View) weigh(p *wire.Packet, r *Result) bool {
	match := v.Chain.Check(p.Claim)
	news := r.Fresh && v.watchDoubter(&p.Header, match)
	switch match {
	case chain.Agrees:
		return v.Acks.Ack(p.Sender, acks.ChainMark(p.Claim.N)) || news
	case chain.Ahead:
		waits := v.wait(p.Statement())
		r.Answer = waits
		return waits || news
	case chain.Differs:
		s := p.Statement()
		return v.conflict(&s, p.Claim, r) || news
	}
	return news
}

// wait keeps a claim that is ahead of our chain, and reports whether it was news.
func (v *View) wait(s wire.Statement) bool {
	if v.Doubt != 0 && s.Kind != 0 && v.Pause() { // a note may just be faster than the server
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
	case match == chain.Agrees && s.Kind != 0 && s.Kind.Lane() != wire.RepairLane:
		v.Acks.Ack(s.Sender, acks.ChainMark(claim.N))
	case match == chain.Differs:
		v.conflict(s, claim, r)
	}
}

// conflict handles a signed claim that differs from our chain, and reports whether
// it was news. It is a fork, whoever signed it. It halts the room only if that is
// an added member, or a token or a grudge would be enough to stop everyone.
func (v *View) conflict(s *wire.Statement, theirs wire.Claim, r *Result) bool {
	hole := v.Hole
	if v.excused(s, theirs.N, r) {
		return v.Hole != hole
	}
	present := v.Roster.Member(s.Sender)
	halts := present != nil && present.Added()
	if v.Halted() || v.Fork != nil && !halts {
		return false
	}
	m := v.Member(s.Sender)
	ours := wire.Claim{N: theirs.N}
	ours.Hash, _ = v.Chain.Hash(theirs.N)
	v.Fork = &Fork{Position: theirs.N, Ours: ours, Theirs: chain.Testimony{Name: m.Name, Key: m.Key, Statement: *s}, Halts: halts}
	return true
}

// Signer returns the present or former member that signed a statement, or 0.
func (v *View) Signer(s *wire.Statement) wire.UID {
	m := v.Member(s.Sender)
	if m == nil || s.Room != v.Room || !s.Verify(m.Key) {
		return 0
	}
	return m.UID
}

// Witness checks a statement that came by another way than in a packet that we
// take in, and reports whether it changed the view. It verifies the signature only
// if it would.
func (v *View) Witness(s wire.Statement) bool {
	m := v.Member(s.Sender)
	if m == nil || v.Halted() {
		return false
	}
	added := m.Added() && v.Roster.Member(m.UID) != nil
	if !v.SameEra(&s.Header) {
		return added && v.elsewhere(m, &s)
	}
	for _, claim := range slices.Backward(s.Claims) {
		// One that the era's Restart left out never had a chain in it.
		if v.Chain.Check(claim) == chain.Differs && !v.peer(m.UID).leftOut {
			return v.Signer(&s) != 0 && v.conflict(&s, claim, new(Result))
		}
	}
	// At a hole, a member's furthest claim says all that its nearer ones would.
	furthestOnly := v.Hole != 0 && s.Kind != 0
	known := slices.ContainsFunc(v.Chain.Waiting(), func(w wire.Statement) bool {
		return w.Sender == s.Sender && (w.Claim.N == s.Claim.N || furthestOnly && w.Claim.N > s.Claim.N)
	})
	return added && !known && v.Chain.Check(s.Claim) == chain.Ahead && v.Signer(&s) != 0 && v.wait(s)
}

// maxEraLead bounds how far a member's word can raise the number of the next era.
const maxEraLead = 1 << 10

// elsewhere notes a member that is in a later era than ours, or in a rival one, and
// reports whether that is news.
func (v *View) elsewhere(m *membership.Member, s *wire.Statement) bool {
	p, era := v.peer(m.UID), v.Roster.Era()
	plausible := s.Era-era <= maxEraLead
	raises := plausible && s.Era > v.latest
	later := s.Era > era && (!p.laterEra || raises)
	rival := s.Era == era && s.Origin != v.Roster.Origin() && !p.rival
	if !later && !rival || v.Signer(s) == 0 {
		return false
	}
	p.laterEra, p.rival = p.laterEra || later, p.rival || rival
	if plausible {
		v.latest = max(v.latest, s.Era)
	}
	return true
}

// LatestEra returns the highest era that any member is known to be in.
func (v *View) LatestEra() wire.Era { return max(v.latest, v.Roster.Era()) }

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
