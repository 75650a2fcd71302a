package sim

import (
	"fmt"
	"io"
	"strings"

	"github.com/samepage-go/samepage/membership"
)

// Variant is one way to tell a story.
type Variant struct {
	Name   string
	order  membership.Order
	values []string // pairs of a $NAME and its value
}

// Variants lists the ways to tell a story: under each order policy, unless it
// sets one, and with each value of each of its `vary` lines.
func Variants(story string) []Variant {
	var variants []Variant
	for _, order := range []membership.Order{membership.OrderAll, membership.OrderMembership} {
		if !strings.Contains(story, " order=") || strings.Contains(story, " order="+string(order)) {
			variants = append(variants, Variant{Name: string(order), order: order})
		}
	}
	for line := range strings.Lines(story) {
		rest, varies := strings.CutPrefix(line, "vary ")
		if !varies {
			continue
		}
		name, values, _ := strings.Cut(rest, " = ")
		var more []Variant
		for _, v := range variants {
			for value := range strings.SplitSeq(values, "|") {
				value = strings.TrimSpace(value)
				more = append(more, Variant{v.Name + "/" + value, v.order, append([]string{name, value}, v.values...)})
			}
		}
		variants = more
	}
	return variants
}

// Tell runs a story with real MLS, and returns the first thing that goes wrong.
func Tell(story string, v Variant, trace io.Writer) error {
	w := newWorld(1, true, trace)
	w.policy.Order = v.order
	checks, noted := 0, map[string]string{}
	for i, line := range strings.Split(strings.NewReplacer(v.values...).Replace(story), "\n") {
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(strings.TrimPrefix(line, "["+string(v.order)+"]"))
		if line == "" || strings.HasPrefix(line, "vary ") || strings.HasPrefix(line, "[all]") || strings.HasPrefix(line, "[membership]") {
			continue
		}
		err := guard(func() {
			command, want, refused := strings.Cut(line, " ! ")
			if !refused && w.check(line, noted) {
				checks++
				return
			}
			if err := w.do(command); refused != (err != nil) || refused && !strings.Contains(err.Error(), want) {
				w.failf("got the error: %v", err)
			}
		})
		if err != nil {
			return fmt.Errorf("line %d: %s: %w", i+1, line, err)
		}
	}
	if checks == 0 {
		return fmt.Errorf("the story expects nothing")
	}
	return guard(w.audit)
}

// check runs a line such as "alice,bob verdict = consistent", and reports
// whether it is one. "alice size -> before" notes a fact for later lines.
func (w *world) check(line string, noted map[string]string) bool {
	for _, relation := range []string{"=", "<=", ">=", "has", "->"} {
		left, want, found := strings.Cut(line, " "+relation+" ")
		if !found {
			continue
		}
		a, want := words(strings.Fields(left)), strings.TrimSpace(want)
		if value, known := noted[want]; known {
			want = value
		}
		for _, m := range w.who(a[0]) {
			got := w.fact(m, a.at(1), a[2:])
			holds := got == want
			switch relation {
			case "<=":
				holds = w.number(got) <= w.number(want)
			case ">=":
				holds = w.number(got) >= w.number(want)
			case "has":
				holds = strings.Contains(got, want)
			case "->":
				holds, noted[want] = true, got
			}
			if !holds {
				w.failf("for %s it is: %s", m.name, got)
			}
		}
		return true
	}
	return false
}
