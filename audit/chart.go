package audit

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"sort"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
)

// What one chart holds at most.
const (
	chartPositions = 250_000
	chartStrands   = 8
	chartLanes     = 100
	matrixSenders  = 24
)

// chart is the picture of one era. Its names are already made printable.
type chart struct {
	Title   string               `json:"-"`
	Omitted string               `json:"-"`
	Senders []string             `json:"-"` // the columns of the ack matrix
	From    wire.Position        `json:"from"`
	To      wire.Position        `json:"to"`
	Fork    wire.Position        `json:"fork"` // or 0
	Kinds   map[wire.Kind]string `json:"kinds"`
	Strands []strand             `json:"strands"`
	Lanes   []lane               `json:"lanes"`
}

// strand is a run of chained packets that one or more lanes show.
type strand struct {
	From wire.Position `json:"from"`
	// Packets has packetBytes for each: kind, sender and the start of the pId.
	Packets []byte              `json:"packets"`
	Names   map[wire.UID]string `json:"names"`
	branch  *branch
}

const packetBytes = 8

var boxLabels = map[wire.Kind]string{wire.Genesis: "founding", wire.Restart: "recovery"}

func (s strand) to() wire.Position { return s.From + wire.Position(len(s.Packets)/packetBytes) - 1 }

// lane is one member's standing on the branch that it exported or signed for.
type lane struct {
	Name     string `json:"name"`
	Exported bool   `json:"exported"`
	// Paused is the position of the hole at which its transcript ends, or 0.
	Paused wire.Position `json:"paused"`
	// Strands lists those that agree with its branch. It is a recipient from
	// position From to To, and has signed for all up to Acked.
	Strands []int         `json:"strands"`
	From    wire.Position `json:"from"`
	To      wire.Position `json:"to"`
	Acked   wire.Position `json:"acked"`
	// Astray says that it signed for a side that no transcript shows.
	Astray bool    `json:"astray"`
	Matrix []tally `json:"-"`
}

// tally counts one sender's messages to one member.
type tally struct{ Acked, Sent uint64 }

// draw charts the era of the fork, and the latest.
func (a *auditor) draw() {
	eras := []wire.Era{a.latest}
	if f := a.report.Fork; f != nil && f.Era != a.latest {
		eras = []wire.Era{f.Era, a.latest}
	}
	for _, era := range eras {
		branches := slices.DeleteFunc(slices.Clone(a.branches), func(b *branch) bool { return b.era != era || b.head.N == b.anchor.N })
		if len(branches) == 0 {
			continue
		}
		c := chart{Title: "What each member was shown", Kinds: map[wire.Kind]string{}, From: never, To: branches[0].head.N}
		switch {
		case era < a.latest:
			c.Title += ", up to the recovery from the fork"
		case era == 1:
			c.Title += ", since the recovery"
		case era > 1:
			c.Title += ", since the last recovery"
		}
		for _, b := range branches {
			c.From = min(c.From, b.anchor.N+1)
		}
		if f := a.report.Fork; f != nil && f.Era == era {
			c.Fork = f.Position
		}
		if c.To-c.From >= chartPositions {
			c.To = min(c.To, max(cmp.Or(c.Fork, c.To)+chartPositions/2, c.From+chartPositions-1))
			c.From = c.To - chartPositions + 1
			c.Omitted = fmt.Sprintf("Only positions %d to %d are drawn and counted. ", c.From, c.To)
		}
		c.addStrands(branches)
		c.addLanes(branches)
		c.markDiffering()
		a.report.charts = append(a.report.charts, c)
	}
}

// addStrands takes from each branch, the longest first, what no strand has yet.
func (c *chart) addStrands(branches []*branch) {
	for _, b := range branches {
		s := strand{From: max(c.From, b.anchor.N+1), Names: map[wire.UID]string{}, branch: b}
		to := min(c.To, b.head.N)
		for _, old := range c.Strands {
			if slices.Contains(b.agrees, old.branch) {
				to = min(to, old.From-1)
			}
		}
		if to < s.From || len(c.Strands) == chartStrands {
			continue
		}
		for n := s.From; n <= to; n++ {
			l := b.link(n)
			s.Packets = append(binary.BigEndian.AppendUint32(append(s.Packets, byte(l.kind)), uint32(l.sender)), l.id[:3]...)
			if c.Kinds[l.kind] == "" {
				c.Kinds[l.kind] = cmp.Or(boxLabels[l.kind], plainKinds.Replace(l.kind.String()))
			}
			if _, named := s.Names[l.sender]; !named {
				s.Names[l.sender] = textio.Escape(b.seat(l.sender).name)
			}
		}
		c.Strands = append(c.Strands, s)
	}
}

