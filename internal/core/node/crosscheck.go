package node

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// AlertCrossCheckDown is the warning for a second server that does not work.
const AlertCrossCheckDown AlertType = "cross_check_down"

var errDiscarded = errors.New("the second server does not keep the claims that it is given; check its limits and permissions")

// outside is what a node keeps for cross-checking and for watching.
type outside struct {
	second    string    // the second server's URL
	downSince time.Time // when it last stopped working, or zero
	board     board

	proof    *chain.Evidence // a watcher's
	searched *view.Fork      // the fork that it has looked for a proof of
	tooLate  bool            // the room's history did not begin with its founding
}

// board is the second server as this connection has shown it. A node posts
// until the board says all that it has to say, so it stores no record of its
// posts, and an idle room is quiet.
type board struct {
	pins    []*pin
	live    bool  // we have read all that it held
	trouble error // why it does not work

	owed     wire.Claim // the board must vouch for our chain up to here
	owing    time.Time  // since when it has lacked something, or zero
	lastPost time.Time  // ours, or the one that spared us ours
	posted   bool       // we have posted since owing
	hurry    bool
}

func (n *Node) codeOutside(c *wire.Codec) {
	if c.Old() {
		return
	}
	observer := n.view.Observer()
	c.Bool(&observer)
	if observer {
		n.view.Owner = wire.Key{}
	}
	wire.String(c, &n.second, wire.Unbounded)
	c.Time(&n.downSince)
	c.Bool(&n.tooLate)
	wire.Optional(c, &n.proof, (*chain.Evidence).Code)
}

// CrossCheck returns the second server's URL, or "".
func (n *Node) CrossCheck() string { return n.second }

// SetCrossCheck remembers the second server's URL.
func (n *Node) SetCrossCheck(url string) {
	if n.second != url {
		n.second, n.downSince, n.dirty = url, time.Time{}, n.dirty|progressSection
	}
}

// BoardTrouble says why the second server does not work, or returns nil.
func (n *Node) BoardTrouble() error { return n.board.trouble }

// BoardClosed says that the connection to the second server has failed. The
// next one reads the board from its oldest entry.
func (n *Node) BoardClosed(now time.Time, err error) {
	n.board.pins, n.board.live = nil, false
	n.BoardStalled(now, err)
}

// BoardStalled says that the second server is keeping us waiting.
func (n *Node) BoardStalled(now time.Time, err error) {
	n.board.trouble = err
	if n.downSince.IsZero() || n.downSince.After(now) {
		n.downSince, n.dirty = now, n.dirty|progressSection
	}
}

// PostNow posts what the board lacks without waiting for our turn.
func (n *Node) PostNow() { n.board.hurry = true }

// BoardRead reports whether all that the board held has been compared, and
// whether it lacks nothing of ours. Call it after Flush.
func (n *Node) BoardRead() (read, complete bool) {
	return n.board.live, n.board.live && n.board.owing.IsZero()
}

// crossCheck compares what is on the board, and posts what is due.
func (n *Node) crossCheck() {
	b, v := &n.board, n.view
	if v.Observer() {
		n.corroborateFork()
	}
	if !v.Judges() || v.Ended() || n.cloned || v.Chain.Head().N == 0 {
		b.pins, b.owing = b.pins[max(0, len(b.pins)-BoardSize):], time.Time{}
		return
	}
	n.judgeBoard()
	if !b.live {
		return
	}
	// In a busy room the head keeps moving, so what is owed is the head of one moment.
	if !b.owing.IsZero() && !n.boardLacks(b.owed) {
		n.boardWorks()
		b.owing, b.lastPost, b.posted = time.Time{}, n.now, false
	}
	if b.owing.IsZero() || v.Chain.Check(b.owed) != chain.Agrees {
		b.owed = n.vouchable()
		if !n.boardLacks(b.owed) {
			n.boardWorks()
			b.owing, b.hurry = time.Time{}, false
			return
		}
		b.owing = n.now
	}
	if b.hurry && !b.posted || n.due(n.turnToPost()) {
		n.post()
	}
}

func (n *Node) boardWorks() {
	n.board.trouble = nil
	if !n.downSince.IsZero() {
		n.downSince, n.dirty = time.Time{}, n.dirty|progressSection
	}
}

