package sim

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	schedules = flag.Uint64("schedules", 400, "how many schedules to run")
	firstSeed = flag.Uint64("from", 1, "the first seed")
	oneSeed   = flag.Uint64("seed", 0, "replay this seed alone, with its trace")
	only      = flag.String("climate", "", "skip the seeds of other climates")
	withTrace = flag.Bool("story-trace", false, "print each story's trace")
)

// usesMLS picks the few seeds that pay for real MLS, in every climate but
// Lying, whose damage to random bytes would not replay.
func usesMLS(seed uint64) bool { return seed%101 == 0 && ClimateOf(seed) != Lying }

func TestStories(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatal("no stories", err)
	}
	for _, file := range files {
		story, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, v := range Variants(string(story)) {
			t.Run(strings.TrimSuffix(filepath.Base(file), ".txt")+"/"+v.Name, func(t *testing.T) {
				t.Parallel()
				var trace io.Writer
				if *withTrace {
					trace = t.Output()
				}
				if err := Tell(string(story), v, trace); err != nil {
					t.Errorf("%s: %v", file, err)
				}
			})
		}
	}
}

func TestSchedules(t *testing.T) {
	if *oneSeed != 0 {
		if _, err := Schedule(*oneSeed, usesMLS(*oneSeed), t.Output()); err != nil {
			t.Fatal(err)
		}
		return
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1600)) // the heap is tiny
	const maxFailures = 20
	var next, failures atomic.Uint64
	var mu sync.Mutex
	var stats [Climates]Stats
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < *schedules && failures.Load() < maxFailures; i = next.Add(1) - 1 {
				seed := *firstSeed + i
				if *only != "" && *only != ClimateOf(seed).String() {
					continue
				}
				s, err := Schedule(seed, usesMLS(seed), nil)
				if s.NeededPerson > 0 && ClimateOf(seed) == Expiring {
					t.Logf("-seed %d needed a person", seed)
				}
				if err != nil {
					failures.Add(1)
					t.Errorf("-seed %d (%s): %v", seed, ClimateOf(seed), err)
				}
				mu.Lock()
				stats[ClimateOf(seed)].Add(s)
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	for climate, s := range stats {
		t.Logf("%-8s %+v", Climate(climate), s)
	}
	hostile, expiring := stats[Hostile], stats[Expiring]
	if !t.Failed() && *schedules >= 400 && *only == "" && min(hostile.Forked, hostile.Crossed, hostile.Recovered, expiring.Paused, stats[Honest].Prunes) == 0 {
		t.Error("the schedules no longer reach forks, recoveries, holes and prunes")
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	for seed := uint64(1); seed <= 30; seed++ {
		var first, second bytes.Buffer
		mls := seed <= 3
		_, err1 := Schedule(seed, mls, &first)
		_, err2 := Schedule(seed, mls, &second)
		if first.Len() == 0 || first.String() != second.String() || fmt.Sprint(err1) != fmt.Sprint(err2) {
			t.Errorf("seed %d gives two traces", seed)
		}
	}
}

func TestAStoryCanFail(t *testing.T) {
	for story, want := range map[string]string{
		"room alice\nalice verdict = forked":    "line 2: alice verdict = forked: at 2.030s: for alice it is: consistent",
		"room alice\nalice head >= 2":           "for alice it is: 1",
		"room alice\nalice head <= 0":           "for alice it is: 1",
		"room alice\nalice members has bob":     "for alice it is: alice",
		"room alice\nalice send hi ! forked":    "got the error: <nil>",
		"room alice\nalice remove bob":          "no member is called",
		"room alice\nalice dance":               "unknown command",
		"room alice\nalice mood = good":         "unknown fact",
		"room alice\nalice send hi":             "expects nothing",
		"room alice\n[al] alice head = 1":       "nobody is called",
		"room alice\n[all] alice epoch = 2 # x": "for alice it is: 1",
	} {
		if err := Tell(story, Variants(story)[0], nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", story, err, want)
		}
	}
}
