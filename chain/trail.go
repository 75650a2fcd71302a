package chain

import "github.com/samepage-go/samepage/internal/core/wire"

const trailLength = 1024

// Trail is the first 8 bytes of each chain hash up to some position, newest
// first. It lets a member on another branch find where the two part.
type Trail struct {
	end   wire.Position
	steps [][8]byte
}

// Trail returns the trail that ends at position end.
func (c *Chain) Trail(end wire.Position) Trail {
	t := Trail{end: end}
	for n := end; len(t.steps) < trailLength; n-- {
		hash, known := c.Hash(n)
		if !known {
			break
		}
		t.steps = append(t.steps, [8]byte(hash[:]))
	}
	return t
}

// Compare returns the last position at which the trail agrees with the chain,
// and the first at which it differs. Each is 0 if the trail shows none.
func (c *Chain) Compare(t Trail) (agrees, differs wire.Position) {
	for i, step := range t.steps {
		n := t.end - wire.Position(i)
		hash, known := c.Hash(n)
		if !known {
			continue
		}
		if [8]byte(hash[:]) == step {
			return n, differs
		}
		differs = n
	}
	return 0, differs
}

// Code encodes or decodes the trail.
func (t *Trail) Code(c *wire.Codec) {
	wire.Uint(c, &t.end)
	wire.Slice(c, &t.steps, trailLength, func(step *[8]byte, c *wire.Codec) { c.Fixed(step[:]) })
	c.Require(wire.Position(len(t.steps)) <= t.end)
}
