package node

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// This file is what a member does in a room that still speaks protocol 1, beside
// members that have not upgraded. view/legacy.go says what a doubt is.

// upgraded is an answer to nobody's question, which protocol 1 passes over. In an
// Ack, it says that the sender can speak protocol 2.
var upgraded = view.Answer{Counter: wire.Counter(wire.Protocol2)}

func (n *Node) speaksOne() bool { return n.view.Roster.Protocol() == wire.Protocol1 }

// doubt meets a hole as the others expect, and reports whether it did. They cannot
// fill it, and would wait for a member that paused.
func (n *Node) doubt() bool {
	if n.view.Observer() || !n.view.Gap() {
		return false
	}
	n.beforeGap = n.sent[wire.LooseLane]
	n.j.Append(journal.Record{Type: journal.TypeGap})
	return true
}

// staleQuestion reports whether a packet is our question from before the latest
// hole, part of which may lie after it and its answers.
func (n *Node) staleQuestion(p *wire.Packet) bool {
	return p.Kind == wire.Ack && p.Sender == n.view.Self && p.Doubt != 0 && p.Counter <= n.beforeGap
}

// hearLegacy notes the question in a packet, and whether its sender has upgraded.
func (n *Node) hearLegacy(p *wire.Packet, r *view.Result) {
	if q := r.Question; q.Member != 0 {
		others := slices.DeleteFunc(n.timers.answers, func(a view.Answer) bool {
			return a.Member == q.Member || n.view.Roster.Member(a.Member) == nil
		})
		n.timers.answers = append(others, q)
	}
	if !n.speaksOne() || p.Kind != wire.Ack || r.Fate != view.Loose {
		return
	}
	key := n.view.Roster.Member(p.Sender).Key
	if body, _ := view.ParseBody(p); slices.Contains(body.Answers, upgraded) && !slices.Contains(n.upgraded, key) {
		n.upgraded = append(n.upgraded, key)
	}
}

// legacyAckDue reports whether an Ack is due to ask, at once and again until the
// answers settle our doubt, or to say that we have upgraded.
func (n *Node) legacyAckDue() (due, asks bool) {
	t, policy := &n.timers, n.policy()
	if n.view.Doubt == 0 {
		t.doubting = acks.Backoff{}
	} else {
		first := !t.doubting.Running()
		asks = n.retry(&t.doubting, waits{2 * policy.Grace, 256 * policy.Timeout}) || first
	}
	announce := n.speaksOne() && !n.cfg.Protocol1 && t.lastSent.IsZero() && !slices.Contains(n.upgraded, n.view.Owner)
	return asks || announce, asks
}

// legacyAck fills in an Ack's question and answers.
func (n *Node) legacyAck(body *view.Body, asks bool) {
	t := &n.timers
	// One who asks is online, so it can answer us too.
	body.Asks = asks || slices.ContainsFunc(t.answers, func(a view.Answer) bool { return n.view.Awaits(a.Member) })
	body.Answers, t.answers = t.answers, nil
	if n.speaksOne() && !n.cfg.Protocol1 {
		body.Answers = append(body.Answers, upgraded)
	}
}

// mayUpgrade reports whether every member can speak protocol 2, and nobody is on
// the way in who may not.
func (n *Node) mayUpgrade() bool {
	roster := n.view.Roster
	if !n.speaksOne() || !roster.Idle() || roster.Inviting(n.now) || n.view.Recoverable() {
		return false
	}
	for _, m := range roster.Members() {
		if !slices.Contains(n.upgraded, m.Key) {
			return false
		}
	}
	return true
}

// withDoubt marks a header with our doubt, which only protocol 1 can carry.
func withDoubt(h wire.Header, doubt wire.Position) wire.Header {
	if doubt != 0 {
		h.Protocol, h.Doubt = wire.Protocol1, doubt
	}
	return h
}

// noteHeader returns the header for a note. Its reader may be the member whose
// removal overruled a doubt of ours.
func (n *Node) noteHeader(v *view.View) wire.Header {
	return withDoubt(n.repairHeader(0, v), cmp.Or(v.Overruled, v.Doubt))
}

// firmClaim lowers a claim to what we chained before our doubt, if we still have that.
func (n *Node) firmClaim(h *wire.Header) (known bool) {
	doubt := n.view.Doubt
	if doubt == 0 || doubt > h.Claim.N {
		return true
	}
	h.Claim = wire.Claim{N: doubt - 1}
	h.Claim.Hash, known = n.view.Chain.Hash(doubt - 1)
	return known
}

// claimLost repeats our firm claim in an Ack, for members that cannot read a
// question, if the room has gone on without packets that the server lost.
func (n *Node) claimLost() error {
	h := n.header(wire.Ack)
	if !n.speaksOne() || n.view.Lost == 0 || !n.added() || !n.firmClaim(&h) {
		return nil
	}
	_, err := n.emit(n.signer, wire.Envelope(h, nil), wire.Encode(new(view.Body).Layout(wire.Ack)))
	return err
}
