package logcheck

import (
	"maps"
	"slices"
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
	starts, root := map[*view]int64{}, loose[0]
	if remembers {
		starts = arrange(l.memory, loose)
	}
	if len(starts) == 0 && !slices.ContainsFunc(l.views, func(v *view) bool { return v.placed }) {
		// Nothing links the views to the memory, if there is one. They come after it.
		root, starts = firstGroup(loose)
		gap := int64(l.remembered.last().major) + 1 - slices.Min(slices.Collect(maps.Values(starts)))
		for v := range starts {
			starts[v] += gap
		}
		if remembers {
			l.leap()
		}
	}

	// Time can explain a view that shares no line with the rest: it lags by more than
	// retention keeps, was rotated first, or has yet to deliver them. But of two
	// finished dumps of one length, each line is taken to be in the other's place.
	patient := remembers || slices.ContainsFunc(l.views, (*view).flowing)
	for _, v := range loose {
		start, found := starts[v]
		if !found && (patient || v.ambiguous || v.length() != root.length()) {
			v.setAside()
			continue
		}
		if !found {
			start = starts[root]
		}
		v.placed, v.offset = true, start-1
		v.ahead = v.shift(v.ahead)
	}
}

// firstGroup arranges the views around the first that overlaps another, so that
// one which overlaps nothing does not keep the rest from being compared.
func firstGroup(views []*view) (root *view, starts map[*view]int64) {
	for i, root := range views {
		if starts := arrange(root, views[i+1:]); len(starts) > 0 {
			starts[root] = 1
			return root, starts
		}
	}
	return views[0], map[*view]int64{views[0]: 1}
}

// leap forgets the memory. An unknown number of lines lies between it and the
// views, so its positions and theirs cannot be held to each other.
func (l *look) leap() {
	for l.memory.head() != nil {
		l.memory.ahead = nil
	}
	for name := range l.shown {
		l.shown[name] = key{}
	}
	l.leapt = true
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
			switch distance, how := overlap(queue[0], v); how {
			case fits:
				starts[v], queue = starts[queue[0]]+distance, append(queue, v)
			case ambiguous:
				v.ambiguous = true
			case apart:
			}
		}
	}
	delete(starts, root)
	return starts
}
