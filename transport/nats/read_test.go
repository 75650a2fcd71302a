package nats

import (
	"testing"

	natsgo "github.com/nats-io/nats.go"
)

func TestAdvance(t *testing.T) {
	for name, c := range map[string]struct {
		from                position
		d                   delivery
		fresh, live, broken bool
	}{
		"next":                      {position{next: 3, end: 5}, delivery{3, 1, 2}, true, false, false},
		"last":                      {position{next: 5, end: 5}, delivery{5, 1, 0}, true, true, false},
		"a lagging replica's last":  {position{next: 3, end: 5}, delivery{3, 1, 0}, true, false, false},
		"before the start":          {position{next: 3, end: 5}, delivery{2, 1, 0}, false, false, false},
		"after a lost delivery":     {position{next: 3, end: 5}, delivery{3, 2, 0}, false, false, true},
		"after an unknown hole":     {position{next: 3, end: 5}, delivery{4, 1, 1}, false, false, true},
		"after a known hole":        {position{next: 3, end: 5, holes: 1}, delivery{4, 1, 1}, true, false, false},
		"before a hole at the end":  {position{next: 4, end: 5, holes: 1}, delivery{4, 1, 0}, true, true, false},
		"after a hole past the end": {position{next: 6, end: 5, holes: 1}, delivery{7, 1, 0}, false, false, true},
	} {
		fresh, err := c.from.advance(c.d)
		if fresh != c.fresh || c.from.live != c.live || (err != nil) != c.broken {
			t.Errorf("%s: fresh %v, live %v, error %v", name, fresh, c.from.live, err)
		}
	}
}

// The client library's own parser is the reference.
func FuzzParseDelivery(f *testing.F) {
	f.Add("$JS.ACK.s.c.1.20.3.1700000000.4")
	f.Add("$JS.ACK._.hash.s.c.1.20.3.1700000000.4")
	f.Add("$JS.ACK.domain.hash.s.c.1.20.3.1700000000.4.more")
	f.Add("$JS.ACK.s.c.1.-2.3.4.5")
	f.Add("$JS.ACK.s.c.1.2.3.4.5.6")
	f.Fuzz(func(t *testing.T, reply string) {
		d, ok := parseDelivery(reply)
		if !ok {
			return
		}
		want, err := (&natsgo.Msg{Reply: reply, Sub: &natsgo.Subscription{}}).Metadata()
		if err != nil || d != (delivery{want.Sequence.Stream, want.Sequence.Consumer, want.NumPending}) {
			t.Fatalf("%q parsed as %+v, want %+v, %v", reply, d, want, err)
		}
	})
}
