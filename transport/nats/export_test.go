package nats

import "time"

// SetPingInterval shortens a Transport's pings, before it first connects.
func SetPingInterval(t *Transport, d time.Duration) { t.ping = d }
