package sim

import (
	"fmt"
	"io"
	"slices"
)

// Climate is how a schedule's server behaves.
type Climate uint8

// The climates.
const (
	Honest   Climate = iota // duplicates, replays, junk, delay and reconnects
	Lossy                   // packets are lost on the way in
	Expiring                // the archive expires, or is renumbered
	Hostile                 // swaps, drops, forks, rollbacks and lost rooms
	Lying                   // one member signs garbage
	Mixed                   // protocol 1, whose members upgrade one at a time; with expiry
	Climates = iota
)

func (c Climate) String() string {
	return [...]string{"honest", "lossy", "expiring", "hostile", "lying", "mixed"}[c]
}

// ClimateOf returns the climate of a seed's schedule.
func ClimateOf(seed uint64) Climate {
	if seed%20 == 5 {
		return Mixed
	}
	return [...]Climate{Honest, Hostile, Lossy, Expiring, Hostile, Honest, Hostile, Lossy, Expiring, Lying}[seed%10]
}

// has reports whether a seed's schedule makes the moves of another climate.
func (c Climate) has(moves Climate, seed uint64) bool {
	switch moves {
	case Honest, Lossy:
		return moves <= c
	case Expiring:
		return c == Expiring || c == Mixed || c > Expiring && seed%3 == 0
	case Hostile:
		return c == Hostile || c == Mixed && seed%3 == 0
	}
	return c == moves
}

// Stats counts what happened, to show that schedules reach what they test.
type Stats struct {
	Schedules, Packets, Deliveries, Epochs, Prunes int
	// Schedules in which some member did so.
	Forked, Paused, Recovered int
	// NeededPerson counts those that did not come to rest until someone ran a command.
	NeededPerson int
	// Crossed counts those in which the board had two branches to compare.
	Crossed int
}

// Add adds t to s.
func (s *Stats) Add(t Stats) {
	*s = Stats{s.Schedules + t.Schedules, s.Packets + t.Packets, s.Deliveries + t.Deliveries, s.Epochs + t.Epochs,
		s.Prunes + t.Prunes, s.Forked + t.Forked, s.Paused + t.Paused, s.Recovered + t.Recovered, s.NeededPerson + t.NeededPerson, s.Crossed + t.Crossed}
}

var cast = []string{"alice", "bob", "carol", "dave", "erin"}

// Schedule runs the schedule of one seed. The trace, unless nil, gets its
// commands, in the language of stories, and what came of each.
func Schedule(seed uint64, realMLS bool, trace io.Writer) (Stats, error) {
	w, climate := newWorld(seed, realMLS, trace), ClimateOf(seed)
	w.stats.Schedules = 1
	err := guard(func() {
		line := "room alice bob" + pick(w, []string{"", " carol", " carol", " carol"}) + pick(w, []string{" order=all", " order=membership"})
		if w.chance(4) {
			line += " evict-after=40s heartbeat=20s"
		}
		if climate == Mixed {
			line += " protocol=1"
		}
		w.try(line)
		w.smallBatches, w.counts = w.chance(30), w.chance(40)
		// Each schedule leaves some moves out, so that the others meet more often.
		menu := w.outsideMoves(seed, climate)
		for _, m := range moves {
			if climate.has(m.climate, seed) && (m.weight > 5 || w.chance(60)) {
				menu = append(menu, slices.Repeat([]move{m}, m.weight)...)
			}
		}
		for range 20 + w.dice.IntN(70) {
			who := pick(w, w.members)
			if who.node != nil && !inside(who) { // there is little that it can do
				who = pick(w, w.members)
			}
			if who.node == nil && w.chance(30) {
				w.try(who.name + " start")
			}
			pick(w, menu).play(w, who.name)
		}
		if w.lied {
			w.run(3*w.policy.Timeout, nil)
			w.audit()
			w.try("everyone restart") // whatever it was told, its state must load
		} else {
			w.try("settle")
		}
	})
	return w.stats, err
}

// move is one thing that can happen, from some climate on, to the member who.
type move struct {
	climate Climate
	weight  int
	play    func(w *world, who string)
}

