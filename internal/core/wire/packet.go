package wire

import (
	"cmp"
	"crypto/ed25519"
	"fmt"

	"github.com/zeebo/blake3"
)

// Protocol is a version of the protocol, and a packet's first byte.
type Protocol uint8

// The protocols. New rooms speak the last.
const (
	Protocol1 Protocol = iota + 1
	Protocol2
)

// Kind says what a packet is for.
type Kind uint8

// The kinds of packet.
const (
	Genesis Kind = iota + 1 // founds the room
	Invite                  // lets one outsider ask to join
	Join                    // an outsider's request
	Notice                  // presence, parting, or a request to remove
	Initial                 // a pI; for most operations also the pF
	Final                   // a pF
	Message                 // sealed text
	Ack                     // an explicit ack, bare claim or heartbeat
	Read                    // a manual ack
	Alarm                   // "I have halted on a fork"
	Recover                 // "let the lowest live member restart the room"
	Restart                 // begins the next era on its author's branch
	Ask                     // "I am paused at a hole"
	Fill                    // packets for one who asked
	Preview                 // the text of a message that waits for a hole to be repaired
)

var kindNames = [...]string{"note", "genesis", "invite", "join", "notice", "pI", "pF",
	"message", "ack", "read", "alarm", "recover", "restart", "ask", "fill", "preview"}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("kind %d", k)
}

// Lane is a run of counters. Each sender has several, so that a lost ack leaves
// no gap among the packets that must all arrive.
type Lane uint8

// The lanes.
const (
	ControlLane Lane = iota // always chained
	MessageLane             // chained under the order policy "all"
	LooseLane               // carries no duty to arrive
	RepairLane              // is in no chain or transcript, and counts on across eras
	Lanes       = 3         // those that start again in each era
)

// Lane returns the lane that packets of this kind count in.
func (k Kind) Lane() Lane {
	switch {
	case k < Message:
		return ControlLane
	case k == Message:
		return MessageLane
	case k >= Ask:
		return RepairLane
	}
	return LooseLane
}

// Header is the part of a packet that its signature covers directly.
type Header struct {
	Protocol Protocol // 0 is written as Protocol2
	Kind     Kind
	Room     RoomID
	Era      Era
	Origin   Origin // tells rival eras of one number apart
	Sender   UID    // 0 in a Join
	Counter  Counter
	Epoch    Epoch
	// Doubt, in protocol 1 and unless 0, is the first position that the sender
	// chained after a hole in the server's history, and cannot vouch for.
	Doubt Position
	// Prompt, in protocol 2, says that the sender waits for acks.
	Prompt bool
	Claim  Claim
}

func (h *Header) code(c *Codec) {
	h.Protocol = cmp.Or(h.Protocol, Protocol2)
	Uint(c, &h.Protocol)
	Uint(c, &h.Kind)
	c.Fixed(h.Room[:])
	Uint(c, &h.Era)
	if h.Protocol != Protocol1 && h.Era > 0 {
		c.Fixed(h.Origin[:])
	}
	Uint(c, &h.Sender)
	Uint(c, &h.Counter)
	Uint(c, &h.Epoch)
	last := Preview
	if h.Protocol == Protocol1 {
		Uint(c, &h.Doubt)
		last = Restart
	} else {
		c.Bool(&h.Prompt)
	}
	h.Claim.Code(c)
	c.Require((h.Protocol == Protocol1 || h.Protocol == Protocol2) && h.Kind >= Genesis && h.Kind <= last &&
		h.Counter > 0 && (h.Sender == 0) == (h.Kind == Join))
}

// Slot returns the packet's place among its sender's.
func (h *Header) Slot() Slot { return Slot{h.Sender, h.Kind.Lane(), h.Counter} }

// Firm reports whether the sender stands behind its chain at position n.
func (h *Header) Firm(n Position) bool { return h.Doubt == 0 || n < h.Doubt }

// Packet is a parsed packet. Body is a part of Raw.
type Packet struct {
	Header
	Parents []Parent
	Body    []byte
	Raw     []byte
	ID      PacketID

	headerSize int
	checkedKey Key // the key that valid answers for, if checked
	checked    bool
	valid      bool
	proven     bool // the signature in its body is known to be good
}

// Parse reads a packet, without checking its signature.
func Parse(raw []byte) (*Packet, error) {
	p := new(Packet)
	if err := p.Parse(raw); err != nil {
		return nil, err
	}
	return p, nil
}

// Parse overwrites p. It allocates only for parents.
func (p *Packet) Parse(raw []byte) error {
	*p = Packet{}
	end := len(raw) - len(Signature{})
	if end < 0 || len(raw) > MaxPacket {
		return ErrMalformed
	}
	c := Codec{buf: raw[:end], decoding: true}
	p.code(&c)
	p.headerSize = end - len(c.buf)
	for i, n := 0, c.count(0, MaxParents); i < n && !c.failed; i++ {
		var parent Parent
		parent.Code(&c)
		c.Require(parent.Sender > 0 && parent.Counter > 0 && (i == 0 || parent.Sender > p.Parents[i-1].Sender))
		p.Parents = append(p.Parents, parent)
	}
	if c.failed {
		return ErrMalformed
	}
	p.Body, p.Raw, p.ID = c.buf, raw, Identify(raw)
	return nil
}

// Identify returns the pId of any bytes.
func Identify(raw []byte) PacketID { return blake3.Sum256(raw) }

// Envelope encodes all that comes before a packet's body. Parents must be in
// rising order of sender.
func Envelope(h Header, parents []Parent) []byte {
	return Append(make([]byte, 0, 128), func(c *Codec) {
		h.code(c)
		Slice(c, &parents, MaxParents, (*Parent).Code)
	})
}

// Envelope returns all that comes before the body.
func (p *Packet) Envelope() []byte { return p.Raw[:len(p.Raw)-len(Signature{})-len(p.Body)] }

// Sign makes a packet from an Envelope and a body.
func Sign(signer ed25519.PrivateKey, envelope, body []byte) (*Packet, error) {
	raw := make([]byte, len(envelope)+len(body)+len(Signature{}))
	copy(raw[copy(raw, envelope):], body)
	if len(raw) > MaxPacket {
		return nil, fmt.Errorf("a packet of %d bytes is over the limit of %d", len(raw), MaxPacket)
	}
	p, err := Parse(raw)
	if err != nil {
		return nil, err
	}
	copy(p.signature(), ed25519.Sign(signer, p.signed()))
	p.ID = Identify(raw)
	p.checkedKey, p.checked, p.valid = PublicKey(signer), true, true
	return p, nil
}

const packetDomain = "samepage packet v1\x00"

// signed returns what the signature covers. Parents and body enter through
// their hash, so that a claim can be proved without them.
func (p *Packet) signed() []byte {
	rest := blake3.Sum256(p.Raw[p.headerSize : len(p.Raw)-len(Signature{})])
	msg := make([]byte, 0, len(packetDomain)+p.headerSize+len(rest))
	return append(append(append(msg, packetDomain...), p.Raw[:p.headerSize]...), rest[:]...)
}

func (p *Packet) signature() []byte { return p.Raw[len(p.Raw)-len(Signature{}):] }
