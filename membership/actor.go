package membership

import (
	"crypto/ed25519"
	"errors"

	"github.com/samepage-go/samepage/internal/wire"
)

// standbysKept is how many standby secrets a member keeps. A recovery may go
// back to a branch that lacks its latest rekeys.
const standbysKept = 3

var errNoKeys = errors.New("no keys for this epoch")

// staged is an operation of ours that the chain has yet to complete.
type staged struct {
	next    Group
	commit  []byte // add: the pF's payload
	standby []byte // rekey: the new standby secret
	rekeys  uint64 // rekey: the requests that it serves
}

// Actor is one member's private side of the protocol.
type Actor struct {
	keys   Keys
	signer ed25519.PrivateKey
	name   string

	ticket   []byte   // until we have asked to join: the invite's secret
	joining  []byte   // until we are added: the secret of our key package
	welcome  []byte   // of the open operation, if it adds us
	standbys [][]byte // newest first
	group    Group    // nil until added, and while broken is set
	broken   wire.Epoch
	blamed   wire.UID // the author of the epoch broken
	staged   staged
	restart  staged // our Restart's group, which may race our own pI

	rekeysAsked, rekeysDone uint64
}

// NewActor returns a member that has yet to Found a room or Accept an invite,
// or whose state is about to be decoded.
func NewActor(keys Keys, signer ed25519.PrivateKey, name string) *Actor {
	return &Actor{keys: keys, signer: signer, name: name}
}

// Found returns the packet that creates a room.
func (a *Actor) Found(policy Policy) (Draft, error) {
	offer, secret, err := a.keys.Offer()
	if err != nil {
		return Draft{}, err
	}
	a.standbys = [][]byte{secret}
	a.staged.next, _, _, err = a.keys.Found(nil)
	body := genesisBody{policy, a.name, wire.PublicKey(a.signer), offer}
	return Draft{Kind: wire.Genesis, Body: wire.Encode(body.code)}, err
}

// Accept makes Next ask to join, by the invite with this secret.
func (a *Actor) Accept(invite ed25519.PrivateKey) { a.ticket = invite.Seed() }

// Rekey makes Next propose a rekey until one is accepted. Rekeyed takes the result.
func (a *Actor) Rekey() uint64 {
	a.rekeysAsked++
	return a.rekeysAsked
}

// Rekeyed reports whether a rekey made after this request has been accepted.
func (a *Actor) Rekeyed(request uint64) bool { return a.rekeysDone >= request }

// Secret returns the present epoch's secret, if we hold it.
func (a *Actor) Secret() (Secret, bool) {
	if a.group == nil {
		return Secret{}, false
	}
	return a.group.Secret(), true
}

// Observe follows a change that Apply or Restart has just made to r.
func (a *Actor) Observe(r *Roster, c *Change) {
	self := r.ByKey(wire.PublicKey(a.signer))
	if self == nil {
		a.group, a.welcome, a.staged, a.restart = nil, nil, staged{}, staged{}
		return
	}
	a.ticket = nil
	ours := c.By == self.UID
	switch {
	case c.Kind == wire.Initial && c.Rejected != "" && ours:
		a.staged = staged{}
	case c.Rejected != "":
	case c.Kind == wire.Initial && c.Op == OpAdd && c.Target == self.UID:
		a.welcome = c.keying.payload
	case c.NewEpoch() && self.Added():
		a.enter(r, c, self)
	case c.Kind == wire.Restart: // we are still pending on the branch that was kept
		a.group, a.broken, a.welcome, a.staged, a.restart = nil, 0, nil, staged{}, staged{}
	case c.Outcome != 0:
		a.welcome = nil
		if ours {
			a.staged = staged{}
		}
	}
}

// enter moves to the epoch that c began. If that fails, whatever the reason,
// we are left without keys, and Next proposes a new group.
func (a *Actor) enter(r *Roster, c *Change, self *Member) {
	if a.group == nil && a.broken != 0 && c.Op != OpReset {
		return
	}
	// After a recovery, the fault may be ours: the branch that was kept can
	// hold a key package whose secret we have dropped.
	blameless := c.Kind == wire.Restart || c.Op == OpAdd && c.Target == self.UID && a.joining == nil
	g, err := a.derive(c, self)
	a.group, a.broken, a.blamed, a.welcome, a.joining = g, 0, 0, nil, nil
	if err != nil || c.Kind != wire.Genesis && g.Secret().check() != c.keying.check || !r.matches(g) {
		a.group, a.broken, a.blamed = nil, r.epoch, c.By
		if blameless {
			a.blamed = 0
		}
	}
	if c.Kind == wire.Restart {
		a.staged, a.restart = staged{}, staged{}
	}
}

func (a *Actor) derive(c *Change, self *Member) (Group, error) {
	switch {
	case c.By == self.UID:
		s := a.staged
		if c.Kind == wire.Restart {
			s = a.restart
		}
		a.staged = staged{}
		if c.Op == OpRekey {
			a.standbys = append([][]byte{s.standby}, a.standbys[:min(len(a.standbys), standbysKept-1)]...)
			a.rekeysDone = max(a.rekeysDone, s.rekeys)
		}
		if s.next == nil {
			return nil, errNoKeys
		}
		return s.next, nil
	case c.Op == OpAdd && c.Target == self.UID:
		return a.keys.Enter(a.welcome, a.joining)
	case c.Op == OpReset:
		for _, secret := range a.standbys {
			if g, err := a.keys.Enter(c.keying.payload, secret); err == nil {
				return g, nil
			}
		}
	case a.group != nil:
		return a.group.Apply(c.keying.payload)
	}
	return nil, errNoKeys
}

// Code encodes or decodes the actor, secrets included.
func (a *Actor) Code(c *wire.Codec) {
	blob := func(b *[]byte, c *wire.Codec) { c.Bytes(b, wire.Unbounded) }
	blob(&a.ticket, c)
	blob(&a.joining, c)
	blob(&a.welcome, c)
	wire.Slice(c, &a.standbys, standbysKept, blob)
	a.codeGroup(c, &a.group)
	wire.Uint(c, &a.broken)
	wire.Uint(c, &a.blamed)
	for _, s := range []*staged{&a.staged, &a.restart} {
		a.codeGroup(c, &s.next)
		blob(&s.commit, c)
		blob(&s.standby, c)
		wire.Uint(c, &s.rekeys)
	}
	wire.Uint(c, &a.rekeysAsked)
	wire.Uint(c, &a.rekeysDone)
}

func (a *Actor) codeGroup(c *wire.Codec, g *Group) {
	var data []byte
	if *g != nil && !c.Decoding() {
		data = (*g).Encode()
	}
	c.Bytes(&data, wire.Unbounded)
	if c.Decoding() && data != nil {
		var err error
		*g, err = a.keys.Load(data)
		c.Require(err == nil)
	}
}
