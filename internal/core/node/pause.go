package node

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// A member never chains across a hole in the server's history. It pauses and asks.
// A member that has more fills it up to its own head (serve.go, fill.go), and it
// then reads on from its question. Packets that it meets twice are duplicates. If
// most members are paused, nobody can say where to read on, and one of them begins
// a new era instead.

// questionID is drawn anew after each hole, so no answer to it is older than that.
type questionID [16]byte

// question is what a paused member has asked.
type question struct {
	id questionID
	// echoed is when the server first showed it back, or zero.
	echoed time.Time
	// We read on after this entry: the last of an unbroken run from the question
	// that held no packet for the room. Once one has come, passed is set.
	cursor transport.Cursor
	entry  wire.PacketID
	passed bool
}

func (q *question) code(c *wire.Codec) {
	c.Fixed(q.id[:])
	c.Time(&q.echoed)
	wire.String(c, &q.cursor, wire.Unbounded)
	c.Fixed(q.entry[:])
	c.Bool(&q.passed)
}

// askBody is the body of an Ask. A joiner may not know its UID, so it gives its key.
type askBody struct {
	key      wire.Key
	question questionID
}

func (b *askBody) code(c *wire.Codec) {
	b.key.Code(c)
	c.Fixed(b.question[:])
}

// Paused reports whether the member is at a hole that has yet to be repaired.
func (n *Node) Paused() bool { return n.view.Hole != 0 }

// hole notes that the server may have skipped entries just before the next one.
func (n *Node) hole() {
	if n.view.Chain.Head().N == 0 || n.doubt() {
		return
	}
	// All that we asked, heard or proposed may have had its sequel in the hole.
	n.stopAsking()
	n.askers, n.dirty = nil, n.dirty|askersSection
	n.dropRestart()
	if n.view.Pause() {
		n.j.Append(journal.Record{Type: journal.TypePause})
	}
}

func (n *Node) stopAsking() {
	t := &n.timers
	n.question, n.asking, n.partial, t.offer = question{}, nil, nil, nil
	t.asking, t.filling, t.answered = acks.Backoff{}, time.Time{}, time.Time{}
}

func (n *Node) dropRestart() {
	for _, p := range n.outbox.packets() {
		if p.Kind == wire.Restart {
			n.dequeue(p)
		}
	}
}

// resume ends the pause.
func (n *Node) resume() {
	n.view.Resume()
	n.overtaken = false
	n.liveSince = n.now // we have not been listening, so nobody has been silent
	n.j.Append(journal.Record{Type: journal.TypeResume})
	n.stopAsking()
	n.reopenQuestions()
	n.AckNow()
	n.publishOutbox(len(n.outbox.order))
}

// overhear takes a packet while we are paused. Its claim counts, and no more.
func (n *Node) overhear(p *wire.Packet) {
	n.question.passed = !n.question.echoed.IsZero()
	switch p.Kind {
	case wire.Alarm, wire.Recover:
		n.take(p)
	case wire.Restart:
		n.overhearRestart(p)
	default:
		if n.view.Member(p.Sender) != nil {
			n.witness(p.Statement())
		}
	}
}

// overhearRestart follows a Restart, unless others hold packets that lead up to it.
// It then comes again, after those, in their answer.
func (n *Node) overhearRestart(p *wire.Packet) {
	v := n.view
	pending := n.outbox.bySlot[p.Slot()]
	ours := pending != nil && pending.ID == p.ID
	fillable := v.Roster.Protocol() != wire.Protocol1 && v.Lost != 1 && !v.Observer() && v.Doubt == 0
	if !ours && fillable {
		n.witness(p.Statement())
		if v.Behind(nil) && !v.Halted() {
			if m := v.Roster.Member(p.Sender); m != nil && v.SameEra(&p.Header) && p.Verify(m.Key) {
				n.dropRestart()
				n.timers.asking = acks.Backoff{}
			}
			return
		}
	}
	n.take(p)
	// We signed ours after the last hole, so nothing of its era came before this.
	if ours && n.view != v && n.Paused() {
		n.resume()
	}
}

// repairHeader returns the header of a packet in the repair lane, about a view's head.
func (n *Node) repairHeader(kind wire.Kind, v *view.View) wire.Header {
	h := wire.Header{Protocol: wire.Protocol2, Kind: kind, Room: n.Room, Era: v.Roster.Era(), Origin: v.Roster.Origin(),
		Sender: v.Self, Counter: n.repairs + 1, Epoch: v.Roster.Epoch(), Claim: v.Chain.Head()}
	if h.Sender == 0 {
		h.Sender = view.Stranger
	}
	return h
}

// askWait is how long a member waits for an answer before it asks again.
func (n *Node) askWait() time.Duration { return 2 * max(n.policy().Grace, 100*time.Millisecond) }

