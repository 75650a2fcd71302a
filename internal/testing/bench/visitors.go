package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
)

func (b *bench) visitors() {
	few := b.size(40, 1)
	for _, order := range []samepage.Order{samepage.OrderAll, samepage.OrderMembership} {
		var after, before byteCount
		b.profile("visitors", func() { before, after = b.afterVisitors(order, few), b.afterVisitors(order, 10*few) })
		within(&b.report, fmt.Sprintf("Pruned state, %d visitors against %d, `%s`", 10*few, few, order), after, before, byteCount.String, 1.5)
	}
	b.method("visitors", "real members in memory, with MLS and a simulated clock. Two stay. The visitors come one at a time, and each sends a message and leaves. "+
		"The figure is all that the founder's store holds after one prune, keys included.")
}

func (b *bench) afterVisitors(order samepage.Order, visitors int) (stored byteCount) {
	l := b.newLab(groupkeys.New, samepage.Policy{Order: order})
	founder, resident := l.founder(), l.admit()
	for range visitors {
		visitor := l.admit()
		must(visitor.Send(l.now, text))
		visitor.wake = l.now
		l.rest()
		check(visitor.Leave(l.now))
		visitor.wake = l.now
		l.rest()
		require(visitor.View().Ended(), "a visitor was not removed")
		l.online = []*labMember{founder, resident}
	}
	pruner := must(founder.Pruner())
	check(founder.Prune(must(pruner.Checkpoint())))
	require(founder.Verdict() == chain.Consistent, "the room is %s", founder.Verdict())
	for key, value := range founder.kv {
		stored += byteCount(len(key) + len(value))
	}
	return stored
}

// rest moves the clock on until no member has a timer running.
func (l *lab) rest() {
	began := l.now
	for l.settle(); slices.ContainsFunc(l.online, func(m *labMember) bool { return !m.wake.IsZero() }); l.settle() {
		require(l.now.Sub(began) < time.Minute, "the room never came to rest")
		l.now = l.now.Add(tick)
	}
}
