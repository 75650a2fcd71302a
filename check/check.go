// Package check tells an app whether its server shows every member of a group
// the same packets in the same order. The app keeps its own packets, transport
// and encryption. The package does no I/O and reads no clock.
//
// Each member gives its Checker every packet that the server shows it, its own
// too, once and in that order. It sends its Claim to the others by any route,
// and gives theirs to Witness. Claims are not packets. Status gives the verdict.
//
// A Checker is not safe for concurrent use. docs/sidecar.md is the manual, and
// docs/protocol-claims.md specifies claims.
package check

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

type (
	// Position counts a group's packets from 1.
	Position = wire.Position
	// PacketID is the BLAKE3 hash of a packet.
	PacketID = wire.PacketID
)

// DefaultTimeout is the Timeout of a Config that gives none.
const DefaultTimeout = time.Minute

// Config describes one member of one group.
type Config struct {
	Group []byte             // the app's name for the group, the same for all members
	Name  string             // this member's
	Key   ed25519.PrivateKey // signs this member's claims
	// Timeout is how long a packet may go unacknowledged before an alert.
	Timeout time.Duration
	// Anchor, from a member's Checker.Anchor, is where a newcomer starts. It is
	// nil for those who see the group's first packet.
	Anchor []byte
}

// Checker is one member's record of a group's order.
type Checker struct {
	group   wire.RoomID
	key     ed25519.PrivateKey
	timeout time.Duration

	chain   *chain.Chain
	history history
	acks    *acks.Tracker
	arbiter membership.Arbiter
	members []member // by UID, from self on; departed ones stay
	fork    *chain.Evidence
	claimed wire.Position // by our last claim
	unsaid  bool          // there is more to claim than a position
}

// New returns a checker whose only member is cfg.Name.
func New(cfg Config) (*Checker, error) {
	switch {
	case len(cfg.Group) == 0:
		return nil, errors.New("the group has no name; give one that all members share")
	case len(cfg.Key) != ed25519.PrivateKeySize:
		return nil, errors.New("the key is not an Ed25519 private key")
	case cfg.Timeout < 0:
		return nil, errors.New("the timeout is negative")
	}
	c := &Checker{group: wire.AppGroup(cfg.Group), key: cfg.Key, timeout: cmp.Or(cfg.Timeout, DefaultTimeout)}
	c.chain = chain.New(wire.Claim{}, &c.history)
	if cfg.Anchor != nil {
		if err := c.startAt(cfg.Anchor); err != nil {
			return nil, err
		}
	}
	c.history.base = c.head()
	c.acks = acks.NewTracker(c.head())
	if err := c.Add(time.Time{}, cfg.Name, cfg.Key.Public().(ed25519.PublicKey)); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Checker) head() wire.Position { return c.chain.Head().N }

// Packet takes the next packet that the server has shown, and returns its id.
func (c *Checker) Packet(now time.Time, packet []byte) PacketID {
	id := wire.Identify(packet)
	head := c.chain.Append(id)
	c.history.links = append(c.history.links, link{head.Hash, now.UnixNano()})
	c.acks.Chained(head.N)
	for _, s := range c.chain.Reached() {
		c.member(s.Sender).aheadSince = now
		c.judge(s)
	}
	if head.N%kept == 0 {
		c.forget()
	}
	return id
}

// LastCommit returns the id of the last packet that completed a change, or
// zero. A member that proposes a change puts it in its packet, as the parent.
func (c *Checker) LastCommit() PacketID { return c.arbiter.LastFinal() }

// Commit is Packet for a packet that changes the group. It reports whether the
// change won: the first on each parent does, and every member ignores the rest.
func (c *Checker) Commit(now time.Time, packet []byte, parent PacketID) (accepted bool) {
	id, accepted := c.Begin(now, packet, parent)
	return accepted && c.arbiter.End(id, id)
}

// Begin is Commit for the first packet (pI) of a change that takes two. Once it
// is accepted, no other change is until End has accepted the second.
func (c *Checker) Begin(now time.Time, packet []byte, parent PacketID) (id PacketID, accepted bool) {
	id = c.Packet(now, packet)
	return id, c.arbiter.Begin(id, parent)
}

// End is Packet for a packet (pF) that completes or abandons the change that the
// packet begun opened. It reports whether it is the first to do so.
func (c *Checker) End(now time.Time, packet []byte, begun PacketID) (accepted bool) {
	return c.arbiter.End(c.Packet(now, packet), begun)
}

// SetState gives the app's state after the latest packet, or a digest of it such
// as an MLS epoch authenticator. Claims carry only its hash. Members compare the
// states that they have set after the same packet, so set one after every accepted
// commit, even one that the app failed to apply.
func (c *Checker) SetState(state []byte) error {
	next, last := wire.NewAppState(c.head(), state), c.history.stateUpTo(c.head())
	switch {
	case next.After == 0:
		return errors.New("a state follows a packet, and there has been none")
	case next.Contradicts(last):
		return fmt.Errorf("another state is already set after packet %d; set one state for each packet at most", next.After)
	case next == last:
		return nil
	}
	c.history.states, c.unsaid = append(c.history.states, next), true
	for _, m := range c.members {
		if m.early != nil {
			c.judge(*m.early)
		}
	}
	return nil
}
