package logcheck

import "encoding/binary"

// lookAhead is how many records past a fork are used to explain it.
const lookAhead = 4096

// ForkKind says what happened at a fork.
type ForkKind string

// The kinds of fork.
const (
	Swapped    ForkKind = "swapped"
	Missing    ForkKind = "missing"
	Replaced   ForkKind = "replaced"
	RolledBack ForkKind = "rolled_back"
)

// edit is a guess at what turned one run of records into another.
type edit struct {
	kind ForkKind
	// a and b count the records that it takes from each run.
	a, b int
	// score is 2 for each record that it explains, and 1 if it explains all.
	score int
}

// common counts the records with which two runs begin alike.
func common(a, b []record) int {
	n := 0
	for n < len(a) && n < len(b) && a[n].agrees(&b[n]) {
		n++
	}
	return n
}

// guess returns the edit that best explains two runs whose first records differ.
// Records may repeat, so it is not enough that one turns up later in the other.
func guess(a, b []record) edit {
	weigh := func(kind ForkKind, i, j int) edit {
		run := common(a[i:], b[j:])
		e := edit{kind, i, j, 2 * (min(i, j) + run)}
		if i+run == len(a) && j+run == len(b) {
			e.score++
		}
		return e
	}
	if len(a) == 0 || len(b) == 0 {
		return edit{Missing, min(len(a), 1), min(len(b), 1), 0}
	}
	best := weigh(Replaced, 1, 1)
	consider := func(e edit) {
		if e.score > best.score || e.score == best.score && best.kind == Replaced {
			best = e
		}
	}
	// Two runs hold the same records when their digests have the same sum.
	var balance uint64
	for n := range min(len(a), len(b)) {
		if balance += binary.LittleEndian.Uint64(a[n].digest[:]) - binary.LittleEndian.Uint64(b[n].digest[:]); balance == 0 {
			consider(weigh(Swapped, n+1, n+1))
			break
		}
	}
	for n := 1; n < max(len(a), len(b)); n++ {
		if n < len(a) {
			consider(weigh(Missing, n, 0))
		}
		if n < len(b) {
			consider(weigh(Missing, 0, n))
		}
	}
	return best
}
