// Package node is one member of one room, without goroutines, clocks or a
// network. Entries, requests and the time go in. Flush stores what changed in
// one transaction, and only then gives out the packets to send and the events
// to show. The Room and the simulator both drive it.
package node

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"io"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/seal"
	"github.com/samepage-go/samepage/membership"
)

// Config is what a node needs from its surroundings.
type Config struct {
	Keys func(room wire.RoomID, signer ed25519.PrivateKey, name string) membership.Keys
	Rand io.Reader // for signing keys and invite secrets
	// Transient says that the member is online for one errand only.
	Transient bool
	// AnyName makes the member ask for, and admit, names that look like another's,
	// as the first release does. Tests make old rooms with it.
	AnyName bool
	// Protocol1 makes the member found rooms in protocol 1, and keep them there, as
	// one that has not upgraded does. It is for tests too.
	Protocol1 bool
}

// Node is a member. It is for one goroutine. After an error from Flush it is
// unusable, and must be loaded again from its store.
type Node struct {
	cfg    Config
	j      *journal.Journal
	signer ed25519.PrivateKey
	view   *view.View
	actor  *membership.Actor
	ring   seal.Keyring
	outbox outbox
	identity
	progress
	unsent
	outside

	now       time.Time
	wake      time.Time
	live      bool      // caught up with the server
	liveSince time.Time // no timer about a silent member starts earlier
	maxPacket int
	reading   reading
	timers    timers
	dirty     sections
	out       Output
	askers    []asker
	asking    *wire.Packet // our question, until its echo
	partial   []byte       // the start of a packet that is being filled in
	awaited   wire.Counter // our first Ack since the last that came back, or 0
	awake     time.Time    // since when we have been running, and not reading history
	past      *pastLife    // the one read last
}

// timers is what a node forgets when it restarts.
type timers struct {
	ackAt      time.Time                // when to send an explicit ack
	named      map[wire.UID]acks.Index  // how far our packets have acked each stream
	again      map[wire.UID]bool        // streams to ack again
	ackRetry   acks.Backoff             // until our last ack is echoed
	doubting   acks.Backoff             // between questions, in protocol 1
	answers    []view.Answer            // to others' questions, by member
	lastSent   time.Time                // any packet of ours
	heard      map[wire.UID]time.Time   // a fresh packet from each member
	arrived    map[acks.Mark]time.Time  // the marks that lags began at, last tick
	resends    map[wire.UID]*resendPlan // for each member that lags
	lags       []acks.Lag
	stragglers map[wire.UID]bool // heard from in an earlier era, since our last resend to each
	pace       pace
	settled    uint64 // the sum of the settled marks, last tick

	stall      stopwatch[membership.Stall]
	parting    stopwatch[bool]
	recovering stopwatch[bool]
	lapsing    stopwatch[bool]

	asking, askRetry acks.Backoff // between our questions, and until the echo of one
	answered         time.Time    // when our question, or a piece of its answer, last came
	filling          time.Time    // until when we expect the next piece
	unrepaired       bool         // our question has stood for a while with no answer
	offer            *asker       // what we send unasked before our Restart
	hurried          bool         // answer others without waiting for our turn

	alarmed   time.Time
	talkedOn  bool          // someone has since then
	contested wire.Position // where it may differ from us
}

// stopwatch says since when a value has been what it is.
type stopwatch[T comparable] struct {
	value T
	since time.Time
}

func (s *stopwatch[T]) watch(value T, now time.Time) time.Time {
	if value != s.value || s.since.IsZero() {
		s.value, s.since = value, now
	}
	return s.since
}

func newTimers() timers {
	return timers{stragglers: map[wire.UID]bool{}, named: map[wire.UID]acks.Index{}, again: map[wire.UID]bool{},
		heard: map[wire.UID]time.Time{}, resends: map[wire.UID]*resendPlan{}}
}

func blank(kv journal.KV, cfg Config) *Node {
	return &Node{cfg: cfg, j: journal.New(kv), timers: newTimers()}
}

// begin starts a life under a new signing key.
func (n *Node) begin(now time.Time, room wire.RoomID, name string, anchor view.Anchor) error {
	if err := membership.ValidateName(name); err != nil {
		return err
	}
	var seed [ed25519.SeedSize]byte
	if _, err := io.ReadFull(n.cfg.Rand, seed[:]); err != nil {
		return err
	}
	signer := ed25519.NewKeyFromSeed(seed[:])
	v, err := view.FromAnchor(room, wire.PublicKey(signer), anchor, n.j)
	if err != nil {
		return err
	}
	n.setTime(now)
	if n.view != nil {
		n.depart()
		n.endLife(n.view.Chain.Head().N)
	}
	n.Room, n.Name, n.seed, n.signer, n.view, n.GivenUp = room, name, seed, signer, v, false
	n.actor = membership.NewActor(n.cfg.Keys(room, signer, name), signer, name)
	n.askers, n.asking = nil, nil
	n.progress = progress{LastMessage: n.LastMessage, readUpTo: n.LastMessage}
	n.j.Append(journal.Record{Type: journal.TypeAnchor, Owner: v.Owner, Anchor: &anchor})
	n.dirty = allSections
	return nil
}

