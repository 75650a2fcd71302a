package explore

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// group is a set of users, with a bit for each UID.
type group uint8

func groupOf(users []wire.UID) (g group) {
	for _, u := range users {
		g |= 1 << u
	}
	return g
}

func (g group) String() string {
	var list []string
	for u, name := range names {
		if g&(1<<u) != 0 {
			list = append(list, name)
		}
	}
	return strings.Join(list, "+")
}

// meaning is what a packet says, read without the code under test.
type meaning struct {
	from     wire.UID
	kind     wire.Kind
	notice   membership.Notice
	op       membership.Op
	outcome  membership.Outcome
	target   wire.UID
	others   uint8  // of a batch, before its target
	follows  serial // the pF that a pI names, or the pI that a pF names
	welcomes group  // who can open its payload
}

func read(from wire.UID, d membership.Draft) meaning {
	m := meaning{from: from, kind: d.Kind}
	var follows wire.PacketID
	var payload []byte
	keying := func(c *wire.Codec) {
		wire.Uints(c, new([]wire.UID), maxUsers)
		c.Fixed(make([]byte, 16))
		c.Bytes(&payload, wire.MaxPacket)
	}
	switch d.Kind {
	case wire.Notice:
		must(wire.Decode(d.Body, func(c *wire.Codec) { wire.Uint(c, &m.notice); wire.Uint(c, &m.target) }))
	case wire.Final:
		must(wire.Decode(d.Body, func(c *wire.Codec) { c.Fixed(follows[:]); wire.Uint(c, &m.outcome); keying(c) }))
	case wire.Initial:
		must(wire.Decode(d.Body, func(c *wire.Codec) {
			c.Fixed(follows[:])
			wire.Uint(c, &m.op)
			wire.Uint(c, &m.target)
			c.Bytes(new([]byte), wire.MaxPacket)
			wire.Uint(c, new(wire.Epoch))
			keying(c)
			if c.Tail(false) {
				wire.Uint(c, &m.others)
			}
		}))
		for u := wire.UID(1); u <= maxUsers && m.op == membership.OpAdd; u++ {
			_, secret, _ := keysOf(u).Offer()
			if _, err := keysOf(u).Enter(payload, secret); err == nil {
				m.welcomes |= 1 << u
			}
		}
	}
	if m.follows = serial(max(slices.Index(pIDs[:], follows), 0)); d.Kind == wire.Notice && m.target == 0 {
		m.target = from
	}
	return m
}

func (m *meaning) String() string {
	switch m.kind {
	case wire.Notice:
		return fmt.Sprintf("notice (%s %s)", m.notice, names[m.target])
	case wire.Initial:
		if m.target == 0 {
			return fmt.Sprintf("pI (%s)", m.op)
		}
		if m.others > 0 {
			return fmt.Sprintf("pI (%s %s and the %d before)", m.op, names[m.target], m.others)
		}
		return fmt.Sprintf("pI (%s %s)", m.op, names[m.target])
	case wire.Final:
		return fmt.Sprintf("pF (%s)", m.outcome)
	}
	return m.kind.String()
}

// lane is whose operation a pI is: a member's own, or 0 for the committer's work.
func (m *meaning) lane() wire.UID {
	if m.op == membership.OpRekey {
		return m.from
	}
	return 0
}

// arbitrated reports whether later packets name this one, if it is accepted.
func (m *meaning) arbitrated() bool {
	return m.kind == wire.Genesis || m.kind == wire.Initial || m.kind == wire.Final
}
