package membership

import (
	"crypto/ed25519"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// What follows lets tests write the packets and snapshots that no honest member would.

const (
	MaxOffer     = maxOffer
	MaxInvites   = maxInvites
	StandbysKept = standbysKept
)

// PI is the body of a pI.
type PI struct {
	Previous wire.PacketID
	Op       Op
	Target   wire.UID
	Standby  []byte
	Broken   wire.Epoch
	Dropped  []wire.UID
	Check    [16]byte
	Payload  []byte
	Others   uint32
}

func ReadPI(d Draft) PI {
	var b initialBody
	if err := wire.Decode(d.Body, b.code); err != nil {
		panic(err)
	}
	return PI{b.previous, b.op, b.target, b.standby, b.broken, b.dropped, b.check, b.payload, b.others}
}

func (p PI) Draft() Draft {
	b := initialBody{p.Previous, p.Op, p.Target, p.Others, p.Standby, p.Broken, keying{p.Dropped, p.Check, p.Payload}}
	return Draft{Kind: wire.Initial, Body: wire.Encode(b.code)}
}

func PF(initial wire.PacketID, outcome Outcome) Draft {
	return Draft{Kind: wire.Final, Body: wire.Encode((&finalBody{initial: initial, outcome: outcome}).code)}
}

// JoinRequest returns a Join for key, whose proof prover signs.
func JoinRequest(invite ed25519.PrivateKey, name string, key wire.Key, prover ed25519.PrivateKey, offer []byte) Draft {
	b := joinBody{invite: wire.PublicKey(invite), name: name, key: key, offer: offer, standby: offer}
	b.proof = wire.Signature(ed25519.Sign(prover, b.proven()))
	return Draft{Kind: wire.Join, Body: wire.Encode(b.code), Signer: invite}
}

func RestartKeys(dropped ...wire.UID) []byte { return wire.Encode((&keying{dropped: dropped}).code) }

func (s Secret) Check() [16]byte { return s.check() }

func (r *Roster) LastFinal() wire.PacketID { return r.arbiter.lastFinal }
func (r *Roster) OpenPI() wire.PacketID    { return r.arbiter.open }
func (m *Member) Standby() []byte          { return m.standby }
func (a *Actor) Group() Group              { return a.group }

func (r *Roster) SpeakProtocol1() { r.protocol, r.eraProtocol = wire.Protocol1, wire.Protocol1 }

func (r *Roster) UseUpUIDs()   { r.lastUID = maxUID }
func (r *Roster) UseUpEpochs() { r.epoch = maxEpoch }

// Omit leaves a member out, as a lying inviter might.
func (r *Roster) Omit(uid wire.UID) { r.drop(uid, new(Change)) }

// Fill adds pending joiners until the room is full.
func (r *Roster) Fill() {
	for len(r.members) < wire.MaxMembers {
		r.lastUID++
		id := wire.Identify(wire.Encode(func(c *wire.Codec) { wire.Uint(c, &r.lastUID) }))
		r.members = append(r.members, Member{UID: r.lastUID, Name: id.String(), Key: wire.Key(id)})
	}
}

// Encode writes the body of a packet of this kind again.
func (b *Body) Encode(kind wire.Kind) []byte {
	return wire.Encode(map[wire.Kind]func(*wire.Codec){
		wire.Genesis: b.genesis.code, wire.Invite: b.invitation.Code, wire.Join: b.join.code,
		wire.Notice: b.notice.code, wire.Initial: b.initial.code, wire.Final: b.final.code,
	}[kind])
}

// Lies each spoil the roster of busyRoom in one way.
var Lies = map[string]func(r *Roster){
	"UIDs out of order":         func(r *Roster) { r.members[0], r.members[1] = r.members[1], r.members[0] },
	"UID 0":                     func(r *Roster) { r.members[0].UID = 0 },
	"UID not yet given":         func(r *Roster) { r.lastUID-- },
	"UIDs about to wrap":        func(r *Roster) { r.lastUID = 1<<32 - 1 },
	"epoch about to wrap":       func(r *Roster) { r.epoch = 1<<64 - 1 },
	"open add in last epoch":    func(r *Roster) { r.epoch = maxEpoch },
	"no group":                  func(r *Roster) { r.groupEpoch = 0 },
	"group from the future":     func(r *Roster) { r.groupEpoch = r.epoch + 1 },
	"member from the future":    func(r *Roster) { r.members[1].Since = r.epoch + 1 },
	"one name twice":            func(r *Roster) { r.members[1].Name = r.members[0].Name },
	"one key twice":             func(r *Roster) { r.members[1].Key = r.members[0].Key },
	"no name":                   func(r *Roster) { r.members[1].Name = "" },
	"going for no reason":       func(r *Roster) { r.members[2].Going = Away },
	"going, never removed":      func(r *Roster) { r.removes = nil },
	"removed twice":             func(r *Roster) { r.removes = append(r.removes, r.removes[0]) },
	"removal of one that stays": func(r *Roster) { r.removes[0] = 1 },
	"removal of a stranger":     func(r *Roster) { r.removes = append(r.removes, 99) },
	"joiner away":               func(r *Roster) { r.members[3].Away = true },
	"joiner going":              func(r *Roster) { r.members[3].Going, r.removes = Left, append(r.removes, 4) },
	"adding a member":           func(r *Roster) { r.adding.last = 2 },
	"adding a future joiner":    func(r *Roster) { r.adding.last = 5 },
	"two turns":                 func(r *Roster) { r.turns = append(r.turns, r.turns[0]) },
	"a stranger's turn":         func(r *Roster) { r.turns[0].member = 99 },
	"a turn to add":             func(r *Roster) { r.turns[0].op = OpAdd },
	"long key package":          func(r *Roster) { r.members[0].standby = make([]byte, maxOffer+1) },
	"too many invites":          func(r *Roster) { r.invites = make([]invite, maxInvites+1) },
	"an invite used too often":  func(r *Roster) { r.invites[0].uses = make([]use, 1) },
	"bad title":                 func(r *Roster) { r.policy.Title = "\xff" },
	"bad policy":                func(r *Roster) { r.policy.Timeout = r.policy.Grace },
}
