package audit

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// branch is one exporter's chain from an anchor or a recovery, to the next or to
// the end of its transcript. It keeps only what comparing needs.
type branch struct {
	file      string
	line      int // where it begins
	exporter  string
	final     bool // its transcript ends with it
	recovered bool // a recovery ended it

	era          wire.Era
	origin       wire.Origin
	anchor, head wire.Claim
	links        column // from the position after the anchor
	rosters      []rosterMark
	tenures      map[wire.UID]tenure
	lastMessage  wire.Position
	falseInvite  wire.Position // the last invite that misstates the roster, or 0
	doubts
	// restarted is the branch that a Restart kept, if that is how this one began.
	restarted *restart
	// kept says that it agrees with the branch that the next recovery kept, and
	// overran that it is longer than that branch.
	kept, overran bool
	// astray says that it is of an earlier era, is the last that is known of its
	// exporter, and was not kept.
	astray bool

	// For a room that does not chain messages: those delivered from each sender,
	// and the last that any packet named.
	streams map[wire.UID]*stream
	heardOf map[wire.UID]wire.Counter

	outcome
	// agrees holds the branches that overlap it and do not differ. borrowed and
	// gone are the acks and the departures that only those show.
	agrees   []*branch
	borrowed map[debtor]acks.Index
	gone     map[wire.UID]bool
}

// tenure is where a member was added and where it departed, or 0 for what the
// branch does not show.
type tenure struct{ added, departed wire.Position }

// outcome is how a view ended.
type outcome struct {
	owner                  wire.Key
	self                   wire.UID
	added                  bool
	epoch                  wire.Epoch
	seats                  []seat // by UID
	acks                   *acks.Tracker
	parted                 wire.Position // of the exporter's intend-to-part, if it went on to leave
	fork                   *view.Fork
	hole, lost             wire.Position // hole is a doubt too, in protocol 1
	waiting                []wire.Statement
	ends                   []view.LooseEnd
	unconfirmed, dismissed []string
}

// seat is a present or former member.
type seat struct {
	uid     wire.UID
	name    string
	key     wire.Key
	since   wire.Epoch // 0 if it was never added
	present bool       // it is in the roster, and has not said that it left
	removed bool
}

func newOutcome(v *view.View) outcome {
	o := outcome{owner: v.Owner, self: v.Self, added: v.Since != 0, epoch: v.Roster.Epoch(), acks: v.Acks, fork: v.Fork, hole: cmp.Or(v.Doubt, v.Hole),
		lost: v.Lost, waiting: v.Chain.Waiting(), ends: v.LooseEnds(), unconfirmed: v.Unconfirmed, dismissed: v.Dismissed}
	for _, m := range slices.Concat(v.Former, v.Roster.Members()) {
		removed := v.Roster.Member(m.UID) == nil
		o.seats = append(o.seats, seat{m.UID, m.Name, m.Key, m.Since, !removed && m.Going != membership.Left, removed})
	}
	slices.SortFunc(o.seats, func(a, b seat) int { return cmp.Compare(a.uid, b.uid) })
	if self := v.Roster.Member(v.Self); self == nil || self.Going != 0 {
		o.parted = v.Parted
	}
	return o
}

// seat returns the zero seat for a UID that the branch does not know.
func (o *outcome) seat(uid wire.UID) seat {
	if i, found := slices.BinarySearchFunc(o.seats, uid, func(s seat, uid wire.UID) int { return cmp.Compare(s.uid, uid) }); found {
		return o.seats[i]
	}
	return seat{}
}

// link describes a chained packet.
type link struct {
	id     [24]byte // the start of its pId
	sender wire.UID
	kind   wire.Kind
}

func (b *branch) append(p *wire.Packet, at wire.Claim) {
	entry := b.links.grow()
	copy(entry, at.Hash[:])
	copy(entry[32:56], p.ID[:])
	binary.LittleEndian.PutUint32(entry[56:], uint32(p.Sender))
	entry[60] = byte(p.Kind)
	b.head = at
	if p.Kind == wire.Message {
		b.lastMessage = at.N
	}
}

