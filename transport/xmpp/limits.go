package xmpp

import (
	"sync"
	"time"
)

const (
	// flightBytes is the most that a Publish keeps unechoed, besides one stanza.
	// Queries wait behind it, for 11 s at ejabberd's stock 3,000 bytes a second.
	flightBytes = 32 << 10

	firstPause = 100 * time.Millisecond
	lastPause  = 20 * time.Second
	// memory is how long a limit is kept to, so that one that is lifted is noticed.
	memory = 10 * time.Minute
)

// allowance is what a server takes.
type allowance struct {
	largest int           // packet
	window  int           // bytes in flight; 0 sends each fragment after the last one's echo
	pause   time.Duration // before each fragment
}

// limits is what a server's refusals have taught, since XMPP has no way to ask.
// It outlives a connection, which is what some refusals cost.
type limits struct {
	mu      sync.Mutex
	learned allowance
	until   time.Time
}

func (l *limits) now() allowance {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current()
}

func (l *limits) current() allowance {
	if time.Now().After(l.until) {
		return allowance{largest: maxPacket, window: flightBytes}
	}
	return l.learned
}

func (l *limits) learn(change func(*allowance)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.learned = l.current()
	change(&l.learned)
	l.until = time.Now().Add(memory)
}

// tooLarge takes the refusal of a fragment for its size. Every packet of that
// size or more has a fragment as large.
func (l *limits) tooLarge(size int) {
	l.learn(func(a *allowance) { a.largest = max(0, min(a.largest, size-1)) })
}

// tooFast takes a refusal of what was sent under the given allowance. It
// reports false if there is no slower way.
func (l *limits) tooFast(tried allowance) bool {
	pause := time.Duration(0)
	if tried.window == 0 {
		pause = max(2*tried.pause, firstPause)
	}
	l.learn(func(a *allowance) { a.window, a.pause = 0, min(max(a.pause, pause), lastPause) })
	return tried.pause < lastPause
}
