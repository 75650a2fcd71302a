// Package sim runs real members against a simulated clock and a hostile server.
// It is for tests. A run is a list of commands, written as a story or drawn from
// a seed, and an oracle watches every step. docs/testing.md is its manual.
//
// Salts and MLS keys differ from run to run, so nothing here may branch on a
// packet's bytes or on the order of a map.
package sim

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// instant is a time since the start of a run.
type instant = time.Duration

const (
	never instant = 1<<63 - 1
	// maxSteps ends a run in which members answer each other without end.
	maxSteps = 200_000
)

var (
	epoch = time.Unix(1_800_000_000, 0)
	room  = wire.RoomID{0x5a, 0x3e}
)

// world is one room: its members, the server between them, and the time.
type world struct {
	now     instant
	steps   int
	dice    *rand.Rand
	secrets io.Reader // for signing keys, apart from dice so that neither shifts the other
	trace   io.Writer // or nil
	realMLS bool
	legacy  bool // new members have not upgraded
	policy  membership.Policy
	members []*member
	tokens  map[string]invitation
	setUp   wire.Position // the length of the chain after `room`
	second  secondServer
	watcher *watcher // or nil
	server
	oracle
}

// invitation is a token, and who gave it.
type invitation struct {
	token.Token
	from *member
}

func newWorld(seed uint64, realMLS bool, trace io.Writer) *world {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	return &world{dice: rand.New(rand.NewPCG(seed, 0)), secrets: rand.NewChaCha8(key), trace: trace, realMLS: realMLS,
		tokens: map[string]invitation{}, oracle: newOracle(), server: server{maxPacket: wire.MaxPacket},
		policy: membership.Policy{Order: membership.OrderAll, Grace: time.Second, Timeout: 10 * time.Second}}
}

// failure ends a run from any depth.
type failure struct{ error }

func (w *world) failf(format string, args ...any) {
	panic(failure{fmt.Errorf("at %.3fs: %s", w.now.Seconds(), fmt.Sprintf(format, args...))})
}

func (w *world) must(err error) {
	if err != nil {
		w.failf("%v", err)
	}
}

// guard runs fn, and turns a failure or a panic into an error.
func guard(fn func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	fn()
	return nil
}

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%9.3f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// run lets span pass, or less if done, unless nil, says so first.
func (w *world) run(span time.Duration, done func() bool) {
	for end := w.now + span; done == nil || !done(); {
		at, who, step := w.next()
		if at > end {
			w.now = end
			w.checkFresh()
			return
		}
		if w.steps++; w.steps > maxSteps {
			w.failf("the room never goes quiet")
		}
		w.now = max(w.now, at)
		step(w, who)
	}
}

// next returns what happens first. Ties go to the member that came first.
func (w *world) next() (at instant, who *member, step func(*world, *member)) {
	at = never
	for _, m := range w.members {
		if len(m.uplink) > 0 && !m.held && m.uplink[0].at < at {
			at, who, step = m.uplink[0].at, m, (*world).land
		}
		if m.node == nil {
			continue
		}
		if m.dialAt < at {
			at, who, step = m.dialAt, m, (*world).dial
		}
		if m.readAt < at && !m.deaf {
			at, who, step = m.readAt, m, (*world).read
		}
		if due := w.boardDue(m); due < at {
			at, who, step = due, m, (*world).readBoard
		}
		if m.wakeAt < at {
			at, who, step = m.wakeAt, m, (*world).flush
		}
	}
	return at, who, step
}

func (w *world) chance(percent int) bool { return percent > 0 && w.dice.IntN(100) < percent }

func pick[T any](w *world, from []T) T { return from[w.dice.IntN(len(from))] }