// size measures what a branch holds besides its packets, in ack counters. A
// stream costs a page however short it is.
func (b *branch) size() int {
	return len(b.seats)*(1+len(b.streams)) + 64*len(b.streams) + len(b.unconfirmed)
}

// holds reports whether the branch has the packet at position n.
func (b *branch) holds(n wire.Position) bool { return n > b.anchor.N && n <= b.head.N }

// link returns a packet that the branch holds.
func (b *branch) link(n wire.Position) link {
	entry := b.links.at(uint64(n - b.anchor.N - 1))
	return link{[24]byte(entry[32:]), wire.UID(binary.LittleEndian.Uint32(entry[56:])), wire.Kind(entry[60])}
}

// hash returns the chain hash at position n, or zeros if the branch has none.
func (b *branch) hash(n wire.Position) (wire.ChainHash, bool) {
	switch {
	case b.holds(n):
		return wire.ChainHash(b.links.at(uint64(n - b.anchor.N - 1))), true
	case n == b.anchor.N && n > 0:
		return b.anchor.Hash, true
	}
	return wire.ChainHash{}, false
}

// rosterMark is a digest of who was in the room at the end of a chain.
type rosterMark struct {
	at     wire.Claim
	digest [32]byte
}

func markRoster(v *view.View) rosterMark {
	return rosterMark{v.Chain.Head(), blake3.Sum256(wire.Encode(func(c *wire.Codec) {
		order, members := v.Roster.Policy().Order, v.Roster.Members()
		wire.String(c, &order, wire.Unbounded)
		wire.Slice(c, &members, wire.Unbounded, func(m *membership.Member, c *wire.Codec) {
			wire.Uint(c, &m.UID)
			wire.String(c, &m.Name, wire.MaxName)
			c.Fixed(m.Key[:])
			wire.Uint(c, &m.Since)
			wire.Uint(c, &m.Going)
		})
	}))}
}

// markSnapshot returns the zero mark for a snapshot that is malformed.
func markSnapshot(snapshot []byte) rosterMark {
	v, err := view.FromAnchor(wire.RoomID{}, wire.Key{}, view.Anchor{Snapshot: snapshot}, nil)
	if err != nil {
		return rosterMark{}
	}
	return markRoster(v)
}

// roster returns the digest at position n, or zeros if the branch has none.
func (b *branch) roster(n wire.Position) (digest [32]byte) {
	after, _ := slices.BinarySearchFunc(b.rosters, n+1, func(m rosterMark, n wire.Position) int { return cmp.Compare(m.at.N, n) })
	if after > 0 {
		digest = b.rosters[after-1].digest
	}
	return digest
}

// stream holds the pIds of one sender's unchained messages, without a gap.
type stream struct {
	first wire.Counter
	ids   column
}

func (b *branch) delivered(m wire.Parent) {
	s := b.streams[m.Sender]
	if s == nil {
		s = &stream{m.Counter, column{spill: b.links.spill}}
		b.streams[m.Sender] = s
	}
	entry := s.ids.grow()
	copy(entry, m.ID[:])
	binary.LittleEndian.PutUint64(entry[32:], uint64(m.Epoch))
	binary.LittleEndian.PutUint64(entry[40:], uint64(b.head.N))
}

// epoch returns that of the stream's i-th message, or 0 if it is only named.
func (s *stream) epoch(i int) wire.Epoch {
	return wire.Epoch(binary.LittleEndian.Uint64(s.ids.at(uint64(i))[32:]))
}

// head returns the chain's length when the stream's i-th message was delivered.
func (s *stream) head(i int) wire.Position {
	return wire.Position(binary.LittleEndian.Uint64(s.ids.at(uint64(i))[40:]))
}

// last returns 0 for a nil stream.
func (s *stream) last() wire.Counter {
	if s == nil {
		return 0
	}
	return s.first + wire.Counter(s.ids.len) - 1
}

func (s *stream) id(n wire.Counter) (wire.PacketID, bool) {
	if s == nil || n < s.first || n > s.last() {
		return wire.PacketID{}, false
	}
	return wire.PacketID(s.ids.at(uint64(n - s.first))), true
}
