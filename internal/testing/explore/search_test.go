package explore

import (
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
)

// longestHistory is far beyond what any bounds here need, and within the
// ledger's counters.
const longestHistory = 250

var errEndless = errors.New("this history need never come to rest")

type stateKey [2]uint64

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func (s *state) key() stateKey {
	v := struct {
		roster          digest
		actors, flights [maxUsers + 1]digest
		facts
	}{roster: s.roster.id, facts: s.facts}
	for u, a := range s.actors {
		if a != nil {
			v.actors[u] = a.id
		}
		if p := s.flights[u]; p != nil {
			v.flights[u] = p.id
		}
	}
	return stateKey{maphash.Comparable(seeds[0], v), maphash.Comparable(seeds[1], v)}
}

// counterexample is a history, and the invariant that its end breaks.
type counterexample struct {
	steps []step
	err   error
}

func (c *counterexample) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "counterexample in %d steps:\n", len(c.steps))
	for i, s := range c.steps {
		fmt.Fprintf(&b, "%3d. %s\n", i+1, s)
	}
	return b.String() + c.err.Error()
}

// search is a depth-first walk of every state.
type search struct {
	*world
	seen map[stateKey]struct{}
	path []stateKey
	// Away and back again is a cycle that is nobody's fault, so the state after a
	// return begins a walk of its own.
	roots []*state
	spare [longestHistory][]move // by depth
	steps int
	// How often each kind of step was taken, to show that the hard cases occur.
	kinds map[stepKind]int
	// The points of a batch at which its committer was replaced.
	deaths map[death]bool
	// Every room that was reached, pIds apart.
	rooms map[ledger]bool
}

type stepKind struct {
	what     fmt.Stringer // an Op, an Outcome or a Notice
	rejected bool
}

// ofBatch is an Op or an Outcome that concerns several users.
type ofBatch struct{ what fmt.Stringer }

func (b ofBatch) String() string { return b.what.String() + " of a batch" }

func explore(b bounds) (*search, *counterexample) {
	w, start := newWorld(b)
	s := &search{world: w, seen: map[stateKey]struct{}{}, kinds: map[stepKind]int{}, deaths: map[death]bool{}, rooms: map[ledger]bool{}}
	var c *counterexample
	for s.roots = []*state{&start}; len(s.roots) > 0 && c == nil; {
		root := s.roots[len(s.roots)-1]
		s.roots = s.roots[:len(s.roots)-1]
		c = s.visit(root)
	}
	if c == nil {
		return s, nil
	}
	if slices.Reverse(c.steps); errors.Is(c.err, errEndless) { // its steps are those since the last return
		return s, c
	}
	return s, w.shortest(start)
}

// visit returns a counterexample with its last step first, or nil.
func (s *search) visit(at *state) *counterexample {
	key, depth := at.key(), len(s.path)
	if depth == longestHistory || slices.Contains(s.path, key) {
		return &counterexample{err: errEndless}
	}
	if _, seen := s.seen[key]; seen {
		return nil
	}
	if err := s.check(at); err != nil {
		return &counterexample{err: err}
	}
	room := at.ledger
	room.last = 0
	s.rooms[room] = true
	s.seen[key], s.path = struct{}{}, append(s.path, key)
	s.spare[depth] = s.moves(s.spare[depth][:0], at)
	for i := range s.spare[depth] {
		m := &s.spare[depth][i]
		s.count(m.step)
		s.noteDeath(at, m)
		if m.err != nil {
			return &counterexample{[]step{m.step}, m.err}
		}
		if m.returns {
			if _, seen := s.seen[m.to.key()]; !seen {
				s.roots = append(s.roots, new(m.to))
			}
		} else if c := s.visit(&m.to); c != nil {
			c.steps = append(c.steps, m.step)
			return c
		}
	}
	s.path = s.path[:depth]
	return nil
}

func (s *search) count(st step) {
	s.steps++
	switch p := st.packet; {
	case !st.ordered:
	case st.batch && p.op != 0:
		s.kinds[stepKind{ofBatch{p.op}, st.rejected != ""}]++
	case st.batch:
		s.kinds[stepKind{ofBatch{p.outcome}, st.rejected != ""}]++
	case p.op != 0:
		s.kinds[stepKind{p.op, st.rejected != ""}]++
	case p.outcome != 0:
		s.kinds[stepKind{p.outcome, st.rejected != ""}]++
	case p.notice != 0:
		s.kinds[stepKind{p.notice, st.rejected != ""}]++
	}
}

// shortest goes breadth first to the nearest fault. One must exist.
func (w *world) shortest(start state) *counterexample {
	type node struct {
		move
		parent *node
	}
	seen := map[stateKey]bool{}
	for queue := []*node{{move: move{to: start}}}; ; queue = queue[1:] {
		n := queue[0]
		if n.err == nil {
			n.err = w.check(&n.to)
		}
		if n.err != nil {
			c := &counterexample{err: n.err}
			for ; n.parent != nil; n = n.parent {
				c.steps = append(c.steps, n.step)
			}
			slices.Reverse(c.steps)
			return c
		}
		for _, m := range w.moves(nil, &n.to) {
			if key := m.to.key(); m.err != nil || !seen[key] {
				seen[key], queue = true, append(queue, &node{m, n})
			}
		}
	}
}