func (n *Node) boardLacks(owed wire.Claim) bool {
	return owed.N > 0 && !n.reaches(n.view.Roster.Era(), owed.N) || len(n.unanswered()) > 0
}

// turnToPost keeps posts a quarter of the timeout apart, and lets older members
// go first. A claim and its answer then take three quarters at most.
func (n *Node) turnToPost() time.Time {
	b, gap := &n.board, n.policy().Timeout/4
	if b.lastPost.After(n.now) || b.owing.After(n.now) { // the clock went back
		b.lastPost, b.owing = n.now, n.now
	}
	turn := b.owing
	if !n.live { // we may be about to catch up with what the board has already
		turn = turn.Add(gap)
	}
	if next := b.lastPost.Add(gap); next.After(turn) {
		turn = next
	}
	members := n.view.Roster.Members()
	rank := slices.IndexFunc(members, func(m membership.Member) bool { return m.UID == n.view.Self })
	if n.view.Observer() {
		rank = len(members)
	}
	return turn.Add(acks.Stagger(rank, gap/2))
}

func (n *Node) post() {
	b := &n.board
	if b.posted {
		n.BoardStalled(n.now, cmp.Or(b.trouble, errDiscarded))
	}
	statements := n.ownWord
	if n.view.Observer() {
		statements = n.membersWord
	}
	for _, s := range statements() {
		n.out.Post = append(n.out.Post, wire.Encode(s.Code))
	}
	b.lastPost, b.posted = n.now, true
	n.due(n.turnToPost())
	if len(n.out.Post) == 0 {
		n.boardWorks()
		b.owing, b.posted = time.Time{}, false
	}
}

// ownWord signs our head. A shorter branch cannot check that, so it also signs
// a position at which each unanswered statement differs.
func (n *Node) ownWord() (statements []wire.Statement) {
	var also []wire.Position
	for _, p := range n.unanswered() {
		switch positions := n.disputed(&p.Statement); {
		case !n.bygone(&p.Statement):
			also = append(also, positions[max(0, len(positions)-1):]...)
		case len(statements) == 0: // one to a post, so that they cannot crowd the board
			statements, p.answered = n.lastWord(&p.Statement), true
		}
	}
	if s, err := n.Claim(also...); err == nil {
		statements = append(statements, s)
	}
	return statements
}

// lastWord answers a statement of an era that is over, if we were a member in it: with
// a position at which it differs, or else with the head that we ended on.
func (n *Node) lastWord(theirs *wire.Statement) []wire.Statement {
	v := n.ViewOf(&theirs.Header)
	claim := v.Chain.Head()
	if positions := n.disputed(theirs); len(positions) > 0 {
		claim = wire.Claim{N: slices.Min(positions)}
		claim.Hash, _ = v.Chain.Hash(claim.N)
	}
	s, err := wire.SignNote(n.signer, n.noteHeader(v), []wire.Claim{claim})
	if self := v.Roster.Member(v.Self); err != nil || self == nil || !self.Added() {
		return nil
	}
	return []wire.Statement{s}
}

// outsideAlerts lists what is wrong with cross-checking or watching.
func (n *Node) outsideAlerts() (list []Alert) {
	v := n.view
	standing := func(kind AlertType) bool {
		return slices.ContainsFunc(n.alerts, func(a Alert) bool { return a.Type == kind })
	}
	unfounded := v.Observer() && v.Chain.Head().N == 0
	if unfounded && (n.tooLate || standing(AlertHistoryGap) || n.live && n.due(n.liveSince.Add(foundingWait))) {
		list = append(list, Alert{Type: AlertHistoryGap, Position: 1, raised: true})
	}
	// A failure before this start counts only once the second server has failed again.
	failing := !n.downSince.IsZero() && (n.board.trouble != nil || standing(AlertCrossCheckDown))
	if failing && v.Judges() && !v.Ended() && v.Chain.Head().N > 0 && n.due(n.downSince.Add(n.policy().Timeout)) {
		list = append(list, Alert{Type: AlertCrossCheckDown, Since: n.downSince, raised: true})
	}
	return list
}
