package transport

import "time"

// Meter is a Transport that can tell a slow network from a dead one, so that
// its caller's own time limits can wait for as long as bytes move.
type Meter interface {
	// Progress is when bytes last moved to or from the server, or the zero
	// time. A trickle of keep-alives does not count. Bytes that we send are
	// seen up to a second late.
	Progress() time.Time
}
