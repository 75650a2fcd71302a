package audit

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Limits on what an audit holds in memory.
const (
	maxLives    = 256     // anchors and recoveries in one transcript
	maxBranches = 4096    // the same, in all inputs
	maxCells    = 1 << 22 // the sum of the branches' sizes
	maxFormer   = 1 << 16 // members removed in one branch
	maxHeld     = 1 << 18 // messages that wait for delivery
)

var errTooLarge = errors.New("the history has more members, recoveries or undelivered messages than one audit holds; audit fewer or shorter transcripts at once")

// replay runs one transcript through a view. It is that view's Log.
type replay struct {
	*auditor
	header  transcript.Header
	summary Transcript
	genesis wire.PacketID

	lives    int
	view     *view.View
	branch   *branch
	name     string // what a roster first called the key of the last anchor
	messages messages
	deferred deferred
	signers  atomic.Pointer[signers]
}

// replay verifies a transcript, adds its branches, and returns the room's
// fingerprint.
func (a *auditor) replay(ctx context.Context, name string, file *transcript.Reader) (wire.PacketID, error) {
	r := &replay{auditor: a, header: file.Header, summary: Transcript{File: name, Member: file.Header.Member},
		deferred: deferred{senders: map[wire.UID]*unverified{}}}
	if err := file.Records(ctx, r.prepare, r.record); err != nil {
		return r.genesis, err
	}
	if r.view == nil {
		return r.genesis, transcript.Damaged(file.Line, "the transcript has no anchor")
	}
	if err := r.end(); err != nil {
		return r.genesis, err
	}
	switch key := file.Trailer.Key; {
	case r.view.Observer():
		if err := r.watched(file); err != nil {
			return r.genesis, err
		}
	case key != r.view.Owner || r.name == "":
		return r.genesis, transcript.Damaged(file.Line, "the trailer is signed by key %s, which is not the member whose history this is", key.Fingerprint())
	case r.name != r.header.Member:
		return r.genesis, transcript.Damaged(file.Line, "the trailer is signed by %q, and the header says that %q exported this", r.name, r.header.Member)
	}
	r.branch.final = true
	r.summary.Fingerprint, r.summary.Length, r.summary.Head = file.Trailer.Key.Fingerprint(), r.branch.head.N, r.branch.head.Hash
	a.report.Transcripts = append(a.report.Transcripts, r.summary)
	return r.genesis, nil
}

// Hash is part of view.Log.
func (r *replay) Hash(n wire.Position) (wire.ChainHash, bool) { return r.branch.hash(n) }

// ID is part of view.Log.
func (r *replay) ID(slot wire.Slot) (wire.PacketID, bool) {
	if m, ok := r.messages.held[slot]; ok {
		return m.id, true
	}
	return r.branch.streams[slot.Sender].id(slot.Counter)
}

// Record is part of view.Log.
func (r *replay) Record(p *wire.Packet, at wire.Claim) {
	if at.N != 0 {
		r.branch.append(p, at)
		r.branch.note(r.view, p, at.N)
		r.summary.Packets++
	}
	if p.Kind == wire.Message && (at.N == 0 || r.header.Reveal) {
		r.messages.hold(p)
	}
}

func (r *replay) record(rec *transcript.Record) error {
	if rec.Type == journal.TypeAnchor {
		return r.anchor(rec)
	}
	v := r.view
	if v == nil {
		return transcript.Damaged(rec.Line, "the transcript does not begin with an anchor")
	}
	switch rec.Type {
	case journal.TypePacket:
		return r.packet(rec)
	case journal.TypeMessage:
		return r.revealed(rec)
	case journal.TypeWitness:
		if v.Signer(rec.Witness) == 0 {
			return transcript.Damaged(rec.Line, "this claim is not signed by a member")
		}
		v.Witness(*rec.Witness)
	case journal.TypeGap:
		v.Gap()
	case journal.TypePause:
		v.Pause()
	case journal.TypeResume:
		v.Resume()
	case journal.TypeRollback:
		v.Rollback(rec.Position)
	case journal.TypeCaught:
		if _, _, err := rec.Caught.Check(); err != nil {
			return transcript.Damaged(rec.Line, "this evidence fails: %v", err)
		}
		if v.Catch(*rec.Caught) {
			r.exhibit(*rec.Caught, rec.Line)
		}
	}
	return nil
}

func (r *replay) anchor(rec *transcript.Record) error {
	v, err := view.FromAnchor(r.header.Room, rec.Owner, *rec.Anchor, r)
	if err != nil {
		return transcript.Damaged(rec.Line, "%v", err)
	}
	if r.view == nil {
		r.summary.Anchor = v.Chain.Anchor().N
	} else if err := r.end(); err != nil {
		return err
	}
	r.name = ""
	if err := r.begin(v, rec.Line); err != nil {
		return err
	}
	for _, last := range rec.Anchor.Delivered {
		if r.branch.streams[last.Sender] != nil {
			return transcript.Damaged(rec.Line, "the anchor is malformed")
		}
		r.branch.delivered(wire.Parent{Sender: last.Sender, Counter: last.Counter, ID: last.ID})
	}
	return r.rosterChanged(rec.Line)
}

