package logcheck

import "slices"

// needleSize is how many of a file's first lines are looked for in another.
const needleSize = 256

// align gives a position to the first line of each view that is read from its
// start. Retention may have trimmed a dump's front, and lines carry no number, so
// a view is put where its first lines turn up in another, or the other's in it.
func (l *look) align() {
	var placed, loose []*view
	for _, v := range l.all {
		if !v.placed && v.head() != nil {
			loose = append(loose, v)
		}
	}
	if len(loose) == 0 {
		return
	}
	first := loose[0] // the memory, unless that is empty
	starts := map[*view]int64{first: int64(first.head().key.major)}
	placed, loose = append(placed, first), loose[1:]
	for i := 0; i < len(placed); i++ {
		loose = slices.DeleteFunc(loose, func(v *view) bool {
			distance, found := overlap(placed[i], v)
			if found {
				starts[v], placed = starts[placed[i]]+distance, append(placed, v)
			}
			return found
		})
	}
	for _, v := range loose {
		starts[v] = starts[first]
	}
	var lowest int64 = 1
	for _, start := range starts {
		if first != l.memory {
			lowest = min(lowest, start)
		}
	}
	for v, start := range starts {
		if v != l.memory {
			v.placed, v.offset = true, start-lowest
			v.ahead = v.shift(v.ahead)
		}
	}
}

// overlap returns how many lines after a's first b's first comes. It is not found
// if they begin differently, and neither's beginning is in the other.
func overlap(a, b *view) (distance int64, found bool) {
	x, y := a.window(needleSize), b.window(needleSize)
	run := common(x, y)
	if run == min(len(x), len(y)) {
		return 0, true
	}
	// They may also begin together, and differ early.
	score := 2 * run
	if e := guess(x[run:], y[run:]); run > 0 || e.kind != Missing {
		score += e.score
	}
	found = score > 3
	if score >= 2*needleSize || guess(a.window(lookAhead)[run:], b.window(lookAhead)[run:]).isLongSwap() {
		return 0, true
	}
	if at, s := search(y, a); s > score {
		distance, score, found = at, s, true
	}
	if score <= 2*len(y) {
		if at, s := search(x, b); s > score {
			distance, found = -at, true
		}
	}
	return distance, found
}

// search returns where in v the longest beginning of needle is, and a score as
// an edit has.
func search(needle []record, v *view) (at int64, score int) {
	var index int64
	var starts []int64 // of the matches so far, rising
	note := func(start int64, bonus int) {
		if s := 2*int(index-start) + bonus; index > start && s > score {
			at, score = start, s
		}
	}
	for r := range v.scan() {
		starts = slices.DeleteFunc(append(starts, index), func(start int64) bool {
			broken := !needle[index-start].agrees(r)
			if broken {
				note(start, 0)
			}
			return broken
		})
		if index++; len(starts) > 0 && index-starts[0] == int64(len(needle)) {
			break
		}
	}
	if len(starts) > 0 {
		note(starts[0], 1)
	}
	return at, score
}
