package logcheck

import (
	"encoding/binary"
	"maps"
)

const (
	// telling is the weight of a line that neither view repeats. A line that
	// repeats can match by chance, and weighs 1.
	telling = 16
	// maxSample bounds the lines that sharedLine looks for.
	maxSample = 1 << 16
)

// fit says whether one view's lines have a place in another's.
type fit int

const (
	apart fit = iota
	ambiguous
	fits
)

// placing is a guess at how many lines after one view's first another's first
// comes. Its weight is that of the lines which then match.
type placing struct {
	distance int64
	weight   int
}

func heavier(a, b placing) placing {
	if b.weight > a.weight {
		return b
	}
	return a
}

// overlap returns how many lines after a's first b's first comes. It weighs the
// best placing in which they agree against the best in which they differ.
func overlap(a, b *view) (distance int64, how fit) {
	x, y := a.window(lookAhead), b.window(lookAhead)
	run := common(x, y)
	if run == min(len(x), len(y)) {
		return 0, fits
	}
	s := newScale(x, y)
	differing := placing{weight: s.weighEdit(x, y, run)}
	var agreeing placing
	for _, way := range []struct {
		needle []record
		in     *view
		sign   int64
	}{{y, a, 1}, {x, b, -1}} {
		whole, longest := search(way.needle, way.in)
		agreeing = heavier(agreeing, placing{way.sign * whole.at, s.weigh(way.needle[:whole.length])})
		differing = heavier(differing, placing{way.sign * longest.at, s.weigh(way.needle[:longest.length])})
		if whole.length == lookAhead {
			break // the other way would read a long view to its end
		}
	}
	switch {
	case agreeing.weight > 0 && agreeing.weight >= differing.weight:
		return agreeing.distance, fits
	case agreeing.weight > 0 && agreeing.weight+telling > differing.weight:
		return 0, ambiguous
	case differing.weight >= telling:
		return differing.distance, fits
	}
	return sharedLine(a, b)
}

// scale weighs lines as evidence of a placing. It holds those that repeat.
type scale map[digest]bool

func newScale(x, y []record) scale {
	s := scale{}
	for _, window := range [][]record{x, y} {
		seen := map[digest]bool{}
		for _, r := range window {
			s[r.digest] = s[r.digest] || seen[r.digest]
			seen[r.digest] = true
		}
	}
	if telling*len(s) < len(x)+len(y) { // with so few different lines, any may come again
		for d := range s {
			s[d] = true
		}
	}
	return s
}

// weigh adds up a run of lines. One that is like the line before adds nothing.
func (s scale) weigh(lines []record) (weight int) {
	for i, r := range lines {
		if !s[r.digest] {
			weight += telling
		} else if i == 0 || r.digest != lines[i-1].digest {
			weight++
		}
	}
	return weight
}

// weighEdit weighs the guess that x and y begin together, and differ by one edit
// after run lines.
func (s scale) weighEdit(x, y []record, run int) int {
	e := guess(x[run:], y[run:])
	after := common(x[run+e.a:], y[run+e.b:])
	weight := s.weigh(x[:run]) + s.weigh(x[run+e.a:][:after])
	if e.kind == Missing && run == 0 {
		return 0 // that is a trimmed front
	}
	if e.kind == Missing {
		return weight
	}
	for _, r := range x[run:][:e.a] {
		if e.kind == Swapped && !s[r.digest] {
			weight += telling
		}
	}
	// Two views of one length that differ in one place are hardly so by chance.
	if weight > 0 && len(x) == len(y) && run+e.a+after == len(x) && (e.kind == Replaced || e.a == 2) {
		weight += 2 * telling
	}
	return weight
}

// match is where in a view the first length lines of a needle are.
type match struct {
	at     int64
	length int
}

// search finds beginnings of needle in v, by the method of Knuth, Morris and Pratt.
// whole goes on to the end of the needle or of v. longest may break off.
func search(needle []record, v *view) (whole, longest match) {
	// fallback[n] is the longest beginning of needle[:n] that also ends it.
	fallback := make([]int, len(needle)+1)
	advance := func(n int, r *record) int {
		for n > 0 && !needle[n].agrees(r) {
			n = fallback[n]
		}
		if needle[n].agrees(r) {
			n++
		}
		return n
	}
	for n := 1; n < len(needle); n++ {
		fallback[n+1] = advance(fallback[n], &needle[n])
	}
	var read int64
	for r := range v.scan() {
		read++
		whole.length = advance(whole.length, r)
		whole.at = read - int64(whole.length)
		if whole.length > longest.length {
			longest = whole
		}
		if whole.length == len(needle) {
			break
		}
	}
	return whole, longest
}

// sharedLine is overlap for views whose beginnings are both unlike the other's
// lines. It looks in b for the lines that a holds once. Of a long view it takes a
// sample, by their digests.
func sharedLine(a, b *view) (distance int64, how fit) {
	const repeated = -1
	sample := map[digest]int64{}
	var index int64
	var mask uint64
	skipped := func(d digest, _ int64) bool { return binary.LittleEndian.Uint64(d[:])&mask != 0 }
	for r := range a.scan() {
		if _, seen := sample[r.digest]; seen {
			sample[r.digest] = repeated
		} else if !skipped(r.digest, index) {
			sample[r.digest] = index
		}
		if index++; len(sample) > maxSample {
			mask = mask<<1 | 1
			maps.DeleteFunc(sample, skipped)
		}
	}
	index = 0
	for r := range b.scan() {
		if at, seen := sample[r.digest]; seen && at != repeated {
			return at - index, fits
		}
		index++
	}
	return 0, apart
}
