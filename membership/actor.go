package membership

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// standbysKept is how many standby secrets a member keeps. A recovery may go
// back to a branch that lacks its latest rekeys.
const standbysKept = 3

// errNoSecret is nobody's fault: the branch that a recovery kept can hold a key
// package of ours whose secret we have dropped.
var errNoSecret = errors.New("the secret for this epoch is gone")

// standby is the key package by which a new group takes us in, and its secret.
type standby struct{ offer, secret []byte }

func (s *standby) code(c *wire.Codec) {
	c.Bytes(&s.offer, maxOffer)
	c.Bytes(&s.secret, wire.Unbounded)
}

func (a *Actor) newStandby() (s standby, err error) {
	s.offer, s.secret, err = a.keys.Offer()
	return s, err
}

// staged is an operation of ours that the chain has yet to complete.
type staged struct {
	next    Group
	commit  []byte  // add: the pF's payload
	standby standby // rekey or reset: the next one
	rekeys  uint64  // rekey or reset: the requests that it serves
}

// Actor is one member's private side of the protocol.
type Actor struct {
	keys   Keys
	signer ed25519.PrivateKey
	name   string

	ticket   []byte    // until we have asked to join: the invite's secret
	joining  []byte    // until we are added: the secret of our key package
	welcome  []byte    // of the open operation, if it adds us
	standbys []standby // newest first
	group    Group     // nil until added, and after a commit that we could not follow
	blamed   wire.UID  // that commit's author, or 0 if the fault may be ours
	staged   staged
	restart  staged // our Restart's group, which may race our own pI

	// A joiner has only its inviter's word for the roster, until another
	// member's group matches it. If one does not, the joiner is misled, and
	// leaves: it and the others would reset each other's groups for ever.
	vouched, misled bool

	rekeysAsked, rekeysDone uint64

	refusedBy wire.UID
	refusal   Refusal
}

// NewActor returns a member that has yet to Found a room or Accept an invite,
// or whose state is about to be decoded.
func NewActor(keys Keys, signer ed25519.PrivateKey, name string) *Actor {
	return &Actor{keys: keys, signer: signer, name: name}
}

// Found returns the packet that creates a room.
func (a *Actor) Found(policy Policy) (Draft, error) {
	s, err := a.newStandby()
	if err != nil {
		return Draft{}, err
	}
	a.standbys = []standby{s}
	a.staged.next, _, _, err = a.keys.Found(nil)
	body := genesisBody{policy, a.name, wire.PublicKey(a.signer), s.offer}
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
		if c.Notice == Refuse && len(c.Removed) == 1 && c.Removed[0].Key == wire.PublicKey(a.signer) {
			a.refusedBy, a.refusal = c.By, c.refusal
		}
		return
	}
	if self.Added() {
		a.ticket = nil // until then, a recovery may lose our Join
	}
	switch {
	case c.Notice == Readmit && c.Target == self.UID:
		a.joining = a.standbySecret(self)
	case c.Rejected != "":
		if c.Kind == wire.Initial && c.By == self.UID {
			a.staged = staged{}
		}
	case c.Kind == wire.Initial && c.Op == OpAdd && slices.Contains(c.Targets, self.UID):
		a.welcome = c.keying.payload
	case c.Outcome != 0:
		if self.Added() && c.NewEpoch() {
			a.enter(r, c, self)
		} else if c.Kind == wire.Restart { // it may go back to before we were added
			a.group, a.joining = nil, a.standbySecret(self)
		}
		// Whatever else we had staged was on an earlier pF, and has lost.
		a.welcome, a.staged = nil, staged{}
		if c.Kind == wire.Restart {
			a.restart = staged{}
		}
	}
}

// enter moves to the epoch that c began. If that fails, whatever the reason,
// we are left without keys, and Next proposes a new group.
func (a *Actor) enter(r *Roster, c *Change, self *Member) {
	if a.group == nil && c.Op != OpReset && self.Since != r.epoch {
		return
	}
	g, err := a.derive(c, self)
	a.group, a.blamed, a.joining, a.misled = nil, 0, nil, false
	switch {
	case errors.Is(err, errNoSecret):
	case err != nil || c.Kind != wire.Genesis && g.Secret().check() != c.keying.check:
		a.blamed = c.By
	case !r.matches(g):
		a.blamed, a.misled = c.By, !a.vouched
	default:
		a.group = g
		a.vouched = a.vouched || c.Kind == wire.Genesis || c.By != self.UID
	}
}

func (a *Actor) derive(c *Change, self *Member) (Group, error) {
	switch {
	case c.By == self.UID:
		s := a.staged
		if c.Kind == wire.Restart {
			s = a.restart
		}
		if s.standby.offer != nil {
			a.standbys = append([]standby{s.standby}, a.standbys[:min(len(a.standbys), standbysKept-1)]...)
			a.rekeysDone = max(a.rekeysDone, s.rekeys)
		}
		if s.next != nil {
			return s.next, nil
		}
	case c.Op == OpAdd && slices.Contains(c.Targets, self.UID):
		if a.joining != nil {
			return a.keys.Enter(a.welcome, a.joining)
		}
	case c.Op == OpReset:
		if secret := a.standbySecret(self); secret != nil {
			return a.keys.Enter(c.keying.payload, secret)
		}
	case a.group != nil:
		return a.group.Apply(c.keying.payload)
	}
	return nil, errNoSecret
}

// standbySecret returns the secret of the standby that the roster has for us, or nil.
func (a *Actor) standbySecret(self *Member) []byte {
	for _, s := range a.standbys {
		if bytes.Equal(s.offer, self.standby) {
			return s.secret
		}
	}
	return nil
}

// Code encodes or decodes the actor, secrets included.
func (a *Actor) Code(c *wire.Codec) {
	blob := func(b *[]byte, c *wire.Codec) { c.Bytes(b, wire.Unbounded) }
	blob(&a.ticket, c)
	blob(&a.joining, c)
	blob(&a.welcome, c)
	wire.Slice(c, &a.standbys, standbysKept, (*standby).code)
	a.codeGroup(c, &a.group)
	wire.Uint(c, &a.blamed)
	c.Bool(&a.vouched)
	c.Bool(&a.misled)
	for _, s := range []*staged{&a.staged, &a.restart} {
		a.codeGroup(c, &s.next)
		blob(&s.commit, c)
		s.standby.code(c)
		wire.Uint(c, &s.rekeys)
	}
	wire.Uint(c, &a.rekeysAsked)
	wire.Uint(c, &a.rekeysDone)
	if !c.Old() {
		wire.Uint(c, &a.refusedBy)
		a.refusal.code(c)
	}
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
