package node

import (
	"bytes"
	"time"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// A resend round covers the start of each debt, up to these bounds.
const (
	resendPackets = 16
	resendBytes   = 1 << 20
	// nudgeBytes bounds it for a member that may merely be away, and will find the
	// packets on the server when it is back.
	nudgeBytes = 4 << 10
	// slowestRate is the bytes a second at which a member may still be reading them.
	slowestRate = 4 << 10
)

// duplicate handles a packet whose slot is filled. If it is a resend of one
// that we acked explicitly, that ack was probably lost, so we ack again. If it
// is still queued, unacked, or acked by a packet that is itself resent until
// acked, there is nothing to do.
func (n *Node) duplicate(p *wire.Packet) {
	first, found := n.j.InSlot(p.Slot())
	switch {
	case !found: // pruned: we acked it long ago
		n.timers.again[0] = true
		if !n.view.Chained() && p.Kind == wire.Message && n.view.Delivered(p.Sender).Counter >= p.Counter {
			n.timers.again[p.Sender] = true
		}
	case !bytes.Equal(first.Packet, p.Raw):
		n.catch(first.Packet, p)
	case first.Position != 0:
		n.resent(acks.ChainMark(first.Position), acks.Index(n.implied))
	case p.Sender != n.view.Self:
		n.resent(acks.Mark{Stream: p.Sender, Index: acks.Index(p.Counter)}, acks.Index(n.listedUpTo(p.Sender)))
	default:
		n.resent(acks.Mark{Stream: p.Sender, Index: acks.Index(p.Counter)}, acks.Index(p.Counter))
	}
}

func (n *Node) resent(mark acks.Mark, implied acks.Index) {
	if mark.Index > implied && mark.Index <= n.view.Acks.Acked(n.view.Self, mark.Stream) {
		n.timers.again[mark.Stream] = true
	}
	// Someone else's resend does the job of ours.
	for _, plan := range n.timers.resends {
		if plan.first == mark && !plan.backoff.Due(plan.wait/2, plan.wait/2).After(n.now) {
			plan.backoff.Tried(n.now)
		}
	}
}

// catch keeps two different packets under one counter as evidence.
func (n *Node) catch(first []byte, second *wire.Packet) {
	m := n.view.Member(second.Sender)
	p, err := wire.Parse(first)
	if err != nil || m == nil || !second.Verify(m.Key) {
		return
	}
	e := chain.Evidence{
		A: chain.Testimony{Name: m.Name, Key: m.Key, Statement: p.Statement()},
		B: chain.Testimony{Name: m.Name, Key: m.Key, Statement: second.Statement()},
	}
	if n.view.Catch(e) {
		n.j.Append(journal.Record{Type: journal.TypeCaught, Caught: &e})
	}
}

func (n *Node) recordAt(mark acks.Mark) (journal.Record, bool) {
	if mark.Stream == 0 {
		return n.j.At(wire.Position(mark.Index))
	}
	return n.j.InSlot(wire.Slot{Sender: mark.Stream, Lane: wire.MessageLane, Counter: wire.Counter(mark.Index)})
}

// noteStraggler notes a member that calls out from an earlier era. It is not away, yet
// nothing that it sends counts as a sign of life until it has our Restart.
func (n *Node) noteStraggler(p *wire.Packet) {
	m := n.view.Roster.Member(p.Sender)
	callsOut := p.Kind == wire.Alarm || p.Kind == wire.Recover
	if callsOut && m != nil && p.Room == n.Room && p.Era < n.view.Roster.Era() && p.Verify(m.Key) {
		n.timers.stragglers[m.UID] = true
	}
}

// resendPlan times the resends to one member.
type resendPlan struct {
	first   acks.Mark // the oldest packet that it lacks
	since   time.Time // when that became so
	wait    time.Duration
	backoff acks.Backoff
}

// resend publishes again the oldest packets that others have not acknowledged.
// Anyone may resend anyone's; members take turns, by rank. In a large room the turns
// are far apart, since a member that is slow to read sees the others' resends late.
func (n *Node) resend() {
	span := n.ackSpan()
	base := min(3*span, (span+n.policy().Timeout)/2)
	plans := make(map[wire.UID]*resendPlan, len(n.timers.lags))
	overdue := map[wire.UID]bool{}
	rank := n.rank(0)
	wait := base + acks.Stagger(rank, base) + time.Duration(rank)*n.crowdSpan()/8
	for _, lag := range n.timers.lags {
		if lag.Member == n.view.Self || n.repairing(lag.Member) {
			continue
		}
		plan := n.timers.resends[lag.Member]
		if plan == nil || plan.first != lag.Oldest.First {
			plan = &resendPlan{first: lag.Oldest.First, since: n.now, wait: wait}
			plan.backoff.Start(n.now)
		}
		plans[lag.Member] = plan
	}
	n.noteSlowness(plans)
	n.timers.resends = plans
	for uid, plan := range plans {
		if !n.merelySlow(plan.since, base) && n.retry(&plan.backoff, waits{plan.wait, 256 * plan.wait}) {
			overdue[uid] = true
		}
	}
	if len(overdue) == 0 {
		return
	}
	sent, budget, nudge := map[acks.Mark]bool{}, resendBytes, nudgeBytes
	for debt := range n.view.Acks.Unacked() {
		last := min(debt.Last, debt.First.Index+resendPackets-1)
		size := 0
		for mark := debt.First; overdue[debt.Member] && mark.Index <= last && budget > 0; mark.Index++ {
			r, ok := n.recordAt(mark)
			if !ok || sent[mark] || len(r.Packet) > n.maxPacket {
				continue
			}
			size += len(r.Packet)
			away := !n.timers.heard[debt.Member].After(r.Time) && !n.timers.stragglers[debt.Member]
			delete(n.timers.stragglers, debt.Member) // one packet for each call
			reading := n.now.Sub(plans[debt.Member].since) < time.Duration(size/slowestRate)*time.Second
			if away || reading {
				if nudge -= len(r.Packet); nudge < 0 {
					// If it is there after all, our claim makes it speak.
					n.timers.again[0], n.timers.again[mark.Stream] = true, true
					n.due(n.now.Add(time.Nanosecond))
					break
				}
			}
			sent[mark] = true
			n.out.Publish, budget = append(n.out.Publish, r.Packet), budget-len(r.Packet)
		}
	}
}
