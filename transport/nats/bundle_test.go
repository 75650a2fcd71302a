package nats

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/samepage-go/samepage/transport"
)

func TestBundlesKeepOrderAndFitTheServer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, count := range []int{1, bundleFrom - 1, bundleFrom, 1000} {
		for _, limit := range []int{2000, 1 << 20} {
			var packets, back [][]byte
			for i := range count {
				packets = append(packets, bytes.Repeat([]byte{byte(i)}, random.IntN(2001)))
			}
			messages := pack(packets, limit)
			for _, m := range messages {
				if back = append(back, unpack(m)...); m.bundle && len(m.data)+headerRoom > limit {
					t.Errorf("a bundle of %d bytes, with a limit of %d", len(m.data), limit)
				}
			}
			if !slices.EqualFunc(back, packets, bytes.Equal) || (len(messages) < count) != (count >= bundleFrom) {
				t.Errorf("%d packets became %d messages, and %d packets", count, len(messages), len(back))
			}
		}
	}
}

// least is the shortest packet of a bundle, with its length.
var least = append([]byte{bundleLeast}, make([]byte, bundleLeast)...)

func TestAMalformedBundleIsOneEntry(t *testing.T) {
	for _, data := range [][]byte{{}, {1, 'a'}, least[:len(least)-1], append(slices.Clone(least), 0x80), bytes.Repeat(least, bundlePackets+1), bytes.Repeat([]byte{0xff}, 11)} {
		if got := unpack(message{data, true}); len(got) != 1 || !bytes.Equal(got[0], data) {
			t.Errorf("%x became %x", data, got)
		}
	}
}

func TestCursors(t *testing.T) {
	for text, want := range map[transport.Cursor]bool{"7": true, "7.63": true, "7.0": false, "7.-1": false, "7.": false, "x": false, "07": false, "7+": true, "7.1+": true, "7++": false, "0": false} {
		if _, ok := parseCursor(text); ok != want {
			t.Errorf("%q: %v", text, ok)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(bytes.Repeat(least, 2))
	f.Fuzz(func(t *testing.T, data []byte) {
		if packets := unpack(message{data, true}); len(packets) == 0 || len(packets) > bundlePackets || len(bytes.Join(packets, nil)) > len(data) {
			t.Fatalf("%x became %x", data, packets)
		}
	})
}