// Found returns the first member of a new room, in an empty store.
func Found(kv journal.KV, cfg Config, now time.Time, room wire.RoomID, name string, policy membership.Policy) (*Node, error) {
	n := blank(kv, cfg)
	if err := cmp.Or(policy.Validate(), n.begin(now, room, name, view.Anchor{})); err != nil {
		return nil, err
	}
	draft, err := n.actor.Found(policy)
	if err != nil {
		return nil, err
	}
	n.maxPacket = wire.MaxPacket
	_, err = n.emitDraft(draft)
	return n, err
}

// Load returns the member in a store. It reads no history.
func Load(kv journal.KV, cfg Config) (*Node, error) {
	n := blank(kv, cfg)
	if err := n.j.LoadState("identity", n.identity.code); err != nil {
		return nil, err
	}
	n.signer = ed25519.NewKeyFromSeed(n.seed[:])
	n.view = view.New(n.Room, wire.PublicKey(n.signer), n.j)
	n.actor = membership.NewActor(n.cfg.Keys(n.Room, n.signer, n.Name), n.signer, n.Name)
	for _, s := range n.sections()[1:] {
		if s.bit&optionalSections != 0 && !n.j.HasState(s.name) {
			continue
		}
		if err := n.j.LoadState(s.name, s.code); err != nil {
			return nil, err
		}
	}
	packets, err := n.j.Outbox()
	for _, p := range packets {
		n.outbox.add(p)
	}
	n.timers.settled = n.settledSum()
	return n, err
}

// Flush acts on the time and on everything since the last Flush, and commits.
func (n *Node) Flush(now time.Time) (Output, error) {
	n.setTime(now)
	overslept := !n.wake.IsZero() && now.Sub(n.wake) > oversleep
	if n.awake.IsZero() || n.awake.After(now) || overslept {
		n.awake = now
	}
	n.wake = time.Time{}
	if !n.GivenUp {
		n.crossCheck()
		n.review()
	}
	var err error
	if !n.view.Observer() {
		err = n.act()
	}
	if len(n.out.Publish) > 0 && !n.GivenUp {
		n.reconcile(n.conditions()) // to time the echo of what we have just sent
	}
	if n.dirty != 0 || n.j.Dirty() {
		n.saveState()
	}
	if err = errors.Join(err, n.j.Commit()); err != nil {
		return Output{}, err
	}
	out := n.out
	out.Wake, n.out = n.wake, Output{}
	if !n.live {
		out.Publish = nil // it is sent once we have caught up
	}
	return out, nil
}

func (n *Node) setTime(now time.Time) {
	if now.Before(n.now) {
		n.Woke(now)
	}
	n.now, n.j.Now = now, now
}

// Woke says that the clock jumped or the process slept, so that the silence of
// others since then means nothing.
func (n *Node) Woke(now time.Time) {
	old, t := n.timers, &n.timers
	n.timers, n.liveSince = newTimers(), now
	t.named, t.again, t.answers, t.settled = old.named, old.again, old.answers, old.settled
	n.outbox.retry, n.previewing = acks.Backoff{}, acks.Backoff{}
	if n.question.echoed.After(now) {
		n.question.echoed = now
	}
	for i := range n.askers {
		n.askers[i].woke(now)
	}
}

// due reports whether t has come, and otherwise asks to be woken then.
func (n *Node) due(t time.Time) bool {
	if !t.After(n.now) {
		return true
	}
	if n.wake.IsZero() || t.Before(n.wake) {
		n.wake = t
	}
	return false
}

// View returns the member's picture of the room. Do not change it.
func (n *Node) View() *view.View { return n.view }

// Journal returns the store and the extent of the records in it.
func (n *Node) Journal() (journal.KV, journal.Cursor) { return n.j.KV(), n.j.Cursor }

// Signer returns the member's signing key.
func (n *Node) Signer() ed25519.PrivateKey { return n.signer }

// Exporter returns the present epoch's keys, if the member holds them.
func (n *Node) Exporter() (membership.Exporter, bool) { return n.actor.Exporter() }

// Live reports whether the node is connected and has caught up.
func (n *Node) Live() bool { return n.live }

// Lags lists who has yet to acknowledge what, as of the last Flush.
func (n *Node) Lags() []acks.Lag { return n.timers.lags }

// Verdict judges the room.
func (n *Node) Verdict() chain.Verdict {
	verdict := n.view.Verdict()
	if verdict == chain.Consistent && (n.roomMissing || n.cloned || n.reading.mode == scanning || n.stale()) {
		return chain.Unconfirmed
	}
	if n.unmended() != nil {
		return chain.Forked
	}
	return verdict
}

// SetServer remembers the server's address.
func (n *Node) SetServer(url string) {
	if n.Server != url {
		n.Server, n.dirty = url, n.dirty|identitySection
	}
}

func (n *Node) self() *membership.Member { return n.view.Roster.Member(n.view.Self) }

func (n *Node) added() bool { return n.self() != nil && n.self().Added() }

func (n *Node) policy() membership.Policy { return n.view.Roster.Policy() }
