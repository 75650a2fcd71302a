package membership

import (
	"crypto/ed25519"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// maxOffer bounds a key package, of which the roster keeps two for a joiner.
const maxOffer = 512

const maxCursor = 4096

// Op is what a membership operation does.
type Op uint8

// The operations. All but OpAdd are one packet, both pI and pF.
const (
	OpAdd    Op = iota + 1 // the pI is the Welcome, the pF the commit
	OpRemove               // by the committer
	OpRekey                // by any member
	OpReset                // by a member left without keys: a new group for all
)

func (o Op) String() string { return [...]string{"", "add", "remove", "rekey", "reset"}[o] }

// Outcome is how a pF ends an operation.
type Outcome uint8

// The outcomes.
const (
	Complete Outcome = iota + 1
	Fail             // by its author: a joiner left
	Abort            // by the committer: its author is gone
)

func (o Outcome) String() string { return [...]string{"", "complete", "fail", "abort"}[o] }

// Notice is a chained word about presence or removal.
type Notice uint8

// The notices.
const (
	Away   Notice = iota + 1 // the target holds up work and is silent
	Back                     // the sender is not away
	Part                     // the sender intends to leave: ack at once
	Left                     // the sender has left
	Expel                    // the target is to be removed
	Evict                    // the same, for having been silent
	Refuse                   // the committer turns a pending joiner down
	// Protocol 2 adds these, which have no target. Roster.Upgrade, Dismissal,
	// Member.Readmission and Withdrawal.Draft make them.
	Upgrade  // every member can speak protocol 2, so the room does
	Dismiss  // a former member's missing acks count no more
	Readmit  // a member that a recovery lost is a pending joiner again
	Withdraw // a packet of the sender's will never come
)

func (n Notice) String() string {
	return [...]string{"", "away", "back", "part", "left", "remove", "evict", "refuse", "upgrade", "dismiss", "readmit", "withdraw"}[n]
}

// Draft is a packet that a member wants to send.
type Draft struct {
	Kind wire.Kind
	Body []byte
	// Signer is set for a Join, which the invite's key signs.
	Signer ed25519.PrivateKey
}

// Draft returns the notice about target. Back, Part and Left take 0.
func (n Notice) Draft(target wire.UID) Draft {
	return Draft{Kind: wire.Notice, Body: wire.Encode((&noticeBody{notice: n, target: target}).code)}
}

// check is a fingerprint of an epoch's secret. Members that derive another one
// know that they do not share the committer's keys.
type check [16]byte

type genesisBody struct {
	policy  Policy
	name    string
	key     wire.Key
	standby []byte
}

func (b *genesisBody) code(c *wire.Codec) {
	b.policy.code(c)
	codeName(c, &b.name)
	c.Fixed(b.key[:])
	c.Bytes(&b.standby, maxOffer)
	if c.Tail(b.policy.Title != "") {
		b.policy.codeTitle(c)
		c.Require(b.policy.Title != "")
	}
}

// Invitation is the body of an Invite packet.
type Invitation struct {
	Key     wire.Key // the public half of the token's secret
	Issued  time.Time
	Expires time.Time
	// Entry is the hash of what the server held at the token's cursor.
	Entry wire.PacketID
	// Snapshot is the room's public state at the packet's claim: the anchor. It is
	// empty if the token takes its anchor from an earlier Invite.
	Snapshot []byte
}

// Code encodes or decodes the invitation. It passes over what a SharedInvitation adds.
func (b *Invitation) Code(c *wire.Codec) {
	shared := SharedInvitation{Invitation: *b}
	shared.Code(c)
	if c.Decoding() {
		*b = shared.Invitation
	}
}

// SharedInvitation is an Invitation with the fields that need protocol 2.
type SharedInvitation struct {
	Invitation
	// ExtraUses is how many joiners it admits beyond the first.
	ExtraUses uint32
	// Cursor, unless empty, is the token's, so that later tokens can share the anchor.
	Cursor string
}

// Code encodes or decodes the invitation.
func (b *SharedInvitation) Code(c *wire.Codec) {
	c.Fixed(b.Key[:])
	c.Time(&b.Issued)
	c.Time(&b.Expires)
	c.Fixed(b.Entry[:])
	c.Bytes(&b.Snapshot, wire.MaxPacket)
	if c.Tail(b.hasTail()) {
		wire.Uint(c, &b.ExtraUses)
		wire.String(c, &b.Cursor, maxCursor)
		c.Require(b.hasTail() && b.ExtraUses < wire.MaxMembers)
	}
}

func (b *SharedInvitation) hasTail() bool { return b.ExtraUses > 0 || b.Cursor != "" }

type joinBody struct {
	invite  wire.Key
	name    string
	key     wire.Key
	offer   []byte
	standby []byte
	proof   wire.Signature // by key, so that nobody can enrol another's
}

func (b *joinBody) code(c *wire.Codec) {
	b.codeRequest(c)
	c.Fixed(b.proof[:])
}

func (b *joinBody) codeRequest(c *wire.Codec) {
	c.Fixed(b.invite[:])
	codeName(c, &b.name)
	c.Fixed(b.key[:])
	c.Bytes(&b.offer, maxOffer)
	c.Bytes(&b.standby, maxOffer)
}

func (b *joinBody) proven() []byte { return wire.Append([]byte("samepage join v1\x00"), b.codeRequest) }

func (b *joinBody) signedProof() wire.Signed {
	return wire.Signed{Key: b.key, Message: b.proven(), Signature: b.proof[:]}
}

type noticeBody struct {
	notice  Notice
	target  wire.UID
	refusal Refusal
	mending mending
}

func (b *noticeBody) code(c *wire.Codec) {
	wire.Uint(c, &b.notice)
	wire.Uint(c, &b.target)
	if b.notice > Upgrade {
		b.mending.code(b.notice, c)
		c.Require(b.notice <= Withdraw && b.target == 0)
		return
	}
	if c.Tail(b.refusal.Reason != 0) {
		b.refusal.code(c)
		c.Require(b.notice == Refuse && b.refusal.Reason != 0)
	}
	aboutSender := b.notice == Back || b.notice == Part || b.notice == Left
	c.Require(b.notice >= Away && b.notice <= Refuse && aboutSender == (b.target == 0))
}

type initialBody struct {
	previous wire.PacketID // the last accepted pF
	op       Op
	target   wire.UID   // the last to add or remove; in a reset, who is blamed
	others   uint32     // add or remove: how many come before the target
	standby  []byte     // rekey or reset: the author's new standby key package
	broken   wire.Epoch // reset: an epoch whose keys the author lacks
	keying
}

func (b *initialBody) code(c *wire.Codec) {
	c.Fixed(b.previous[:])
	wire.Uint(c, &b.op)
	wire.Uint(c, &b.target)
	c.Bytes(&b.standby, maxOffer)
	wire.Uint(c, &b.broken)
	b.keying.code(c)
	if c.Tail(b.others > 0) {
		wire.Uint(c, &b.others)
		c.Require(b.others > 0 && b.op <= OpRemove)
	}
	c.Require(b.op >= OpAdd && b.op <= OpReset && (b.op != OpRekey || b.target == 0))
}

type finalBody struct {
	initial wire.PacketID
	outcome Outcome
	keying
}

func (b *finalBody) code(c *wire.Codec) {
	c.Fixed(b.initial[:])
	wire.Uint(c, &b.outcome)
	b.keying.code(c)
	c.Require(b.outcome >= Complete && b.outcome <= Abort)
}

// keying is the part of an operation that only Keys understands.
type keying struct {
	dropped []wire.UID // members left out of a new group
	check   check
	payload []byte // a commit or a Welcome
}

func (k *keying) code(c *wire.Codec) {
	wire.Uints(c, &k.dropped, wire.MaxMembers)
	c.Fixed(k.check[:])
	c.Bytes(&k.payload, wire.MaxPacket)
}

// Body is the parsed body of a membership packet.
type Body struct {
	genesis    genesisBody
	invitation SharedInvitation
	join       joinBody
	notice     noticeBody
	initial    initialBody
	final      finalBody
}

// needsProtocol2 reports whether a member that knows only protocol 1 would take the
// body for junk.
func (b *Body) needsProtocol2() bool {
	hasTail := b.genesis.policy.Title != "" || b.invitation.hasTail() || b.notice.refusal.Reason != 0 || b.initial.others > 0
	return hasTail || b.notice.notice > Upgrade
}

// ParseBody reads the body of a packet in the control lane.
func ParseBody(p *wire.Packet) (*Body, error) {
	b := new(Body)
	return b, wire.Decode(p.Body, func(c *wire.Codec) {
		switch p.Kind {
		case wire.Genesis:
			b.genesis.code(c)
		case wire.Invite:
			b.invitation.Code(c)
		case wire.Join:
			b.join.code(c)
		case wire.Notice:
			b.notice.code(c)
		case wire.Initial:
			b.initial.code(c)
		case wire.Final:
			b.final.code(c)
		default:
			c.Require(false)
		}
	})
}
