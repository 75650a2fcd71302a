package samepage

import "testing"

func TestOnlyAReaderThatMissedUnstoredEventsHasLagged(t *testing.T) {
	var f feed
	for seq := range Seq(eventsKept + 10) {
		f.add(seq+1, Event{Type: EventFullyAcked})
	}
	for read, want := range map[Seq]bool{0: true, 10: true, 11: false, 500: false} {
		if e, lagged, _ := f.next(&place{read: read}); lagged != want || e.Seq != max(read, 11) {
			t.Errorf("from %d: event %d, lagged %t", read, e.Seq, lagged)
		}
	}
}