func (r *replay) begin(v *view.View, line int) error {
	if r.lives++; r.lives > maxLives || len(r.branches) == maxBranches {
		return errTooLarge
	}
	r.view, r.messages = v, newMessages()
	r.branch = &branch{file: r.summary.File, line: line, exporter: r.header.Member, era: v.Roster.Era(),
		anchor: v.Chain.Anchor(), head: v.Chain.Anchor(), origin: v.Roster.Origin(), doubts: doubts{first: v.Overruled}, links: column{spill: &r.spill},
		tenures: map[wire.UID]tenure{}, streams: map[wire.UID]*stream{}, heardOf: map[wire.UID]wire.Counter{}, borrowed: map[debtor]index{}}
	return nil
}

// end verifies what the branch still relies on, and sums it up.
func (r *replay) end() error {
	v, b := r.view, r.branch
	if m := v.Member(v.Self); m != nil && m.Key == v.Owner && r.name == "" {
		r.name = m.Name
	}
	b.outcome = newOutcome(v)
	b.close(v)
	r.branches, r.latest = append(r.branches, b), max(r.latest, b.era)
	r.cells += b.size()
	if r.cells > maxCells {
		return errTooLarge
	}
	return r.deferred.verify()
}

// lazy reports whether a packet's signature can wait for a later packet to cover
// it. No claim covers the acks of unchained messages, or what settles a doubt.
func (r *replay) lazy(kind wire.Kind, chained bool) bool {
	return !r.opts.EverySignature && (kind == wire.Message || kind == wire.Ack && chained)
}

func (r *replay) packet(rec *transcript.Record) error {
	v, p := r.view, &rec.Parsed
	chained := v.Chained()
	v.Lazy = r.lazy(p.Kind, chained) && v.Doubt == 0
	result := v.Step(p)
	sender := v.Roster.Member(p.Sender)
	var position wire.Position
	switch {
	case result.Recovery != nil:
		position = result.Recovery.View.Chain.Head().N
	case result.Fate == view.Chained:
		position = v.Chain.Head().N
	case result.Fate == view.Junk && sender != nil && !p.Verify(sender.Key):
		return forged(rec.Line, p)
	case result.Fate == view.Junk || result.Fate == view.Duplicate:
		return transcript.Damaged(rec.Line, "no member would have taken this %s packet here: it is forged, repeated or out of place", p.Kind)
	}
	if position != rec.Position {
		return transcript.Damaged(rec.Line, "the line puts its packet at %s, and it belongs at %s", place(rec.Position), place(position))
	}
	if v.Lazy && sender != nil {
		if err := r.deferred.add(rec, sender.Key, wire.Position(v.Acks.Acked(p.Sender, 0))); err != nil {
			return err
		}
	}
	if !chained || r.header.Reveal {
		if r.deliver(p, result.Delivered); len(r.messages.held) > maxHeld {
			return errTooLarge
		}
	}
	if result.Recovery != nil {
		if err := r.restart(rec, result.Recovery); err != nil {
			return err
		}
	}
	if c := result.Change; c != nil {
		r.describe(c)
		r.branch.track(c)
		if c.Kind == wire.Invite && c.Rejected == "" {
			r.checkInvite(p)
		}
		for _, m := range c.Removed {
			maps.DeleteFunc(r.messages.held, func(slot wire.Slot, _ message) bool { return slot.Sender == m.UID })
		}
		aboutMembers := c.Target != 0 || len(c.Added)+len(c.Removed) > 0
		if accepted := c.Rejected == ""; accepted && aboutMembers || result.Recovery != nil {
			return r.rosterChanged(rec.Line)
		}
	}
	return nil
}

func place(n wire.Position) string {
	if n == 0 {
		return "no position"
	}
	return fmt.Sprintf("position %d", n)
}

func (r *replay) rosterChanged(line int) error {
	v, b := r.view, r.branch
	if r.genesis == (wire.PacketID{}) {
		r.genesis = v.Roster.Genesis()
	}
	switch {
	case v.Chain.Head().N > 0 && v.Roster.Genesis() != r.genesis:
		return transcript.Damaged(line, "the transcript goes on in another room")
	case len(v.Former) > maxFormer:
		return errTooLarge
	}
	if mark := markRoster(v); len(b.rosters) == 0 || mark.digest != b.rosters[len(b.rosters)-1].digest {
		b.rosters = append(b.rosters, mark)
		r.publishSigners()
	}
	return nil
}

// signers is the roster's keys as of some recent line. It only saves work: the
// view checks any packet that it guessed wrong about, or missed.
type signers struct {
	era     wire.Era
	chained bool
	keys    map[wire.UID]wire.Key
}

func (r *replay) publishSigners() {
	s := &signers{r.view.Roster.Era(), r.view.Chained(), map[wire.UID]wire.Key{}}
	for _, m := range r.view.Roster.Members() {
		s.keys[m.UID] = m.Key
	}
	r.signers.Store(s)
}

// prepare verifies, as one batch, the packets that the view will not skip. It
// runs on many goroutines.
func (r *replay) prepare(packets []*wire.Packet) {
	s := r.signers.Load()
	var batch []*wire.Packet
	var keys []wire.Key
	for _, p := range packets {
		if s == nil || p.Era != s.era || r.lazy(p.Kind, s.chained) {
			continue
		}
		if key, known := s.keys[p.Sender]; known {
			batch, keys = append(batch, p), append(keys, key)
		}
	}
	wire.VerifyBatch(batch, keys)
}
