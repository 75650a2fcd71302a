package chain

import (
	"bytes"
	"crypto/ed25519"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
)

func signer(name string) ed25519.PrivateKey {
	seed := wire.Identify([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

// testify signs a claim that position 5 has this hash, after an edit.
func testify(t testing.TB, name string, hash byte, edit func(*wire.Header)) Testimony {
	h := wire.Header{Kind: wire.Ack, Sender: wire.UID(len(name)), Counter: wire.Counter(hash), Claim: wire.Claim{N: 5, Hash: wire.ChainHash{hash}}}
	if edit != nil {
		edit(&h)
	}
	s, err := wire.SignNote(signer(name), h, []wire.Claim{h.Claim})
	if h.Kind != 0 {
		var p *wire.Packet
		if p, err = wire.Sign(signer(name), wire.Envelope(h, nil), nil); err == nil {
			s = p.Statement()
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return Testimony{Key: wire.PublicKey(signer(name)), Statement: s}
}

func asNote(h *wire.Header) { h.Kind = 0 }

func TestWhatEvidenceProves(t *testing.T) {
	alice := testify(t, "alice", 1, nil)
	weak := testify(t, "bob", 2, nil)
	weak.Key, weak.Statement.Signature = wire.Key{1}, wire.Signature{1} // the identity point signs anything
	for name, c := range map[string]struct {
		b    Testimony
		want Proof
	}{
		"another hash":          {testify(t, "bob", 2, nil), Diverged},
		"in a note":             {testify(t, "bob", 2, asNote), Diverged},
		"doubt only later":      {testify(t, "bob", 2, func(h *wire.Header) { h.Protocol, h.Doubt = wire.Protocol1, 6 }), Diverged},
		"by the same key":       {testify(t, "alice", 2, nil), TwoHistories},
		"under one counter":     {testify(t, "alice", 1, func(h *wire.Header) { h.Epoch = 9 }), TwoPackets},
		"the same statement":    {alice, ""},
		"the same hash":         {testify(t, "bob", 1, nil), ""},
		"another lane":          {testify(t, "alice", 1, func(h *wire.Header) { h.Kind = wire.Message }), ""},
		"another position":      {testify(t, "bob", 2, func(h *wire.Header) { h.Claim.N = 6 }), ""},
		"another room":          {testify(t, "bob", 2, func(h *wire.Header) { h.Room[0] = 1 }), ""},
		"another era":           {testify(t, "bob", 2, func(h *wire.Header) { h.Era = 1 }), ""},
		"in doubt":              {testify(t, "bob", 2, func(h *wire.Header) { h.Protocol, h.Doubt = wire.Protocol1, 5 }), ""},
		"an outsider's":         {testify(t, "bob", 2, func(h *wire.Header) { h.Kind, h.Sender = wire.Join, 0 }), ""},
		"under another's key":   {Testimony{Key: alice.Key, Statement: testify(t, "bob", 2, nil).Statement}, ""},
		"under everybody's key": {weak, ""},
	} {
		for _, e := range []Evidence{{alice, c.b}, {c.b, alice}} {
			if got, _, err := e.Check(); got != c.want || (err == nil) != (c.want != "") {
				t.Errorf("%s: got %q, %v; want %q", name, got, err, c.want)
			}
		}
	}
}

func TestRivalErasProveNothing(t *testing.T) {
	under := func(origin byte) func(*wire.Header) {
		return func(h *wire.Header) { h.Era, h.Origin = 1, wire.Origin{origin} }
	}
	for origin, want := range map[byte]Proof{1: Diverged, 2: ""} {
		e := Evidence{testify(t, "alice", 1, under(1)), testify(t, "bob", 2, under(origin))}
		if got, _, _ := e.Check(); got != want {
			t.Errorf("origin %d: got %q, want %q", origin, got, want)
		}
	}
}

// The names are empty here: they are the one part that nothing signs.
func TestEveryByteOfEvidenceCounts(t *testing.T) {
	e := Evidence{testify(t, "alice", 1, nil), testify(t, "bob", 2, asNote)}
	good := wire.Encode(e.Code)
	valid := func(data []byte) bool {
		var e Evidence
		if wire.Decode(data, e.Code) != nil {
			return false
		}
		_, _, err := e.Check()
		return err == nil
	}
	if !valid(good) {
		t.Fatal("the evidence is not valid to begin with")
	}
	for i := range good {
		for _, flip := range []byte{0x01, 0x80} {
			bad := bytes.Clone(good)
			if bad[i] ^= flip; valid(bad) || valid(good[:i]) {
				t.Errorf("byte %d can be changed or cut off", i)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	e := Evidence{testify(f, "alice", 1, nil), testify(f, "bob", 2, asNote)}
	c, _ := build(wire.Claim{}, "abc")
	c.Wait(e.A.Statement)
	trail, counters := c.Trail(3), Counters{2, []wire.Counter{4, 9}}
	for _, code := range []func(*wire.Codec){e.Code, c.Code, trail.Code, counters.Code} {
		f.Add(wire.Encode(code))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var e Evidence
		var trail Trail
		for _, code := range []func(*wire.Codec){e.Code, trail.Code, new(Counters).Code, new(Chain).Code} {
			if wire.Decode(data, code) == nil && !bytes.Equal(wire.Encode(code), data) {
				t.Error("it encodes to other bytes")
			}
		}
		_, _, _ = e.Check()
		c.Compare(trail)
	})
}
