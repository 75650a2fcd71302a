//go:build integration

package explore

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/mutate"
	"github.com/samepage-go/samepage/membership"
)

func TestFourUsers(t *testing.T) {
	s := run(t, bounds{users: 4, returns: unlimited, departures: 4})
	s.requireDeaths(t, membership.OpAdd, "with its fail in flight")
	s.requireDeaths(t, membership.OpRemove, beforeInitial, initialInFlight)
}

func TestRekeysWithDepartures(t *testing.T) {
	run(t, bounds{users: 3, returns: 1, departures: 1, rekeys: 2})
}

func TestPlantedFaultsAreFound(t *testing.T) {
	const operation, arbiter, propose = "membership/operation.go", "membership/arbiter.go", "membership/propose.go"
	const batch = "membership/batch.go"
	// An exact search tells the story with no made-up packets.
	exactly := []string{"-exact", "-returns=0", "-departures=0"}
	for name, m := range map[string]mutate.Mutant{
		"Add before Welcome": {
			File: batch, Old: "s.next, payload, s.commit, err =", New: "s.next, s.commit, payload, err =",
			Also: []mutate.Edit{{File: operation, Old: "r.arbiter.begin(id, c.By)", New: `
				r.complete(id, c)
				r.Member(b.target).Since = r.epoch
				c.Added = []Member{*r.Member(b.target)}
				r.arbiter.begin(id, c.By)`}, {File: "membership/snapshot.go", Old: "joiner != nil && joiner.Added()", New: "joiner != nil && false"}},
			Args: exactly,
			Want: "bob is added before it is welcomed",
		},
		"newest joiner first": {
			File: batch, Old: "joiners = append(joiners, m.UID)", New: "joiners = slices.Insert(joiners, 0, m.UID)",
			Args: exactly,
			Want: "out of order: add ",
		},
		"a batch outlives a joiner": {
			File: batch, Old: "if int64(b.others) >= int64(len(pending)) || pending[b.others] != b.last {",
			New:  "if b.others = uint32(slices.Index(pending, b.last)); !slices.Contains(pending, b.last) {",
			Want: "counterexample",
		},
		"nobody aborts": {
			File: propose, Old: "body.outcome = Abort", New: "",
			Want: "Welcome neither completed nor ended",
		},
		"any pF ends the open pI": {
			File: arbiter, Old: "a.author != 0 && a.open == pI", New: "a.author != 0",
			Want: "would not be rejected now",
		},
		"turns are ignored": {
			File: operation, Old: `why == "" && !r.mayGo(t)`, New: "false",
			Run:  "TestRacingRekeys",
			Want: "innocent blocking",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if m.Package = "./internal/testing/explore"; m.Run == "" {
				m.Run = "TestExplore"
			}
			out := mutate.Kill(t, m)
			t.Log(out)
			length := regexp.MustCompile(`counterexample in (\d+) steps`).FindStringSubmatch(out)
			if length == nil {
				t.Fatal("no counterexample was printed")
			}
			if n, _ := strconv.Atoi(length[1]); n > 20 {
				t.Errorf("a counterexample of %d steps is not short", n)
			}
			if m.Args != nil {
				m.Args, m.Want = nil, "counterexample"
				mutate.Kill(t, m) // the reductions do not hide it
			}
		})
	}
}
