package node

import (
	"crypto/ed25519"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

const (
	// searchSpan is how many records on either side of a position a watcher searches
	// for a member's claim of it.
	searchSpan = wire.Window
	// foundingWait is how long an empty room may be a new one, and not an expired one.
	foundingWait = 10 * time.Second
)

// ErrObserver is the error for asking a watcher to take part.
var ErrObserver = errors.New("this is a watcher, which has no keys to the room; to take part, ask a member for an invite, and join")

// Watch returns a watcher, in an empty store. It follows a room from its
// founding as a member would, opens no message, and sends the room nothing. Its
// key signs its transcripts alone.
func Watch(kv journal.KV, cfg Config, now time.Time, room wire.RoomID) (*Node, error) {
	n := blank(kv, cfg)
	if _, err := io.ReadFull(cfg.Rand, n.seed[:]); err != nil {
		return nil, err
	}
	n.Room, n.Name, n.signer = room, view.WatcherName, ed25519.NewKeyFromSeed(n.seed[:])
	n.actor = membership.NewActor(cfg.Keys(room, n.signer, n.Name), n.signer, n.Name)
	return n, n.WatchFrom(now, view.Anchor{})
}

// WatchFrom makes a watcher begin again at an anchor. What it saw before stays
// in the journal.
func (n *Node) WatchFrom(now time.Time, anchor view.Anchor) error {
	v, err := view.FromAnchor(n.Room, wire.Key{}, anchor, n.j)
	if err != nil {
		return err
	}
	n.setTime(now)
	if n.view != nil {
		n.endLife(n.view.Chain.Head().N)
	}
	n.view, n.progress, n.tooLate, n.dirty = v, progress{}, false, allSections
	n.j.Append(journal.Record{Type: journal.TypeAnchor, Anchor: &anchor})
	return nil
}

// Reading reports whether a watcher has found the room's founding, or has read
// all that the server has.
func (n *Node) Reading() bool { return n.live || n.view.Chain.Head().N > 0 }

// AtHole reports whether a watcher lacks history that it needs in order to judge.
func (n *Node) AtHole() bool {
	v := n.view
	return v.Fork == nil && (v.Chain.Head().N == 0 || n.Paused())
}

// Replay gives a watcher a packet from a transcript. Its exporter took it in with
// nothing missing before it, wherever that member may have been paused.
func (n *Node) Replay(p *wire.Packet) {
	if !n.observe(p) {
		n.take(p)
	}
	n.out = Output{}
}

// ReplayResume notes that a transcript's exporter was repaired.
func (n *Node) ReplayResume() {
	if n.Paused() {
		n.view.Resume()
		n.j.Append(journal.Record{Type: journal.TypeResume})
	}
}

// TakeUpAt makes a watcher that has replayed a transcript read on after an entry
// of the server's, and reports whether it can. The entry must be one that the
// exporter had read and that nobody resends, or a hole could lie before it.
func (n *Node) TakeUpAt(e Entry) bool {
	if e.Packet == nil || !n.view.Original(e.Packet) {
		return false
	}
	n.advance(e)
	return true
}

// observe does what only a watcher does with a packet, and reports whether that
// is all there is to do.
func (n *Node) observe(p *wire.Packet) bool {
	v := n.view
	switch {
	case !v.Observer():
		return false
	case v.Chain.Head().N > 0:
		if p.Kind == wire.Alarm {
			n.takeAlarm(p)
		}
		return false
	}
	// Once the room's beginning has expired, anyone could found another in its name.
	if p.Room == n.Room && !n.tooLate {
		if r := v.Step(p); r.Change != nil {
			n.changed(p, r.Change)
		}
		n.tooLate = v.Chain.Head().N == 0
	}
	return true
}

// skipped notes that entries are missing just before the next. A founding packet after
// that is a copy, and what first followed it may be gone.
func (n *Node) skipped() {
	n.tooLate = n.tooLate || n.view.Observer() && n.view.Chain.Head().N == 0
}

// takeAlarm takes the two statements of a member's alarm as evidence.
func (n *Node) takeAlarm(p *wire.Packet) {
	var body view.Body
	if wire.Decode(p.Body, body.Layout(p.Kind)) == nil && body.Conflict != nil {
		n.prove(p.Statement(), *body.Conflict)
	}
}

// prove keeps two members' statements if they are this era's first proof of a
// fork. A watcher's own word proves nothing to anyone.
func (n *Node) prove(ours, theirs wire.Statement) {
	a, b := n.view.Member(ours.Sender), n.view.Member(theirs.Sender)
	if n.proved() || a == nil || b == nil || ours.Room != n.Room || !n.sameEra(&ours) {
		return
	}
	e := chain.Evidence{A: chain.Testimony{Name: a.Name, Key: a.Key, Statement: ours}, B: chain.Testimony{Name: b.Name, Key: b.Key, Statement: theirs}}
	if _, position, err := e.Check(); err == nil && position != 0 {
		n.proof, n.dirty = &e, n.dirty|progressSection
	}
}

func (n *Node) proved() bool { return n.proof != nil && n.sameEra(&n.proof.A.Statement) }

// corroborate looks for evidence that a newly judged entry of the board is part of.
func (n *Node) corroborate(p *pin) {
	if fork := n.view.Fork; fork != nil && p.finding == agrees {
		n.prove(p.Statement, fork.Theirs.Statement)
	}
	for _, other := range n.board.pins {
		switch {
		case p.finding == agrees && other.finding == differs:
			n.prove(p.Statement, other.Statement)
		case p.finding == differs && other.finding == agrees:
			n.prove(other.Statement, p.Statement)
		}
	}
	if p.finding == differs && !n.bygone(&p.Statement) {
		n.proveFromJournal(p.Statement)
	}
}

// corroborateFork looks once for a member on our side of a new fork.
func (n *Node) corroborateFork() {
	if fork := n.view.Fork; fork != nil && fork != n.searched {
		n.searched = fork
		n.proveFromJournal(fork.Theirs.Statement)
	}
}

func (n *Node) proveFromJournal(theirs wire.Statement) {
	for _, at := range n.disputed(&theirs) {
		if n.proved() {
			return
		}
		if ours, found := n.nearestClaim(at); found {
			n.prove(ours, theirs)
		}
	}
}

// vouchable returns the longest chain that we can show a signature for: a
// member's own head, or the furthest that a watcher has seen acked.
func (n *Node) vouchable() wire.Claim {
	v := n.view
	if !v.Observer() {
		return v.Chain.Head()
	}
	var furthest wire.Position
	for _, m := range v.Roster.Members() {
		furthest = max(furthest, wire.Position(v.Acks.Acked(m.UID, 0)))
	}
	hash, known := v.Chain.Hash(furthest)
	if !known {
		return wire.Claim{}
	}
	return wire.Claim{N: furthest, Hash: hash}
}

// membersWord picks what a watcher posts. Nobody knows its key, so it relays the
// signed headers of members' packets.
func (n *Node) membersWord() (statements []wire.Statement) {
	relay := func(at wire.Position) {
		s, found := n.nearestClaim(at)
		same := func(other wire.Statement) bool { return other.Claim.N == s.Claim.N }
		if found && !slices.ContainsFunc(statements, same) && !n.spokenFor(s.Era, func(other *wire.Statement) bool { return same(*other) }) {
			statements = append(statements, s)
		}
	}
	relay(n.vouchable().N)
	for _, p := range n.unanswered() {
		if positions := n.disputed(&p.Statement); len(positions) > 0 && !n.bygone(&p.Statement) {
			relay(positions[0])
		}
		p.answered = true
	}
	return statements
}

// nearestClaim returns the recorded packet header that vouches for the most of
// our chain up to a position, and no further. Of several it takes the oldest member's.
func (n *Node) nearestClaim(limit wire.Position) (best wire.Statement, found bool) {
	v := n.view
	middle := n.j.First
	if r, held := n.j.At(limit); held {
		middle = r.Seq
	}
	var p wire.Packet
	for seq := max(middle, n.j.First+searchSpan) - searchSpan; seq <= min(middle+2*searchSpan, n.j.Last); seq++ {
		r, _ := n.j.Get(seq)
		if r.Type != journal.TypePacket || r.Life != n.j.Life || p.Parse(r.Packet) != nil || p.Claim.N > limit {
			continue
		}
		better := p.Claim.N > best.Claim.N || p.Claim.N == best.Claim.N && p.Sender < best.Sender
		if m := v.Member(p.Sender); better && m != nil && m.Added() && v.Chain.Check(p.Claim) == chain.Agrees {
			if s := p.Statement(); n.sameEra(&s) {
				best, found = s, true
			}
		}
	}
	return best, found
}