// ask sends our question at once, and again while nothing comes of it.
func (n *Node) ask() error {
	t := &n.timers
	if n.asking != nil { // it has yet to come back
		if n.retry(&t.askRetry, n.retryWaits()) {
			n.out.Publish = append(n.out.Publish, n.asking.Raw)
		}
		return nil
	}
	if !n.due(t.filling) {
		return nil
	}
	first := !t.asking.Running()
	if again := n.retry(&t.asking, waits{n.askWait(), 256 * n.policy().Timeout}); !first && !again {
		return nil
	}
	if n.question.id == (questionID{}) {
		if _, err := io.ReadFull(n.cfg.Rand, n.question.id[:]); err != nil {
			return err
		}
	}
	h := n.repairHeader(wire.Ask, n.view)
	if !n.firmClaim(&h) {
		return nil
	}
	if err := n.claimLost(); err != nil {
		return err
	}
	heads := n.causalHeads()
	body := askBody{n.view.Owner, n.question.id}
	var err error
	n.asking, err = n.emit(n.signer, wire.Envelope(h, heads[:min(len(heads), wire.MaxParents)]), wire.Encode(body.code))
	if first {
		t.answered = time.Time{}
	}
	t.askRetry = acks.Backoff{}
	n.retry(&t.askRetry, n.retryWaits())
	return err
}

// alone reports whether our question has stood for a while with no answer.
func (n *Node) alone() bool {
	return !n.timers.answered.IsZero() && n.due(n.timers.answered.Add(n.askWait())) && n.due(n.timers.filling)
}

// repair takes in a packet of the repair lane.
func (n *Node) repair(p *wire.Packet) {
	if p.Room != n.Room || n.view.Chain.Head().N == 0 {
		return
	}
	if p.Sender != n.view.Self {
		n.witness(p.Statement())
	}
	switch p.Kind {
	case wire.Ask:
		n.asked(p)
	case wire.Fill:
		n.filled(p)
	case wire.Preview:
		n.previewed(p)
	}
}

// asked takes in a question: the echo of ours, or another's to answer.
func (n *Node) asked(p *wire.Packet) {
	var body askBody
	if wire.Decode(p.Body, body.code) != nil {
		return
	}
	if body.key != n.view.Owner {
		if v := n.view; v.Halted() && v.SameEra(&p.Header) && v.Roster.ByKey(body.key) != nil && p.Verify(body.key) {
			n.remind(p, true) // our alarm may lie in its hole
		}
		n.enlist(p, body)
		return
	}
	if !n.Paused() || body.question != n.question.id || !p.Verify(body.key) {
		return
	}
	n.question.echoed = cmp.Or(n.question.echoed, n.now)
	if n.asking != nil && n.asking.ID == p.ID {
		n.asking, n.timers.answered = nil, cmp.Or(n.timers.answered, n.now)
	}
}

// lapsed reports whether it falls to us to begin a new era because the members are
// paused: all of them, or most of them, and the rest silent for the timeout.
func (n *Node) lapsed() bool {
	v, policy := n.view, n.policy()
	if !n.Paused() || n.question.echoed.IsZero() || v.Fork != nil || v.Lost == 1 || v.Roster.Protocol() == wire.Protocol1 {
		return false
	}
	leftOut := n.leftOut()
	voters, paused, rank, missing := 0, 0, 0, false
	for _, m := range v.Roster.Members() {
		if !m.Added() || m.Going != 0 || slices.Contains(leftOut, m.UID) {
			continue
		}
		voters++
		if m.UID == v.Self {
			paused++
		} else if a := n.asker(m.Key); a != nil && n.stillPaused(a, m.UID) {
			paused++
			missing = missing || n.lacks(a.ask.Parents)
			if m.UID < v.Self {
				rank++
			}
		}
	}
	// What paused members hold, they pass on first.
	ready := 2*paused > voters && !v.Behind(leftOut) && !n.serving()
	since := n.timers.lapsing.watch(ready, n.now)
	if !ready {
		return false
	}
	if hopeForMore := paused < voters || missing; hopeForMore && !n.due(n.question.echoed.Add(policy.Timeout)) {
		return false
	}
	return n.due(since.Add(acks.Stagger(rank, policy.Grace)))
}

// stillPaused reports whether an asker has neither been answered nor gone on.
func (n *Node) stillPaused(a *asker, uid wire.UID) bool {
	v := n.view
	wentOn := v.SameEra(&a.ask.Header) && v.Chain.Check(a.ask.Claim) == chain.Agrees && wire.Position(v.Acks.Acked(uid, 0)) > a.ask.Claim.N
	return a.state != resumed && !wentOn
}

// lacks reports whether some of these messages are for us, and not yet delivered.
func (n *Node) lacks(heads []wire.Parent) bool {
	return slices.ContainsFunc(heads, func(m wire.Parent) bool {
		return m.Epoch >= n.view.Since && m.Counter > n.view.Delivered(m.Sender).Counter
	})
}
