package nats

import "time"

// SetPace makes a Transport's time limits count in second in place of seconds.
// It must be called before the Transport first connects.
func SetPace(t *Transport, second time.Duration) {
	t.pace, t.dialer.Link.Limit = second, 30*second
}
