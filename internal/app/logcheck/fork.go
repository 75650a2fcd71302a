package logcheck

import (
	"fmt"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

// drawn is how many records are drawn on each side of a fork.
const drawn = 4

// side is the views that hold the same at a fork, and what follows in the first.
type side struct {
	names    []string
	records  []record
	remember bool // it is the memory alone
}

func (s *side) title() string { return list(s.names) }

// has makes the side the subject of a verb whose singular is given.
func (s *side) has(singular, plural string) string {
	if len(s.names) == 1 {
		return s.title() + " " + singular
	}
	return s.title() + " " + plural
}

func list(names []string) string {
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}

// sides groups the views that have a say about r, the largest group first.
func (l *look) sides(r *record) []*side {
	var sides []*side
	remembered := l.memory.isAt(r.key)
	for _, v := range append(slices.Clone(l.views), l.memory) {
		var records []record
		switch {
		case v.isAt(r.key):
			records = v.window(lookAhead)
		case v == l.memory:
			continue
		case v.hasBeenAt(r.key) && remembered:
			records = l.memory.window(lookAhead)
		case !v.lacks(r.key, remembered) || v.admits(r.key):
			continue
		case !v.hasBeenAt(r.key):
			records = v.window(lookAhead)
		}
		i := slices.IndexFunc(sides, func(s *side) bool { return len(s.records)+len(records) == 0 || common(s.records, records) > 0 })
		switch {
		case i < 0:
			sides = append(sides, &side{[]string{v.name}, records, v == l.memory})
		case v != l.memory || l.cfg.State != "":
			sides[i].names = append(sides[i].names, v.name)
		}
	}
	slices.SortStableFunc(sides, func(a, b *side) int { return len(b.names) - len(a.names) })
	return sides
}

// describeFork says what happened at r, which some view contradicts.
func (l *look) describeFork(r *record) *Fork {
	sides := l.sides(r)
	if len(sides) == 1 { // two unfinished lines that differ, each like the start of a remembered one
		sides = append(sides, &side{names: []string{l.memory.name}})
	}
	a, b := sides[0], sides[1]
	if b.remember {
		a, b = b, a
	}
	e := guess(a.records, b.records)
	if e.kind == Missing && e.a == 0 {
		a, b, e.a = b, a, e.b
	}
	var words string
	switch {
	case a.remember && e.kind == Replaced && r.key.before(b.records[0].key):
		e.kind, words = RolledBack, fmt.Sprintf("%s lost what %s saw from there on, and gone on with other records", b.has("has", "have"), a.title())
	case e.kind == Swapped:
		words = fmt.Sprintf("%s the same %d records as %s, in another order", b.has("holds", "hold"), e.a, a.title())
	case e.kind == Missing:
		words = fmt.Sprintf("%s %s that %s", b.has("lacks", "lack"), textio.Count(e.a, "record"), a.holds())
	default:
		words = fmt.Sprintf("%s a record other than the one that %s", b.has("holds", "hold"), a.holds())
	}
	return l.newFork(r, e.kind, words, sides)
}

func (s *side) holds() string {
	if s.remember {
		return s.title() + " saw"
	}
	return s.has("holds", "hold")
}

func (c *checker) newFork(at *record, kind ForkKind, words string, sides []*side) *Fork {
	f := &Fork{Position: at.position, ID: c.id(at), Kind: kind, Explanation: words}
	for i := range c.recent {
		r := &c.recent[(c.steps+i)%len(c.recent)]
		if r.position != 0 && r.key.before(at.key) && at.position-r.position <= drawn {
			f.before = append(f.before, c.cell(r, r.position))
		}
	}
	for _, s := range sides {
		shown := Side{Views: s.names}
		for i := range s.records[:min(len(s.records), drawn)] {
			position := wire.Position(s.records[i].key.major)
			if c.kind == ofRedis {
				position = at.position + wire.Position(i)
			}
			shown.cells = append(shown.cells, c.cell(&s.records[i], position))
		}
		if len(s.records) > 0 {
			shown.Record, shown.ID, shown.Hash = shown.cells[0].Text, shown.cells[0].ID, shown.cells[0].Hash
		}
		f.Sides = append(f.Sides, shown)
	}
	return f
}

func (c *checker) cell(r *record, position wire.Position) cell {
	return cell{position, c.id(r), fmt.Sprintf("%x", r.digest[:4]), r.excerpt()}
}

// id returns the name that a record has beside its position, if any.
func (c *checker) id(r *record) string {
	if c.kind != ofRedis || r.key == (key{}) {
		return ""
	}
	return r.key.String()
}
