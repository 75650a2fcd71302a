package samepage

import (
	"time"

	"github.com/samepage-go/samepage/transport"
)

// These tell a slow link from a server, or a member, that does not answer.
const (
	// slowestRate is the bytes a second that packets are given time for.
	slowestRate = 4 << 10
	// longestCrossing is what the largest packet then needs. It bounds every wait,
	// since the bytes that move may be those of another room.
	longestCrossing = 17 * time.Minute
	// lookEvery is how often a wait must look at the link.
	lookEvery = time.Second
)

// movedWithin reports whether bytes have lately moved to or from a server that can tell.
func movedWithin(server transport.Transport, span time.Duration) bool {
	meter, able := server.(transport.Meter)
	return able && time.Since(meter.Progress()) < span
}

// stopwatch times a wait, and stands still while bytes move: what is waited for
// may be among them, or behind them.
type stopwatch struct {
	began, looked time.Time
	excused       time.Duration
}

func startStopwatch() stopwatch { return stopwatch{began: time.Now(), looked: time.Now()} }

// read must be called every lookEvery.
func (w *stopwatch) read(server transport.Transport) time.Duration {
	now := time.Now()
	if movedWithin(server, 2*lookEvery) {
		w.excused = min(w.excused+now.Sub(w.looked), longestCrossing)
	}
	w.looked = now
	return now.Sub(w.began) - w.excused
}
