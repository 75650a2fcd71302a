package acks_test

import (
	"fmt"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/wire"
)

// Three messages are chained. Alice and bob sign for all of them, and carol for
// the first alone.
func Example() {
	const alice, bob, carol wire.UID = 1, 2, 3
	const epoch wire.Epoch = 1

	tracker := acks.NewTracker(0)
	for _, member := range []wire.UID{alice, bob, carol} {
		tracker.Enter(member, epoch)
	}
	for n := wire.Position(1); n <= 3; n++ {
		tracker.Chained(n)
		tracker.Delivered(acks.ChainMark(n), epoch)
	}
	tracker.Ack(alice, acks.ChainMark(3))
	tracker.Ack(bob, acks.ChainMark(3))
	tracker.Ack(carol, acks.ChainMark(1))

	fmt.Println("message 2 is acked by", tracker.Receipts(acks.ChainMark(2), epoch).AckedBy)
	for debt := range tracker.Unacked() {
		fmt.Printf("member %d lacks %d to %d\n", debt.Member, debt.First.Index, debt.Last)
	}
	fmt.Println("everyone has up to", tracker.Settled()[0].Index)
	// Output:
	// message 2 is acked by [1 2]
	// member 3 lacks 2 to 3
	// everyone has up to 1
}
