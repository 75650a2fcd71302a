package node

import (
	"slices"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// BoardSize is how many entries the board keeps. The board is the room's place
// on the second server, where members and watchers post signed statements.
const BoardSize = 16

// finding is how a statement on the board stands to our chain of its era.
type finding uint8

const (
	undecided finding = iota // its signer is unknown, or we have yet to catch up
	useless                  // junk, forged, or about a time that we cannot check
	beyond                   // ahead of our chain, or of a later or rival era
	agrees
	differs
)

// pin is one entry of the board.
type pin struct {
	chain.Testimony // its Name and Key are set once the signature holds
	finding         finding
	judged          standpoint
	answered        bool // we have answered it as best we can
}

// standpoint is what a finding depends on.
type standpoint struct {
	life journal.Life
	head wire.Position
	live bool
}

// ReadBoard takes in entries from the second server. Nothing in them counts
// without a member's signature, and their order does not count at all.
func (n *Node) ReadBoard(entries [][]byte, live bool) {
	b := &n.board
	for _, entry := range entries {
		p := new(pin)
		if wire.Decode(entry, p.Statement.Code) != nil || p.Statement.Room != n.Room {
			p = &pin{finding: useless}
		}
		b.pins = append(b.pins, p)
	}
	if live && !b.live {
		b.trouble = nil // but it counts as down until it has kept a post
	}
	b.live = live
}

// judgeBoard brings the findings up to date, and forgets what the second server
// may have dropped.
func (n *Node) judgeBoard() {
	b := &n.board
	now := standpoint{n.j.Life, n.view.Chain.Head().N, n.live}
	for _, p := range b.pins {
		open := p.finding == undecided || p.finding == beyond
		closed := !open && p.judged.life == now.life
		if p.Statement.Signed == nil || p.judged == now || closed {
			continue
		}
		found := n.examine(p)
		news := found != p.finding || p.judged.life != now.life
		p.finding, p.judged = found, now
		if news && (found == beyond || found == differs) {
			n.Witness(n.now, p.Statement)
		}
		if news && n.view.Observer() {
			n.corroborate(p)
		}
	}
	b.pins = slices.Delete(b.pins, 0, max(0, len(b.pins)-BoardSize))
}

func (n *Node) examine(p *pin) finding {
	s := &p.Statement
	v := n.ViewOf(&s.Header)
	signer := v.Member(s.Sender)
	switch {
	case s.Era < v.Roster.Era(): // we were not there, or have pruned it
		return useless
	case signer == nil || !signer.Added():
		return undecided
	case p.Key != signer.Key && !s.Verify(signer.Key):
		return useless
	}
	p.Name, p.Key = signer.Name, signer.Key
	if v.SameEra(&s.Header) {
		if len(n.disputed(s)) > 0 {
			return differs
		}
		switch v.Chain.Check(s.Claim) {
		case chain.Agrees:
			return agrees
		case chain.Unknown:
			return useless
		case chain.Ahead, chain.Differs:
		}
	}
	if !n.live {
		return undecided
	}
	return beyond
}

func (n *Node) sameEra(s *wire.Statement) bool { return n.view.SameEra(&s.Header) }

// disputed lists the positions at which a statement differs from our chain of its
// era, in falling order.
func (n *Node) disputed(s *wire.Statement) (positions []wire.Position) {
	v := n.ViewOf(&s.Header)
	for _, claim := range s.Claims {
		if v.Chain.Check(claim) == chain.Differs {
			positions = append(positions, claim.N)
		}
	}
	return positions
}

// spokenFor reports whether the board holds a statement for our chain of an era that
// fits, and spares us one. A member relies only on older members: the other side of a
// split may never have heard of a younger one.
func (n *Node) spokenFor(era wire.Era, fits func(*wire.Statement) bool) bool {
	return slices.ContainsFunc(n.board.pins, func(p *pin) bool {
		s, self := &p.Statement, n.view.Self
		serves := n.view.Observer() || s.Sender == self || s.Sender < self && s.Firm(s.Claim.N)
		return p.finding == agrees && s.Era == era && serves && fits(s)
	})
}

// reaches reports whether the board speaks for our chain of an era up to a position.
func (n *Node) reaches(era wire.Era, at wire.Position) bool {
	return n.spokenFor(era, func(s *wire.Statement) bool { return s.Claim.N >= at })
}

// unanswered lists the statements that may be of another branch than ours, and whose
// signers could not yet tell so from the board.
func (n *Node) unanswered() (pins []*pin) {
	for _, p := range n.board.pins {
		if !p.answered && n.needsAnswer(p) {
			pins = append(pins, p)
		}
	}
	return pins
}

func (n *Node) needsAnswer(p *pin) bool {
	theirs := &p.Statement
	if p.finding == beyond && n.bygone(theirs) { // our chain of that era will never reach it
		return !n.reaches(theirs.Era, n.ViewOf(&theirs.Header).Chain.Head().N)
	}
	return p.finding == differs && !n.spokenFor(theirs.Era, func(ours *wire.Statement) bool {
		return slices.ContainsFunc(ours.Claims, func(claim wire.Claim) bool {
			other, shared := theirs.At(claim.N)
			return shared && other.Hash != claim.Hash
		})
	})
}

// bygone reports whether a statement is of an era that a recovery has ended for us.
// The server can cause a recovery, so that must not end the comparing.
func (n *Node) bygone(s *wire.Statement) bool { return s.Era < n.view.Roster.Era() }
