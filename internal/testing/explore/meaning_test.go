package explore

import (
	"fmt"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// meaning is what a packet says, read without the code under test.
type meaning struct {
	from     wire.UID
	kind     wire.Kind
	notice   membership.Notice
	op       membership.Op
	outcome  membership.Outcome
	target   wire.UID
	follows  serial // the pF that a pI names, or the pI that a pF names
	welcomes bool   // the target can open its payload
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
		}))
		_, secret, _ := keysOf(m.target).Offer()
		_, err := keysOf(m.target).Enter(payload, secret)
		m.welcomes = err == nil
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
