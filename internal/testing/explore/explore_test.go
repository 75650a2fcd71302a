package explore

import (
	"flag"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/samepage-go/samepage/membership"
)

var (
	users      = flag.Uint("users", 3, "users in TestExplore, up to 6")
	returns    = flag.Uint("returns", unlimited, "how often in all a member that was marked away may return; 255 for no limit")
	departures = flag.Uint("departures", maxUsers, "how many users may leave or be expelled")
	rekeys     = flag.Uint("rekeys", 0, "how many rekeys may be asked for")
	exact      = flag.Bool("exact", false, "leave out the second set of reductions; this needs a small -returns")
)

func TestExplore(t *testing.T) {
	if *users < 1 || *users > maxUsers || *returns > unlimited || *rekeys > 20 {
		t.Fatalf("-users must be 1 to %d, -returns at most 255 and -rekeys at most 20", maxUsers)
	}
	if *exact && *returns == unlimited {
		t.Fatal("an exact search needs a bound: try -returns 1")
	}
	run(t, bounds{uint8(*users), uint8(*returns), uint8(min(*departures, *users)), uint8(*rekeys), *exact})
}

func TestRacingRekeys(t *testing.T) {
	s := run(t, bounds{users: 3, returns: 1, rekeys: 2})
	s.require(t, stepKind{membership.OpRekey, true}, stepKind{membership.OpRekey, false})
}

// A search that never reached the races would pass too.
func TestTheHardCasesOccur(t *testing.T) {
	s := run(t, bounds{users: 3, returns: 1, departures: 2})
	for _, what := range []fmt.Stringer{membership.OpAdd, membership.OpRemove, membership.Complete, membership.Fail, membership.Abort} {
		s.require(t, stepKind{what, false}, stepKind{what, true})
		if what != membership.Abort {
			s.require(t, stepKind{ofBatch{what}, false}, stepKind{ofBatch{what}, true})
		}
	}
	s.require(t, stepKind{membership.Away, false}, stepKind{membership.Back, false})
}

func TestReductionsLoseNothing(t *testing.T) {
	compare(t, bounds{users: 3, returns: 1, departures: 1})
	compare(t, bounds{users: 2, returns: 1, departures: 2, rekeys: 2})
}

// compare requires the reduced search to reach every room that the exact one does.
func compare(t *testing.T, b bounds) {
	t.Helper()
	reduced := run(t, b)
	b.exact = true
	for room := range run(t, b).rooms {
		if !reduced.rooms[room] {
			t.Fatalf("only the exact search reaches %+v", room)
		}
	}
}

func run(t *testing.T, b bounds) *search {
	t.Helper()
	began := time.Now()
	s, c := explore(b)
	if c != nil {
		t.Fatalf("%+v: %s", b, c)
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	t.Logf("%+v: %d states, %d steps, %s, %d MiB", b, len(s.seen), s.steps, time.Since(began).Round(time.Millisecond), memory.Sys>>20)
	return s
}

func (s *search) require(t *testing.T, kinds ...stepKind) {
	t.Helper()
	for _, k := range kinds {
		if s.kinds[k] == 0 {
			t.Errorf("no history has %s with rejected=%t", k.what, k.rejected)
		}
	}
}
