package fault

import (
	"crypto/ed25519"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// outsider is a key that no room has admitted.
var outsider = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// spoilers each make a piece of junk from a real packet.
var spoilers = []func(*wire.Packet) []byte{
	func(*wire.Packet) []byte { return nil },
	func(p *wire.Packet) []byte { return p.ID[:] },
	func(p *wire.Packet) []byte { return p.Raw[:len(p.Raw)/2] },
	func(p *wire.Packet) []byte { // tries to take the real one's slot
		raw := slices.Clone(p.Raw)
		raw[len(raw)-len(wire.Signature{})] ^= 1
		return raw
	},
	func(p *wire.Packet) []byte { // would be a fork, if it were believed
		return forge(p, func(h *wire.Header) { h.Claim.Hash[0] ^= 1 })
	},
	func(p *wire.Packet) []byte {
		return forge(p, func(h *wire.Header) { h.Room[0] ^= 1 })
	},
}

// junk returns every sort of junk for a membership packet, and one for others.
func junk(p *wire.Packet) (pieces [][]byte) {
	for i, spoil := range spoilers {
		if p.Kind.Lane() == wire.ControlLane || i == int(p.ID[0])%len(spoilers) {
			pieces = append(pieces, spoil(p))
		}
	}
	return pieces
}

func forge(p *wire.Packet, change func(*wire.Header)) []byte {
	h := p.Header
	change(&h)
	forged, err := wire.Sign(outsider, wire.Envelope(h, p.Parents), p.Body)
	if err != nil {
		return nil // an empty entry is junk too
	}
	return forged.Raw
}
