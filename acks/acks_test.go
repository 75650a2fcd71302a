package acks

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// room returns a tracker of members 1 to 3, in epoch 1.
func room() *Tracker {
	t := NewTracker(0)
	for uid := wire.UID(1); uid <= 3; uid++ {
		t.Enter(uid, 1)
	}
	return t
}

// deliver delivers the nth message of a stream.
func deliver(t *Tracker, stream wire.UID, n Index, epoch wire.Epoch) Mark {
	if stream == 0 {
		t.Chained(wire.Position(n))
	}
	t.Delivered(Mark{stream, n}, epoch)
	return Mark{stream, n}
}

func onEachStream(t *testing.T, test func(t *testing.T, stream wire.UID)) {
	t.Run("chain", func(t *testing.T) { test(t, 0) })
	t.Run("sender", func(t *testing.T) { test(t, 1) })
}

func wantReceipts(t *testing.T, tr *Tracker, mark Mark, epoch wire.Epoch, want string) {
	t.Helper()
	if got := fmt.Sprint(tr.Receipts(mark, epoch)); got != want {
		t.Errorf("acked, read, unacked and departed for %v: got %s, want %s", mark, got, want)
	}
}

func TestAnAckCoversAllBeforeItAndNeverMovesBack(t *testing.T) {
	onEachStream(t, func(t *testing.T, stream wire.UID) {
		tr := room()
		first, second := deliver(tr, stream, 1, 1), deliver(tr, stream, 2, 1)
		if !tr.Ack(1, second) || !tr.Ack(2, first) || tr.Ack(1, first) || tr.Ack(1, second) || tr.Ack(9, first) || tr.Ack(1, Mark{9, 1}) {
			t.Error("wrong about which acks are news")
		}
		if !tr.Read(2, second) || tr.Read(3, first) {
			t.Error("a member can read what it has acked, and no more")
		}
		wantReceipts(t, tr, first, 1, "{[1 2] [2] [3] []}")
		wantReceipts(t, tr, second, 1, "{[1] [] [2 3] []}")
		if tr.Ack(3, second); !slices.Contains(tr.Settled(), first) {
			t.Errorf("settled: %v", tr.Settled())
		}
	})
}

func TestANewcomerOwesOnlyWhatWasSealedForIt(t *testing.T) {
	onEachStream(t, func(t *testing.T, stream wire.UID) {
		tr := room()
		before := deliver(tr, stream, 1, 1)
		tr.Enter(4, 2)
		late := deliver(tr, stream, 2, 1)
		if tr.OwesMessages(4) {
			t.Error("it owes a message that lost the race with its Add")
		}
		after := deliver(tr, stream, 3, 2)
		wantReceipts(t, tr, before, 1, "{[] [] [1 2 3] []}")
		wantReceipts(t, tr, late, 1, "{[] [] [1 2 3] []}")
		wantReceipts(t, tr, after, 2, "{[] [] [1 2 3 4] []}")
	})
}

func TestADepartedMembersDebtStaysButRaisesNoLag(t *testing.T) {
	onEachStream(t, func(t *testing.T, stream wire.UID) {
		tr := room()
		missed := deliver(tr, stream, 1, 1)
		tr.Depart(3)
		later := deliver(tr, stream, 2, 2)
		tr.Ack(1, later)
		tr.Ack(2, later)
		wantReceipts(t, tr, missed, 1, "{[1 2] [] [3] [3]}")
		wantReceipts(t, tr, later, 2, "{[1 2] [] [] []}")
		if debts := slices.Collect(tr.Unacked()); !slices.Equal(debts, []Debt{{3, missed, 1, true}}) || tr.Lags(nil) != nil {
			t.Errorf("debts: %v", debts)
		}
	})
}

func TestALagIsOneForEachMemberAndAsOldAsItsOldestPacket(t *testing.T) {
	tr := room()
	tr.Chained(3)
	oldest := deliver(tr, 2, 1, 1)
	for _, uid := range []wire.UID{1, 2} {
		tr.Ack(uid, ChainMark(3))
		tr.Ack(uid, oldest)
	}
	lags := tr.Lags(func(m Mark) time.Time { return time.Unix(10-int64(m.Stream), 0) })
	if want := (Lag{3, Debt{3, oldest, 1, false}, time.Unix(8, 0), 4}); !slices.Equal(lags, []Lag{want}) {
		t.Errorf("got %v, want %v", lags, want)
	}
}

func TestStateDoesNotGrowWithWhatIsUnacked(t *testing.T) {
	onEachStream(t, func(t *testing.T, stream wire.UID) {
		tr, sizes := room(), map[int]bool{}
		for n := Index(200); n < 10_000; n++ {
			deliver(tr, stream, n, 1)
			sizes[len(wire.Encode(tr.Code))] = true
		}
		if len(sizes) != 1 {
			t.Errorf("sizes: %v", sizes)
		}
	})
}

