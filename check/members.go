package check

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// self is our own UID. UIDs never leave a Checker: a claim names its signer's key.
const self wire.UID = 1

type member struct {
	name  string
	key   wire.Key
	added time.Time
	// A departed member's claims count up to the position until.
	departed bool
	until    wire.Position
	// aheadSince is when we began to wait for the packets of its nearest claim.
	aheadSince time.Time
	// early is its last claim whose state we had not yet set ourselves.
	early *wire.Statement
}

func (c *Checker) member(uid wire.UID) *member { return &c.members[uid-1] }

// find returns the UID of the latest member that matches, or 0.
func (c *Checker) find(matches func(member) bool) wire.UID {
	for i, m := range slices.Backward(c.members) {
		if matches(m) {
			return wire.UID(i + 1)
		}
	}
	return 0
}

// Add makes someone a member, from the latest packet on. The app vouches that
// key is the one which signs that member's claims. Adding a member again, this
// one included, changes nothing.
func (c *Checker) Add(now time.Time, name string, key ed25519.PublicKey) error {
	if name == "" || len(name) > wire.MaxName || !utf8.ValidString(name) {
		return fmt.Errorf("a member's name must be 1 to %d bytes of UTF-8", wire.MaxName)
	}
	if len(key) != ed25519.PublicKeySize || !wire.Key(key).Usable() {
		return fmt.Errorf("the key of %q is not a usable Ed25519 public key", name)
	}
	if uid := c.find(func(m member) bool { return !m.departed && (m.name == name || m.key == wire.Key(key)) }); uid != 0 {
		if m := c.member(uid); m.name != name || m.key != wire.Key(key) {
			return fmt.Errorf("the member %q already has this name or key; remove it first", m.name)
		}
		return nil
	}
	c.members, c.unsaid = append(c.members, member{name: name, key: wire.Key(key), added: now}), true
	// It enters just before the latest packet, so it owes a claim that shows that
	// its anchor is on our chain.
	c.acks.Chained(max(c.head(), 1) - 1)
	c.acks.Enter(wire.UID(len(c.members)), 0)
	c.acks.Chained(c.head())
	return nil
}

// Remove stops waiting for a member. Its claims are still checked if they are
// about the packets so far. Send it a Claim before the next packet: if the server
// has hidden the removal from it, that claim is the last that both can check.
func (c *Checker) Remove(name string) error {
	uid := c.find(func(m member) bool { return !m.departed && m.name == name })
	if uid == 0 || uid == self {
		return fmt.Errorf("no other member is called %q", name)
	}
	m := c.member(uid)
	m.departed, m.until, c.unsaid = true, c.head(), true
	c.acks.Depart(uid)
	c.chain.Forget(uid)
	return nil
}

func (c *Checker) ack(uid wire.UID, n wire.Position) { c.acks.Ack(uid, acks.ChainMark(n)) }
