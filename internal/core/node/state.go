package node

import (
	"crypto/ed25519"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// sections is a set of the parts of the state. Each is written only when it
// has changed, so a message does not cost a copy of the roster or the MLS tree.
type sections uint8

const (
	identitySection sections = 1 << iota
	rosterSection
	keysSection
	askersSection
	unsentSection
	progressSection // written with every commit
	allSections     = identitySection | rosterSection | keysSection | optionalSections | progressSection
	// Format 1 lacks these.
	optionalSections = askersSection | unsentSection
)

type section struct {
	bit  sections
	name string
	code func(*wire.Codec)
}

func (n *Node) sections() []section {
	return []section{
		{identitySection, "identity", n.identity.code},
		{rosterSection, "roster", n.view.Roster.Code},
		{keysSection, "keys", n.actor.Code},
		{askersSection, "askers", n.codeAskers},
		{unsentSection, "unsent", n.unsent.code},
		{progressSection, "progress", func(c *wire.Codec) {
			n.j.Code(c)
			n.view.Code(c)
			n.ring.Code(c)
			n.progress.code(c)
			n.codeOutside(c)
		}},
	}
}

func (n *Node) saveState() {
	for _, s := range n.sections() {
		if s.bit&(n.dirty|progressSection) != 0 {
			n.j.SetState(s.name, s.code)
		}
	}
	n.dirty = 0
}

// Invitation is the invite by which a member came.
type Invitation struct {
	Packet  wire.PacketID
	Key     wire.Key
	Expires time.Time
}

type identity struct {
	Room       wire.RoomID
	Name       string
	Server     string
	Invitation Invitation
	// Recoveries is the lasting mark of each recovery, oldest first.
	Recoveries []Recovery
	// GivenUp says that the member has left without telling the room.
	GivenUp bool
	seed    [ed25519.SeedSize]byte
}

func (id *identity) code(c *wire.Codec) {
	c.Fixed(id.Room[:])
	wire.String(c, &id.Name, wire.MaxName)
	wire.String(c, &id.Server, wire.Unbounded)
	c.Fixed(id.Invitation.Packet[:])
	c.Fixed(id.Invitation.Key[:])
	c.Time(&id.Invitation.Expires)
	wire.Slice(c, &id.Recoveries, wire.Unbounded, (*Recovery).code)
	c.Fixed(id.seed[:])
	if !c.Old() {
		c.Bool(&id.GivenUp)
	}
}

// era is the part of a member's progress that a recovery starts afresh.
type era struct {
	sent        [wire.Lanes]wire.Counter // the last counter used in each lane
	beforeGap   wire.Counter             // the last used in the loose lane when we last met a hole, or may have
	lastSealed  wire.Parent              // our last message
	implied     wire.Position            // the claim of our last packet that is resent until acked
	listed      []wire.Parent            // what our messages have named, by sender
	unreadable  []wire.UID               // senders of messages that we could not open
	partSent    bool
	alarmSent   bool
	haltSent    bool      // the last alarm said that we have halted
	wantRecover bool      // the user asked, and we have yet to call for it
	called      time.Time // when some member last called for a recovery, or zero
	roomMissing bool
	overtaken   bool            // while paused, we have met a sign that the members or keys have changed
	untold      *wire.Statement // our claim of the last era, if its leader may not know that it differs
}

type progress struct {
	era
	// LastMessage is the record of the last message delivered, or 0.
	LastMessage journal.Seq
	readUpTo    journal.Seq
	cursor      transport.Cursor // of the last entry read
	entry       wire.PacketID    // the hash of that entry
	invited     bool             // our invite is in the chain
	leaving     bool
	cloned      bool
	without     []wire.UID    // to leave out of the recovery that we lead
	expel       []wire.Key    // removed by us or on some branch, so never to stay in the room
	gone        []wire.Key    // the latest to be removed in earlier eras
	readmit     []readmission // lost by a recovery, so to add again
	question    question
	repairs     wire.Counter // the last counter used in the repair lane
	rewound     bool         // we are reading again what came while we were paused
	upgraded    []wire.Key   // in protocol 1, the members that can speak 2
	alerts      []Alert
}

func (p *progress) code(c *wire.Codec) {
	for lane := range p.sent {
		wire.Uint(c, &p.sent[lane])
	}
	wire.Uint(c, &p.beforeGap)
	p.lastSealed.Code(c)
	wire.Uint(c, &p.implied)
	wire.Slice(c, &p.listed, wire.Unbounded, (*wire.Parent).Code)
	wire.Uints(c, &p.unreadable, wire.Unbounded)
	for _, flag := range []*bool{&p.partSent, &p.alarmSent, &p.wantRecover, &p.rewound, &p.roomMissing, &p.invited, &p.leaving, &p.cloned} {
		c.Bool(flag)
	}
	wire.Uint(c, &p.LastMessage)
	wire.Uint(c, &p.readUpTo)
	wire.String(c, &p.cursor, wire.Unbounded)
	c.Fixed(p.entry[:])
	wire.Uints(c, &p.without, wire.Unbounded)
	wire.Slice(c, &p.expel, wire.Unbounded, (*wire.Key).Code)
	wire.Slice(c, &p.alerts, wire.Unbounded, (*Alert).code)
	if c.Old() {
		p.rewound = false // format 1 has a call for a recovery there, of unknown age
		return
	}
	c.Bool(&p.haltSent)
	c.Bool(&p.overtaken)
	c.Time(&p.called)
	wire.Optional(c, &p.untold, (*wire.Statement).Code)
	wire.Slice(c, &p.readmit, wire.Unbounded, (*readmission).code)
	wire.Slice(c, &p.gone, wire.Unbounded, (*wire.Key).Code)
	p.question.code(c)
	wire.Uint(c, &p.repairs)
	wire.Slice(c, &p.upgraded, wire.Unbounded, (*wire.Key).Code)
}