func TestAFullQueueStillTakesWhatItWaitsFor(t *testing.T) {
	for parents, capacity := range map[int]int{1: wire.Window, wire.MaxParents: maxHeldParents / wire.MaxParents} {
		message := func(n int) Message {
			return Message{wire.Parent{Counter: wire.Counter(n)}, make([]wire.Parent, parents)}
		}
		var q Queue
		for n := capacity + 1; q.Fits(message(n)) && n > 1; n-- {
			q.Push(message(n))
		}
		if err := wire.Decode(wire.Encode(q.Code), q.Code); err != nil {
			t.Fatal(err)
		}
		if len(q.Held()) != capacity || q.Fits(message(capacity+2)) || !q.Fits(message(1)) || q.Has(1) || !q.Has(2) {
			t.Fatalf("it holds %d messages of %d parents", len(q.Held()), parents)
		}
		q.Push(message(1))
		for want := wire.Counter(1); len(q.Held()) > 0; want++ {
			if got := q.Pop().Counter; got != want || !q.Has(got) {
				t.Fatalf("got message %d, want %d", got, want)
			}
		}
	}
}

func TestWaits(t *testing.T) {
	var b Backoff
	now := time.Unix(1, 0)
	b.Start(now)
	for _, want := range append([]float64{1, 2, 4, 8}, slices.Repeat([]float64{10}, 100)...) {
		if got := b.Due(time.Second, 10*time.Second).Sub(now); got.Seconds() != want {
			t.Fatalf("waits %s, want %g s", got, want)
		}
		b.Tried(now)
	}
	delays := map[time.Duration]bool{}
	for i := range 64 {
		delay := AckDelay(wire.UID(i), time.Second)
		if delays[delay] || delay < time.Second/2 || delay > time.Second {
			t.Errorf("member %d acks after %s", i, delay)
		}
		delays[delay] = true
		if next := Stagger(i+1, time.Second); Stagger(0, time.Second) != 0 || next <= Stagger(i, time.Second) || next >= time.Second {
			t.Errorf("rank %d goes after %s", i+1, next)
		}
	}
}

func FuzzDecode(f *testing.F) {
	tr := room()
	tr.Ack(2, deliver(tr, 1, 1, 1))
	tr.Depart(3)
	var q Queue
	q.Push(Message{wire.Parent{Counter: 2}, []wire.Parent{{Sender: 1, Counter: 1}}})
	f.Add(wire.Encode(tr.Code))
	f.Add(wire.Encode(q.Code))
	f.Fuzz(func(t *testing.T, data []byte) {
		var tr Tracker
		for _, code := range []func(*wire.Codec){new(Queue).Code, tr.Code} {
			if wire.Decode(data, code) == nil && !bytes.Equal(wire.Encode(code), data) {
				t.Error("it encodes to other bytes")
			}
		}
		if wire.Decode(data, tr.Code) == nil {
			tr.Depart(1)
			tr.Receipts(deliver(&tr, 2, 5, 1), 1)
			tr.Settled()
		}
	})
}

func TestPaceFollowsTheRoomWithinItsTimeout(t *testing.T) {
	for members, want := range map[int]time.Duration{1: 0, 8: 0, 18: 60 * time.Millisecond, 1008: 6 * time.Second, 2048: 7500 * time.Millisecond} {
		if got := Pace(members, 30*time.Second); got != want {
			t.Errorf("%d members: %s, want %s", members, got, want)
		}
	}
}

func TestAWithdrawnMessageKeepsItsMarkUntilItIsDelivered(t *testing.T) {
	var q, loaded Queue
	q.Push(Message{Parent: wire.Parent{Counter: 2}})
	q.Push(Message{Parent: wire.Parent{Counter: 3}})
	q.Withdraw(2)
	if err := wire.Decode(wire.Encode(q.Code), loaded.Code); err != nil || !loaded.Withdrawn(2) || loaded.Withdrawn(3) {
		t.Fatalf("loaded %+v: %v", loaded, err)
	}
	if loaded.Pop(); loaded.Withdrawn(2) {
		t.Error("the mark outlives the message")
	}
}

func TestForgettingAMemberLeavesTheOthersAcks(t *testing.T) {
	tr := room()
	tr.Delivered(Mark{2, 1}, 1)
	tr.Delivered(Mark{3, 1}, 1)
	tr.Ack(1, Mark{3, 1})
	tr.Depart(2)
	tr.Forget(func(uid wire.UID) bool { return uid == 2 })
	r := tr.Receipts(Mark{3, 1}, 1)
	if !slices.Equal(r.AckedBy, []wire.UID{1}) || !slices.Equal(r.UnackedBy, []wire.UID{3}) || len(tr.Settled()) != 2 {
		t.Errorf("receipts %+v, streams %v", r, tr.Settled())
	}
}