// addLanes gives each member the branch that it exported or, failing that, signed
// for the most of. Exporters and those who are behind are kept first.
func (c *chart) addLanes(branches []*branch) {
	type choice struct {
		seat
		branch *branch
		rank   index
	}
	var choices []choice
	chosen := map[wire.Key]int{}
	for _, b := range branches {
		for _, s := range b.seats {
			next := choice{s, b, b.acked(debtor{s.uid, 0})}
			if s.uid == b.self {
				next.rank = index(never)
			}
			if i, seen := chosen[s.key]; !seen && s.since != 0 {
				chosen[s.key], choices = len(choices), append(choices, next)
			} else if seen && next.rank > choices[i].rank {
				choices[i] = next
			}
		}
	}
	if len(choices) > chartLanes {
		c.Omitted += fmt.Sprintf("Only %d of %d members are drawn: the exporters, and those most behind.", chartLanes, len(choices))
		slices.SortStableFunc(choices, func(x, y choice) int { return cmp.Compare(x.rank+1, y.rank+1) }) // never wraps to 0
		choices = choices[:chartLanes]
	}
	slices.SortStableFunc(choices, func(x, y choice) int { return cmp.Compare(x.uid, y.uid) })
	senders := choices[:min(len(choices), matrixSenders)]
	for _, s := range senders {
		c.Senders = append(c.Senders, textio.Escape(s.name))
	}
	for _, m := range choices {
		b := m.branch
		// A longer branch that agrees also shows what the member has yet to get.
		for _, longer := range m.branch.agrees {
			if longer.head.N > b.head.N && longer.seat(m.uid).key == m.key && (c.Fork == 0 || m.branch.head.N >= c.Fork) {
				b = longer
			}
		}
		l := c.newLane(m.seat, m.branch, b)
		counts := c.tallies(&l, m.seat, b)
		for _, s := range senders {
			l.Matrix = append(l.Matrix, counts[s.uid])
		}
		c.Lanes = append(c.Lanes, l)
	}
}

func (c *chart) newLane(m seat, own, longest *branch) lane {
	l := lane{Name: textio.Escape(m.name), Exported: m.uid == own.self, Strands: []int{}, From: c.From, To: longest.head.N,
		Acked: wire.Position(max(own.acked(debtor{m.uid, 0}), longest.acked(debtor{m.uid, 0})))}
	for _, b := range append([]*branch{own}, own.agrees...) {
		if t := b.tenures[m.uid]; b.seat(m.uid).key == m.key {
			l.From, l.To = max(l.From, t.added), min(l.To, cmp.Or(t.departed, never))
		}
	}
	for i, s := range c.Strands {
		if s.branch == longest || slices.Contains(longest.agrees, s.branch) {
			l.Strands = append(l.Strands, i)
		}
	}
	if l.Exported && own.open == 0 { // in protocol 1 it went on past the hole
		l.Paused = own.hole
	}
	l.Astray = !l.Exported && own.fork != nil && own.fork.Theirs.Key == m.key
	return l
}

// tallies counts, by sender, the messages that a member was sent and has acked.
func (c *chart) tallies(l *lane, m seat, b *branch) map[wire.UID]tally {
	counts := map[wire.UID]tally{}
	for _, b := range append([]*branch{b}, b.agrees...) {
		for sender, s := range b.streams {
			if t := b.streamTally(m, sender, s); b.seat(m.uid).key == m.key && t.Sent > counts[sender].Sent {
				counts[sender] = t
			}
		}
	}
	for _, i := range l.Strands {
		s := &c.Strands[i]
		for n, rest := s.From, s.Packets; len(rest) > 0 && n <= l.To; n, rest = n+1, rest[packetBytes:] {
			if sender := wire.UID(binary.BigEndian.Uint32(rest[1:])); n >= l.From && wire.Kind(rest[0]) == wire.Message {
				t := counts[sender]
				if t.Sent++; n <= l.Acked {
					t.Acked++
				}
				counts[sender] = t
			}
		}
	}
	return counts
}

// streamTally counts one sender's unchained messages. Those for a member are a
// run, since a sender's epochs only rise.
func (b *branch) streamTally(m seat, sender wire.UID, s *stream) tally {
	first := sort.Search(int(s.ids.len), func(i int) bool { return s.epoch(i) >= m.since })
	end := sort.Search(int(s.ids.len), func(i int) bool { return s.head(i) >= cmp.Or(b.tenures[m.uid].departed, never) })
	unacked := max(wire.Counter(b.acked(debtor{m.uid, sender}))+1, s.first) - s.first
	return tally{uint64(max(int(min(unacked, wire.Counter(end)))-first, 0)), uint64(max(end-first, 0))}
}
