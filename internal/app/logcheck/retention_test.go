package logcheck

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/chain"
)

// span is the part of a log that one copy holds. Both its ends only move on.
type span struct{ from, to int }

func (s *span) advance(random *rand.Rand, stride int) {
	s.to += random.IntN(stride)
	s.from = min(s.from+random.IntN(2)*random.IntN(2*stride), s.to)
}

// Copies of one log lag and are trimmed, each at its own pace, under one --state.
func TestLagAndRetentionNeverFork(t *testing.T) {
	t.Parallel()
	for _, seed := range []uint64{11, 56, 71, 86, 96, 133, 134, 139, 155, 314, 373} { // hard ones
		random := rand.New(rand.NewPCG(seed, 13))
		spans := slices.Repeat([]span{{0, 3}}, 1+random.IntN(3))
		cfg, stride := files(t, make([]string, len(spans))...), []int{4, 20, 600}[random.IntN(3)]
		cfg.State = cfg.Sources[0] + ".state"
		var story []string
		for range 6 {
			for i, s := range spans {
				write(t, cfg.Sources[i], numbers(s.from+1, s.to))
			}
			r := must(run(t, cfg))
			story = append(story, fmt.Sprint(spans, " ", gist(r)))
			if r.Verdict == chain.Forked {
				t.Errorf("seed %d: %s\n%s", seed, r.Summary, strings.Join(story, "\n"))
				break
			}
			for i := range spans {
				spans[i].advance(random, stride)
			}
		}
	}
}

// chatter is a log of four different lines, of which one may be nearly all.
func chatter(random *rand.Rand) []string {
	log, rarity := make([]string, 30+random.IntN(1500)), []int{2, 10, 400}[random.IntN(3)]
	for i := range log {
		log[i] = "beat"
		if random.IntN(rarity) == 0 {
			log[i] = fmt.Sprint(random.IntN(3))
		}
	}
	return log
}

func TestLinesThatRepeatAreTrimmedWithoutAFork(t *testing.T) {
	t.Parallel()
	for _, seed := range []uint64{1, 8, 18, 22, 46, 109, 165, 222, 285, 376, 639, 656, 747, 2151, 2271, 2294, 2473, 2674} { // hard ones
		random := rand.New(rand.NewPCG(seed, 14))
		log := chatter(random)
		from := random.IntN(len(log) - 20)
		to := len(log) - random.IntN(2)*random.IntN(len(log)-from-10)
		if r := must(run(t, files(t, strings.Join(log[:to], " "), strings.Join(log[from:], " ")))); r.Verdict == chain.Forked {
			t.Errorf("seed %d: lines 1 to %d and %d to %d: %s", seed, to, from+1, len(log), r.Summary)
		}
	}
}

func TestALineChangedAmongRepeatsIsFound(t *testing.T) {
	t.Parallel()
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 15))
		log := chatter(random)
		edited, at := slices.Clone(log), random.IntN(len(log))
		edited[at] = map[bool]string{true: "0", false: "beat"}[log[at] == "beat"]
		r := must(run(t, files(t, strings.Join(log, " "), strings.Join(edited, " "))))
		if r.Fork == nil || int(r.Fork.Position) != at+1 {
			t.Errorf("seed %d: line %d of %d: %s", seed, at+1, len(log), r.Summary)
		}
	}
}
