package nats

import (
	"errors"
	"testing"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/transport"
)

// Each case reads a stream that held 3 to 5 at the opening, as far as 3, and is
// then told how the stream stands.
func TestReview(t *testing.T) {
	for name, c := range map[string]struct {
		state        jetstream.StreamState
		gap, waiting bool
	}{
		"unchanged":           {jetstream.StreamState{FirstSeq: 3, LastSeq: 5, Msgs: 3}, false, true},
		"purged":              {jetstream.StreamState{FirstSeq: 6, LastSeq: 5}, true, false},
		"the rest deleted":    {jetstream.StreamState{FirstSeq: 3, LastSeq: 5, Msgs: 1, Deleted: []uint64{5, 4}}, true, false},
		"one of them deleted": {jetstream.StreamState{FirstSeq: 3, LastSeq: 5, Msgs: 2, Deleted: []uint64{5}}, false, true},
		"rolled back":         {jetstream.StreamState{FirstSeq: 5, LastSeq: 4}, false, true},
	} {
		p, err := locate(jetstream.StreamState{FirstSeq: 3, LastSeq: 5, Msgs: 3}, transport.Options{From: "3"})
		_, advanceErr := p.advance(nil, 3, [][]byte{{1}})
		err = errors.Join(err, advanceErr, p.review(c.state))
		if err != nil || p.gap != c.gap || p.live != c.gap || p.waiting() != c.waiting {
			t.Errorf("%s: %+v, error %v", name, p, err)
		}
	}
}

func TestCursorThatExpiresWhileOpening(t *testing.T) {
	p, _ := locate(jetstream.StreamState{FirstSeq: 3, LastSeq: 5, Msgs: 3}, transport.Options{From: "3", After: true})
	_, skipped := p.advance(nil, 4, [][]byte{{1}})
	purged := p.review(jetstream.StreamState{FirstSeq: 6, LastSeq: 5})
	if !errors.Is(skipped, transport.ErrNoCursor) || !errors.Is(purged, transport.ErrNoCursor) {
		t.Fatal(skipped, purged)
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
