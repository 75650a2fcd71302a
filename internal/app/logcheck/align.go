package logcheck

import (
	"encoding/binary"
	"maps"
	"slices"
)

const (
	// needleSize is how many of a file's first lines are looked for in another.
	needleSize = 256
	// maxSample bounds the lines that are looked for when that fails.
	maxSample = 1 << 16
)

// align gives a position to the first line of each view that is read from its
// start. Retention may have trimmed a dump's front, and lines carry no number, so
// a view is put where its lines turn up in another view, or in the memory.
func (l *look) align() {
	loose := slices.DeleteFunc(slices.Clone(l.views), func(v *view) bool { return v.placed || v.head() == nil })
	if len(loose) == 0 {
		return
	}
	remembers := l.memory.head() != nil
	starts := map[*view]int64{}
	if remembers {
		starts = arrange(l.memory, loose)
	}
	if len(starts) == 0 && !slices.ContainsFunc(l.views, func(v *view) bool { return v.placed }) {
		// Nothing links the views to the memory, if there is one. They come after it.
		starts = arrange(loose[0], loose[1:])
		starts[loose[0]] = 1
		gap := int64(l.remembered.last().major) + 1 - slices.Min(slices.Collect(maps.Values(starts)))
		for v := range starts {
			starts[v] += gap
		}
		l.leapt = remembers
	}

	// Time can explain a view that shares no line with the rest: it was rotated
	// first, or has yet to deliver them. Otherwise, it differs from its first line.
	patient := remembers || slices.ContainsFunc(l.views, (*view).flowing)
	for _, v := range loose {
		start, found := starts[v]
		if !found && patient {
			v.setAside()
			continue
		}
		if !found {
			start = starts[loose[0]]
		}
		v.placed, v.offset = true, start-1
		v.ahead = v.shift(v.ahead)
	}
}

// arrange returns the first position of each of the views that overlaps root, or
// overlaps one that does.
func arrange(root *view, views []*view) map[*view]int64 {
	starts := map[*view]int64{root: int64(root.head().key.major)}
	for queue := []*view{root}; len(queue) > 0; queue = queue[1:] {
		for _, v := range views {
			if _, done := starts[v]; done {
				continue
			}
			if distance, found := overlap(queue[0], v); found {
				starts[v], queue = starts[queue[0]]+distance, append(queue, v)
			}
		}
	}
	delete(starts, root)
	return starts
}

// overlap returns how many lines after a's first b's first comes. It is not found
// if they have no line in common.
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
	if !found {
		return sharedLine(a, b)
	}
	return distance, true
}

// sharedLine is overlap for views whose beginnings are both unlike the other's
// lines. It looks in b for the lines that a holds once. Of a long view it takes a
// sample, by their digests.
func sharedLine(a, b *view) (distance int64, found bool) {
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
			return at - index, true
		}
		index++
	}
	return 0, false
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
