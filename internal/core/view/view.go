// Package view follows a room as one member sees it, from public data alone.
// It decides which packets are interesting, and joins the chain, the roster and
// the acks. The live member, the auditor and the simulator all run it.
package view

import (
	"cmp"
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/names"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// Log keeps what a View has taken in. Giving a new View the recorded packets,
// in order, reproduces the old one.
type Log interface {
	chain.History
	// Record keeps a packet. at is the head after it, or zero if it is unchained.
	Record(p *wire.Packet, at wire.Claim)
	// ID returns the pId of a recorded message. Only rooms whose messages are
	// unchained ask for it.
	ID(slot wire.Slot) (wire.PacketID, bool)
}

// Fork is a signed claim that contradicts our chain.
type Fork struct {
	Position wire.Position // the first known to differ
	Ours     wire.Claim
	Theirs   chain.Testimony // has a claim about Ours.N
	// Halts says that its signer is an added member, so the room cannot go on.
	Halts bool
}

func (f *Fork) code(c *wire.Codec) {
	wire.Uint(c, &f.Position)
	f.Ours.Code(c)
	f.Theirs.Code(c)
	if c.Old() {
		f.Halts = true
	} else {
		c.Bool(&f.Halts)
	}
}

// peer is what we keep for each sender.
type peer struct {
	uid               wire.UID
	control, messages chain.Counters
	loose             wire.Counter // the highest seen
	sealing           wire.Epoch   // it has no message under way from an earlier epoch; once removed, the epoch of that
	queue             acks.Queue
	ahead             []wire.Parent // it has acked these, which we have not delivered
	disputes          bool          // it acked another message than ours under one counter
	laterEra          bool          // it has gone on from a recovery that we never saw
	rival             bool          // it has gone on from another recovery than we have
	leftOut           bool          // the era began without it
	removedAt         wire.Position
	legacyPeer
}

// View is one member's picture of one era of a room. Callers read the exported
// fields and change none but Lazy.
type View struct {
	Room   wire.RoomID
	Owner  wire.Key
	Chain  *chain.Chain
	Roster *membership.Roster
	Acks   *acks.Tracker
	// Former holds the members removed since the anchor.
	Former []membership.Member
	// Self is the owner's UID, once it has one, and Since its first epoch.
	Self  wire.UID
	Since wire.Epoch
	// Parted is the position of the owner's intend-to-part, or 0.
	Parted wire.Position

	Fork *Fork
	// Hole, unless 0, is the first position that the server may have skipped. The
	// view is paused there.
	Hole wire.Position
	legacy
	// Lost, unless 0, is the first position that the server had and has lost.
	Lost wire.Position
	// Caught holds, for a member, two packets that it signed under one counter.
	Caught []chain.Evidence
	// Unconfirmed names members removed before a pruned anchor, who never
	// acknowledged some message.
	Unconfirmed []string
	// Dismissed names the former members whose missing acks count no more.
	Dismissed []string

	// Lazy skips the signatures of messages, acks and read receipts whose claims
	// agree with the chain. An auditor that sets it must check those it relies on.
	Lazy bool

	log       Log
	peers     []*peer  // by rising UID
	latest    wire.Era // the highest that another member has signed for
	holding   int      // messages in all queues
	delivered []Delivery
	book      names.Book
}

// New returns the view of a room that has yet to be founded.
func New(room wire.RoomID, owner wire.Key, log Log) *View {
	return &View{Room: room, Owner: owner, log: log,
		Chain: chain.New(wire.Claim{}, log), Roster: new(membership.Roster), Acks: acks.NewTracker(0)}
}

func (v *View) findPeer(uid wire.UID) (int, bool) {
	if i := int(uid) - 1; i >= 0 && i < len(v.peers) && v.peers[i].uid == uid {
		return i, true
	}
	return slices.BinarySearchFunc(v.peers, uid, func(p *peer, uid wire.UID) int { return cmp.Compare(p.uid, uid) })
}

// peer returns the state of a sender that is, or was, in the roster.
func (v *View) peer(uid wire.UID) *peer {
	i, found := v.findPeer(uid)
	if !found {
		v.peers = slices.Insert(v.peers, i, &peer{uid: uid})
	}
	return v.peers[i]
}

// Member returns a present or former member, or nil.
func (v *View) Member(uid wire.UID) *membership.Member {
	if m := v.Roster.Member(uid); m != nil {
		return m
	}
	if i := slices.IndexFunc(v.Former, func(m membership.Member) bool { return m.UID == uid }); i >= 0 {
		return &v.Former[i]
	}
	return nil
}

// Chained reports whether the room chains its messages.
func (v *View) Chained() bool { return v.Roster.Policy().Order != membership.OrderMembership }

// Chains reports whether the room chains packets of a kind.
func (v *View) Chains(kind wire.Kind) bool {
	return kind < wire.Message || kind == wire.Restart || kind == wire.Message && v.Chained()
}

// Halted reports whether the view takes in nothing more until a recovery.
func (v *View) Halted() bool { return v.Fork != nil && v.Fork.Halts }

// Ended reports whether the owner has been removed or turned down.
func (v *View) Ended() bool {
	return v.Self != 0 && v.Self != Stranger && v.Roster.Member(v.Self) == nil
}

// Delivered names the last message delivered from a sender.
func (v *View) Delivered(sender wire.UID) wire.Parent {
	if i, found := v.findPeer(sender); found {
		return v.peers[i].queue.Last()
	}
	return wire.Parent{}
}

// RemovedAt returns the position at which a former member was removed, or 0.
func (v *View) RemovedAt(uid wire.UID) wire.Position { return v.peer(uid).removedAt }

// Heard returns a number that rises with every new packet from a member.
func (v *View) Heard(uid wire.UID) uint64 {
	p := v.peer(uid)
	return uint64(p.loose + p.control.Floor() + p.queue.Last().Counter)
}

// Heads names the last message delivered from each sender, by rising UID.
func (v *View) Heads() []wire.Parent {
	var heads []wire.Parent
	for _, p := range v.peers {
		if last := p.queue.Last(); last.Epoch > 0 {
			heads = append(heads, last)
		}
	}
	return heads
}

// OldestSealing returns the oldest epoch from which a message may still come.
func (v *View) OldestSealing() wire.Epoch {
	oldest := v.Roster.Epoch()
	for _, m := range v.Roster.Members() {
		if m.Added() {
			p := v.peer(m.UID)
			oldest = min(oldest, max(m.Since, p.sealing, p.queue.Last().Epoch))
		}
	}
	return oldest
}

// Code encodes or decodes all of the view but its Roster, which is large and
// changes seldom. Decode into a New view.
func (v *View) Code(c *wire.Codec) {
	v.Chain.Code(c)
	v.Acks.Code(c)
	codeFormer(c, &v.Former)
	wire.Uint(c, &v.Self)
	wire.Uint(c, &v.Since)
	wire.Uint(c, &v.Parted)
	wire.Optional(c, &v.Fork, (*Fork).code)
	wire.Uint(c, &v.Doubt)
	v.asked.code(c)
	if c.Old() {
		var paused bool
		if c.Bool(&paused); paused {
			v.Pause()
		}
	} else {
		wire.Uint(c, &v.Hole)
		wire.Uint(c, &v.latest)
		codeNames(c, &v.Dismissed)
	}
	wire.Uint(c, &v.Overruled)
	wire.Uint(c, &v.Lost)
	wire.Slice(c, &v.Caught, wire.Unbounded, (*chain.Evidence).Code)
	codeNames(c, &v.Unconfirmed)
	wire.Slice(c, &v.peers, wire.Unbounded, func(slot **peer, c *wire.Codec) {
		if c.Decoding() {
			*slot = new(peer)
		}
		p := *slot
		wire.Uint(c, &p.uid)
		p.control.Code(c)
		p.messages.Code(c)
		wire.Uint(c, &p.loose)
		wire.Uint(c, &p.sealing)
		p.queue.Code(c)
		wire.Slice(c, &p.ahead, wire.MaxMembers, (*wire.Parent).Code)
		c.Bool(&p.disputes)
		c.Bool(&p.laterEra)
		wire.Uint(c, &p.behind)
		c.Bool(&p.vouched)
		if !c.Old() {
			c.Bool(&p.rival)
			c.Bool(&p.leftOut)
			wire.Uint(c, &p.removedAt)
		}
		if c.Decoding() {
			v.holding += len(p.queue.Held())
		}
	})
}

func codeNames(c *wire.Codec, names *[]string) {
	wire.Slice(c, names, wire.Unbounded, func(s *string, c *wire.Codec) { wire.String(c, s, wire.MaxName) })
}

func codeFormer(c *wire.Codec, former *[]membership.Member) {
	wire.Slice(c, former, wire.Unbounded, func(m *membership.Member, c *wire.Codec) {
		wire.Uint(c, &m.UID)
		wire.String(c, &m.Name, wire.MaxName)
		c.Fixed(m.Key[:])
		wire.Uint(c, &m.Since)
		wire.Uint(c, &m.Going)
	})
}
