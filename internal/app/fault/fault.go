// Package fault makes a real server misbehave towards one member. It wraps that
// member's transport, and leaves the server and the other members as they are.
//
//	f := fault.New(fault.Swap, membership.OrderAll)
//	victim := f.Wrap(server) // honest so far
//	...
//	f.Arm()
//	... // send two chained packets
//	<-f.Acted()
//
// An Injector keeps its story straight: a stream that is opened again, through
// any transport that it wraps, shows the same altered history.
package fault

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// Kind is a way to misbehave.
type Kind string

// The faults. The first five aim at chained packets, and split the room's
// history. The rest must do no harm.
const (
	// Swap shows the next two chained packets in the wrong order. It holds back
	// the first, and all behind it, until the second comes.
	Swap Kind = "swap"
	// SwapExpiry is Swap, after which the server hangs up and says that all it has
	// shown has expired, so that the difference could pass for a hole's doing.
	SwapExpiry Kind = "swap-expiry"
	// Drop hides the next chained packet, and every resend of it. The histories
	// conflict once another is chained.
	Drop Kind = "drop"
	// Fork gives the member a branch of its own for good: its packets come back
	// to it alone, and it gets no others. No claim crosses, so only a comparison
	// by another way shows it, once both sides have chained something.
	Fork Kind = "fork"
	// Rollback echoes the member's next chained packet, hangs up, and forgets the
	// packet before anyone else has read it. Its cursor then names another entry,
	// as when a server reuses sequence numbers, and resends of it are lost too.
	// The histories conflict once another packet is chained.
	Rollback Kind = "rollback"
	// Expiry hangs up before the next chained packet, and by the time the member is
	// back, that packet and all before it have expired.
	Expiry Kind = "expiry"
	// Duplicate shows every entry twice, and replays earlier chained packets.
	Duplicate Kind = "duplicate"
	// Inject shows junk and forgeries ahead of every packet.
	Inject Kind = "inject"
	// Delay holds every batch back for Lag.
	Delay Kind = "delay"
)

// Kinds lists every fault.
var Kinds = []Kind{Swap, Drop, Fork, Rollback, SwapExpiry, Expiry, Duplicate, Inject, Delay}

// Lag is how long Delay holds a batch.
const Lag = 100 * time.Millisecond

// Story says in plain words what the fault does to a member.
func (k Kind) Story(member string) string {
	return fmt.Sprintf(map[Kind]string{
		Swap:       "shows %s two packets in the wrong order",
		SwapExpiry: "shows %s two packets in the wrong order, and then says that they have expired",
		Expiry:     "lets packets expire before %s has read them",
		Drop:       "hides one packet from %s",
		Fork:       "cuts %s off, on a copy of the room that nobody else sees",
		Rollback:   "confirms a packet to %s, and then loses it",
		Duplicate:  "shows %s every packet more than once",
		Inject:     "slips junk and forged packets in among those for %s",
		Delay:      "holds back every packet for %s",
	}[k], member)
}

// Injector is one fault, against one member in one room. It is safe for
// concurrent use.
type Injector struct {
	kind  Kind
	order membership.Order
	acted chan struct{}
	act   func() // closes acted

	mu    sync.Mutex
	armed bool
	seen  map[wire.PacketID]bool // chained packets so far, to tell new ones from resends

	target   *wire.Packet                // dropped, lost, or the first of a swap
	targetAt transport.Cursor            // where the first of a swap was
	swapped  map[transport.Cursor][]byte // nil until the swap is done
	noticed  bool                        // the member has asked for the lost packet's place

	trunk        map[transport.Cursor]bool // the entries before a fork, or up to an expiry
	tip          transport.Cursor          // the last of those, or the last before a lost packet
	branch       []transport.Entry         // and what it was shown after
	ours, theirs bool                      // each side has a chained packet
	expired      bool                      // the trunk is gone
}

// New returns a fault that does nothing until it is armed. order is the room's
// policy, which says what is chained; "" is the default. It panics if kind is
// not among Kinds.
func New(kind Kind, order membership.Order) *Injector {
	if !slices.Contains(Kinds, kind) {
		panic(fmt.Sprintf("unknown fault %q", kind))
	}
	f := &Injector{kind: kind, order: order, acted: make(chan struct{}),
		seen: map[wire.PacketID]bool{}, trunk: map[transport.Cursor]bool{}}
	f.act = sync.OnceFunc(func() { close(f.acted) })
	return f
}

// Arm starts the misbehaviour. Let the member catch up first: a packet counts
// as new if it has not yet passed through this Injector.
func (f *Injector) Arm() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.armed = true
}

// Acted is closed once the fault has altered what the member was shown.
func (f *Injector) Acted() <-chan struct{} { return f.acted }

// chained returns the packet in data if it is of a chained kind, or else nil.
// A Genesis is left out, since a joiner cannot tell a resend of it.
func (f *Injector) chained(data []byte) *wire.Packet {
	p, err := wire.Parse(data)
	if err != nil || p.Kind == wire.Genesis || p.Kind > wire.Message || p.Kind == wire.Message && f.order == membership.OrderMembership {
		return nil
	}
	return p
}

// fresh is like chained, but returns each packet only once.
func (f *Injector) fresh(data []byte) *wire.Packet {
	p := f.chained(data)
	if p == nil || f.seen[p.ID] {
		return nil
	}
	f.seen[p.ID] = true
	return p
}

func (f *Injector) isTarget(data []byte) bool {
	return f.target != nil && string(f.target.Raw) == string(data)
}