// say returns a move made of a command, whose %s is the member. Its further
// words are one from each list.
func say(format string, choices ...[]string) func(*world, string) {
	return func(w *world, who string) {
		line := fmt.Sprintf(format, who)
		for _, list := range choices {
			line += " " + pick(w, list)
		}
		w.try(line)
	}
}

// anyway is like say, for a command about no member.
func anyway(command string, choices ...[]string) func(*world, string) {
	return say(command+"%.0s", choices...)
}

var few = []string{"1", "1", "2", "3", "5"}

var moves = []move{
	{Honest, 16, func(w *world, who string) { w.try(fmt.Sprintf("%s send m%d", who, len(w.messages)+1)) }},
	{Honest, 14, anyway("wait", []string{"5ms", "12ms", "25ms", "50ms", "100ms"})},
	{Honest, 10, anyway("wait", []string{"700ms", "1s", "2s", "4s", "12s"})},
	{Honest, 5, say("%s rekey")},
	{Honest, 5, func(w *world, who string) {
		name := pick(w, cast)
		if m := w.member(who); m.node != nil && m.view().Roster.ByName(name) == nil {
			w.try(who + " invite " + name + pick(w, []string{"", "", "", " 3s"}))
			if w.chance(80) {
				w.try(name + " join")
			}
		}
	}},
	{Honest, 1, func(w *world, _ string) { w.try(pick(w, cast) + " join " + pick(w, cast)) }},
	{Honest, 2, crowdJoins},
	{Honest, 1, crowdLeaves},
	{Honest, 1, say("%s waits")},
	{Honest, 1, say("%s leave")},
	{Honest, 2, say("%s remove", cast)},
	{Honest, 1, say("%s read")},
	{Honest, 1, say("%s dismiss", cast)},
	{Honest, 2, say("%s prune")},
	{Honest, 1, func(w *world, who string) { w.try(who + " compare " + pick(w, w.members).name) }},
	{Honest, 1, say("%s recover", cast)},
	{Honest, 3, say("%s stop")},
	{Honest, 2, say("%s restart")},
	{Honest, 4, say("%s dies", []string{"before", "after", "reading"}, []string{"any", "any", "message", "pI", "pF", "ack"})},
	{Honest, 2, say("%s reconnect")},
	{Honest, 1, say("%s clock", []string{"-1h", "-5s", "30s", "1h"})},
	{Honest, 2, say("server delays %s", []string{"1ms", "40ms", "400ms", "3s"})},
	{Honest, 1, say("server holds %s")},
	{Honest, 1, say("server stalls %s")},
	{Honest, 6, say("server releases %s")},
	{Honest, 2, anyway("server junk", few)},
	{Honest, 3, anyway("server replays")},

	{Lossy, 3, anyway("server loses", []string{"0%", "10%", "30%", "60%"})},
	{Lossy, 4, say("server ignores %s", []string{"any", "any", "ack", ""})},

	{Expiring, 6, anyway("server expires", []string{"0", "0", "1", "2", "4", "8"})},
	{Expiring, 2, anyway("server frays", few, few)},
	{Expiring, 2, anyway("server deletes", few)},
	{Expiring, 1, anyway("server renumbers")},
	{Expiring, 3, say("%s stop")},
	{Expiring, 2, say("%s recover")},

	{Hostile, 5, say("server swaps %s")},
	{Hostile, 3, say("server hides %s", []string{"any", "any", "ack", "alarm"})},
	{Hostile, 3, say("server splits %s")},
	{Hostile, 2, anyway("server heals")},
	{Hostile, 1, say("server rolls-back %s", few)},
	{Hostile, 1, anyway("server rolls-back everyone", few)},
	{Hostile, 1, say("server forgets %s", few)},
	{Hostile, 1, say("server reorders %s")},
	{Hostile, 1, func(w *world, _ string) {
		w.hostile = true // cursors that are reused and also expire look like a lost room
		w.try("server renumbers " + pick(w, few))
	}},
	{Hostile, 1, anyway("server loses-room everyone")},
	{Hostile, 4, say("%s recover")},

	{Mixed, 8, say("%s upgrades")},

	{Lying, 10, anyway("bob lies garbage", few)},
}
