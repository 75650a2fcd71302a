package membership

import (
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Order picks the kinds of packet that a room chains.
type Order string

// The order policies.
const (
	OrderAll        Order = "all"        // messages and membership packets
	OrderMembership Order = "membership" // messages are ordered causally instead
)

const (
	longestWait = 365 * 24 * time.Hour
	maxTitle    = 256 // bytes
)

// Policy is a room's settings. They are fixed when it is created.
type Policy struct {
	Order Order
	// Grace is how long an ack may wait for a packet to ride on.
	Grace time.Duration
	// Timeout is how long a packet may go unacknowledged before an alert, and
	// a committer may stall before it is replaced.
	Timeout time.Duration
	// EvictAfter, unless 0, is the silence after which a member is removed.
	EvictAfter time.Duration
	// Heartbeat, unless 0, is the longest that an online member stays silent.
	Heartbeat time.Duration
	// Title, unless empty, is what people call the room. It is not encrypted, and
	// comes from the founder: escape it for wherever it is shown.
	Title string
}

// WithDefaults fills in the zero fields: order all, grace 1s and timeout 30s,
// or what suits the one of them that is set; and a heartbeat of a quarter of
// EvictAfter, without which the dead and the quiet look alike.
func (p Policy) WithDefaults() Policy {
	if p.Order == "" {
		p.Order = OrderAll
	}
	if p.Timeout == 0 {
		p.Timeout = max(30*time.Second, 4*p.Grace)
	}
	if p.Grace == 0 {
		p.Grace = min(time.Second, p.Timeout/4)
	}
	if p.Heartbeat == 0 {
		p.Heartbeat = p.EvictAfter / 4
	}
	return p
}

// Validate says what is wrong with the policy, if anything.
func (p Policy) Validate() error {
	switch {
	case p.Order != OrderAll && p.Order != OrderMembership:
		return fmt.Errorf("unknown order %q: use all or membership", p.Order)
	case min(p.Grace, p.Timeout) < time.Millisecond || min(p.EvictAfter, p.Heartbeat) < 0:
		return errors.New("grace and timeout must be 1ms or more, and no duration may be negative")
	case max(p.Timeout, p.EvictAfter, p.Heartbeat) > longestWait:
		return errors.New("timeout, evict-after and heartbeat must be a year or less")
	case p.Timeout <= p.Grace:
		return fmt.Errorf("timeout (%s) must be longer than grace (%s), or every ack would be late", p.Timeout, p.Grace)
	case p.Heartbeat > 0 && p.Heartbeat < time.Millisecond:
		return errors.New("heartbeat must be 1ms or more, and so evict-after 4ms or more")
	case p.EvictAfter > 0 && (p.Heartbeat == 0 || p.Heartbeat > p.EvictAfter/2):
		return fmt.Errorf("heartbeat (%s) must be at most half of evict-after (%s), or live members would be evicted", p.Heartbeat, p.EvictAfter)
	case len(p.Title) > maxTitle || !utf8.ValidString(p.Title):
		return fmt.Errorf("a title must be at most %d bytes of UTF-8", maxTitle)
	}
	return nil
}

func (p *Policy) code(c *wire.Codec) {
	wire.String(c, &p.Order, len(OrderMembership))
	c.Duration(&p.Grace)
	c.Duration(&p.Timeout)
	c.Duration(&p.EvictAfter)
	c.Duration(&p.Heartbeat)
	c.Require(p.Validate() == nil)
}

// codeTitle codes the one field that protocol 1 lacks.
func (p *Policy) codeTitle(c *wire.Codec) {
	wire.String(c, &p.Title, maxTitle)
	c.Require(utf8.ValidString(p.Title))
}

// ValidateName says what is wrong with a member's name, if anything.
func ValidateName(name string) error {
	if name == "" || len(name) > wire.MaxName || !utf8.ValidString(name) {
		return fmt.Errorf("a name must be 1 to %d bytes of UTF-8", wire.MaxName)
	}
	return nil
}

func codeName(c *wire.Codec, name *string) {
	wire.String(c, name, wire.MaxName)
	c.Require(ValidateName(*name) == nil)
}
