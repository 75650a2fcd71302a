package acks

import (
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Lag is all that one present member has not acknowledged. It stands in for
// the monitors of every packet in it: the oldest is always the first to fire.
type Lag struct {
	Member wire.UID
	Oldest Debt
	Since  time.Time // when the oldest packet arrived here
	Count  uint64    // packets missing, on all streams
}

// Lags lists the present members that are behind. arrived says when a mark
// arrived; it is asked once for each distinct start of a debt.
func (t *Tracker) Lags(arrived func(Mark) time.Time) []Lag {
	var lags []Lag
	times := map[Mark]time.Time{}
	for debt := range t.Unacked() {
		if debt.Departed {
			continue
		}
		since, known := times[debt.First]
		if !known {
			since = arrived(debt.First)
			times[debt.First] = since
		}
		if len(lags) == 0 || lags[len(lags)-1].Member != debt.Member {
			lags = append(lags, Lag{Member: debt.Member, Oldest: debt, Since: since})
		}
		lag := &lags[len(lags)-1]
		lag.Count += uint64(debt.Last-debt.First.Index) + 1
		if since.Before(lag.Since) {
			lag.Oldest, lag.Since = debt, since
		}
	}
	return lags
}

// AckDelay is how long a member waits for something to piggyback an ack on:
// between half of grace and all of it, spread by UID so that a large room does
// not answer in one burst.
func AckDelay(member wire.UID, grace time.Duration) time.Duration {
	const slots = 64
	slot := member * 37 % slots // 37 is odd, so 64 UIDs in a row get 64 slots, far apart
	return grace/2 + grace/2/slots*time.Duration(slot)
}

// Pace is the time over which a room of this many members spreads its acks, even
// if someone waits for them. It is 0 for up to 8 members and grows by 6ms for each
// further one, so that however much is sent, the room makes a few hundred acks a
// second at most. It leaves three quarters of the timeout for resends.
func Pace(members int, timeout time.Duration) time.Duration {
	return min(time.Duration(max(members-8, 0))*6*time.Millisecond, timeout/4)
}

// Stagger spreads over span the members that could all do the same job, so
// that the first one's packet usually spares the rest. Rank 0 goes at once.
func Stagger(rank int, span time.Duration) time.Duration {
	return span - span/time.Duration(rank+1)
}

// Backoff times the retries of one thing. The zero value is stopped.
type Backoff struct {
	from  time.Time
	tries int
}

// Start begins again from the shortest wait.
func (b *Backoff) Start(now time.Time) { *b = Backoff{from: now} }

// Running reports whether Start has been called.
func (b *Backoff) Running() bool { return !b.from.IsZero() }

// Tried doubles the wait, and begins it.
func (b *Backoff) Tried(now time.Time) { b.from, b.tries = now, b.tries+1 }

// Due returns when the next try is due, given the first and the longest wait.
func (b *Backoff) Due(first, longest time.Duration) time.Time {
	wait := first
	for i := 0; i < b.tries && wait < longest; i++ {
		wait *= 2
	}
	return b.from.Add(min(wait, longest))
}
