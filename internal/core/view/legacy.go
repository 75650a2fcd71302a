package view

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// This file holds all that a view tolerates of protocol 1: in stored histories,
// and in a room with members that have yet to upgrade.
//
// There, a member that meets a hole goes on chaining, in doubt, until others vouch
// that it missed nothing. A conflict past the hole accuses nobody. If it did miss
// something it pauses, and from there it is repaired like any other.

// legacy is a view's part of that.
type legacy struct {
	// Doubt, unless 0, is the first position that we chained in doubt.
	Doubt wire.Position
	// Overruled, unless 0, is the era's first Doubt during which a member was removed
	// without having vouched. That member may have seen more, for good.
	Overruled wire.Position
	asked     Answer // what a member that shares our chain answers to our question
}

// legacyPeer is each member's part.
type legacyPeer struct {
	behind  wire.Position // it may have been in doubt when our chain was this long
	vouched bool          // it has answered us since our doubt began
}

// Answer says how long its sender's chain was when it read a member's question.
// Two chains that were equal at one entry of the server's stay equal.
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

// Gap begins a doubt, and reports whether that is news.
func (v *View) Gap() bool {
	if v.Halted() || v.Hole != 0 || v.Ended() || v.Roster.Protocol() != wire.Protocol1 {
		return false
	}
	v.Doubt, v.asked = cmp.Or(v.Doubt, v.Overruled, v.Chain.Head().N+1), Answer{}
	for _, m := range v.Roster.Members() {
		p := v.peer(m.UID)
		p.vouched = false
		if v.Lost == 0 && m.UID != v.Self {
			p.behind = cmp.Or(p.behind, v.Chain.Head().N) // the hole may hold its doubt too
		}
	}
	v.settleDoubt()
	return true
}

// Awaits reports whether we are in doubt, and a member has yet to vouch for us.
func (v *View) Awaits(member wire.UID) bool {
	return v.Doubt != 0 && member != v.Self && !v.peer(member).vouched
}

// settleDoubt ends the doubt once nobody is left who could have seen more.
func (v *View) settleDoubt() {
	if v.Doubt != 0 && v.Hole == 0 && !slices.ContainsFunc(v.Roster.Members(), func(m membership.Member) bool { return v.Awaits(m.UID) }) {
		v.Doubt = 0
	}
}

// converse follows the question and the answers in an Ack, and reports whether
// they were news. One answer settles our doubt, unless its sender has doubts too.
func (v *View) converse(p *wire.Packet, body *Body, r *Result) (news bool) {
	fits := func(a Answer) bool {
		return a.Member == v.Self && a.Counter >= v.asked.Counter && a.Head == v.asked.Head && a.Head <= p.Claim.N
	}
	wanted := v.Doubt != 0 && v.Hole == 0 && v.asked.Head != 0 && (p.Doubt == 0 || v.Awaits(p.Sender))
	if wanted && slices.ContainsFunc(body.Answers, fits) && v.Chain.Check(p.Claim) == chain.Agrees {
		v.peer(p.Sender).vouched, news = true, true
		if p.Doubt == 0 {
			v.Doubt = 0
		}
		v.settleDoubt()
	}
	here := Answer{p.Sender, p.Counter, v.Chain.Head().N}
	switch {
	case !body.Asks || !r.Fresh || !v.Roster.Legacy():
	case p.Sender != v.Self:
		r.Question = here
	case v.Doubt != 0 && v.asked.Head != here.Head:
		v.asked, news = here, true
	}
	return news
}

// watchDoubter notes whether a member in doubt has shown that it has all that we
// had then, and reports whether that is news. A Restart that came too late shows
// its sender's doubt too: it may be in an era of its own making.
func (v *View) watchDoubter(h *wire.Header, match chain.Match) bool {
	p := v.peer(h.Sender)
	before := p.behind
	if h.Doubt != 0 {
		p.behind = cmp.Or(p.behind, v.Chain.Head().N)
	}
	if match == chain.Agrees && h.Claim.N >= p.behind {
		p.behind = 0
	}
	return p.behind != before
}

func (v *View) lateDoubter(p *wire.Packet) bool {
	m := v.Roster.Member(p.Sender)
	late := p.Kind == wire.Restart && p.Doubt != 0 && v.Roster.Legacy() && m != nil && m.UID != v.Self && v.Acks.Acked(m.UID, 0) == 0
	return late && p.Verify(m.Key) && v.watchDoubter(&p.Header, chain.Unknown)
}

// HoleExplains reports whether a doubt, ours or its signer's, may be why a
// statement differs from our chain at position n.
func (v *View) HoleExplains(s *wire.Statement, n wire.Position) bool {
	doubt := v.Doubt
	if v.Roster.Member(s.Sender) == nil {
		doubt = cmp.Or(v.Overruled, doubt)
	}
	return !s.Firm(n) || doubt != 0 && n >= doubt
}

// excused reports whether protocol 1 keeps a conflict at n from being a fork.
func (v *View) excused(s *wire.Statement, n wire.Position, r *Result) bool {
	signer := v.Roster.Member(s.Sender)
	oldPacket := s.Protocol == wire.Protocol1 && s.Kind != 0
	switch {
	case !v.Roster.Legacy():
		return false
	case signer == nil || !signer.Added():
		oldJoiner := signer != nil && v.Roster.Protocol() == wire.Protocol1
		return v.HoleExplains(s, n) || oldPacket || oldJoiner
	case v.Doubt != 0 && n >= v.Doubt, !v.Judges() && v.Roster.Protocol() == wire.Protocol1:
		// Members settle their doubts without a joiner, so it is always in doubt.
		v.Doubt = cmp.Or(v.Doubt, n)
		v.Pause()
		return true
	case !s.Firm(n):
		r.Answer = true
		return true
	}
	// It may have ended its doubt by removing those who knew better.
	return s.Kind != 0 && s.Doubt == 0 && s.Kind != wire.Alarm && v.peer(s.Sender).behind != 0
}

// carryDoubt hands a doubt on to the era that a Restart begins, whose own first
// packets the hole may hold.
func (v *View) carryDoubt(next *View) {
	switch {
	case v.Doubt == 0:
	case next.Roster.Legacy():
		next.Hole, next.Doubt = 0, next.Chain.Anchor().N
	default:
		next.Hole = next.Chain.Anchor().N + 2
	}
}
