package wire

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/zeebo/blake3"
)

var signer = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, 32))

func sampleHeader() Header {
	return Header{Kind: Message, Room: RoomID{1}, Era: 2, Sender: 3, Counter: 300, Epoch: 4, Claim: Claim{5, PacketID{6}, ChainHash{7}}}
}

func sample(t testing.TB) *Packet {
	p, err := Sign(signer, Envelope(sampleHeader(), []Parent{{Sender: 1, Counter: 2, Epoch: 3, ID: PacketID{9}}}), []byte("body"))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// The bytes are put together here from docs/protocol.md, not by the codec.
func TestPacketLayoutIsAsDocumented(t *testing.T) {
	zeros := func(n int) string { return strings.Repeat("00", n) }
	header, _ := hex.DecodeString("02" + "07" + "01" + zeros(15) + "02" + zeros(16) + "03" + "ac02" + "04" + "00" + "05" + "06" + zeros(31) + "07" + zeros(31))
	rest, _ := hex.DecodeString("01" + "010203" + "09" + zeros(31) + "626f6479")
	digest := blake3.Sum256(rest)
	want := slices.Concat(header, rest, ed25519.Sign(signer, slices.Concat([]byte("samepage packet v1\x00"), header, digest[:])))
	p := sample(t)
	if !bytes.Equal(p.Raw, want) || p.ID != blake3.Sum256(want) {
		t.Fatalf("got  %x\nwant %x", p.Raw, want)
	}
}

func TestEveryChangedOrMissingByteIsCaught(t *testing.T) {
	raw := sample(t).Raw
	for i := range raw {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, raw[:i], slices.Delete(slices.Clone(raw), i, i+1)} {
			if p, err := Parse(bad); err == nil && p.Verify(PublicKey(signer)) {
				t.Fatalf("byte %d: %x passes", i, bad)
			}
		}
	}
}

func TestParseRefusesWhatIsOutOfBounds(t *testing.T) {
	with := func(change func(*Header)) []byte { h := sampleHeader(); change(&h); return Envelope(h, nil) }
	many := make([]Parent, MaxParents+1)
	for i := range many {
		many[i] = Parent{Sender: UID(i + 1), Counter: 1}
	}
	if _, err := Sign(signer, Envelope(sampleHeader(), many[:MaxParents]), nil); err != nil {
		t.Errorf("the most parents: %v", err)
	}
	for name, envelope := range map[string][]byte{
		"unknown kind":         with(func(h *Header) { h.Kind = Preview + 1 }),
		"a kind of protocol 2": with(func(h *Header) { h.Protocol, h.Kind = Protocol1, Ask }),
		"counter 0":            with(func(h *Header) { h.Counter = 0 }),
		"no sender":            with(func(h *Header) { h.Sender = 0 }),
		"join with a sender":   with(func(h *Header) { h.Kind = Join }),
		"later version":        append([]byte{3}, Envelope(sampleHeader(), nil)[1:]...),
		"padded integer":       append([]byte{0x81, 0}, Envelope(sampleHeader(), nil)[1:]...),
		"too many parents":     Envelope(sampleHeader(), many),
		"parents out of order": Envelope(sampleHeader(), []Parent{many[1], many[0]}),
		"a parent twice":       Envelope(sampleHeader(), []Parent{many[0], many[0]}),
		"too large":            append(Envelope(sampleHeader(), nil), make([]byte, MaxPacket)...),
	} {
		if _, err := Parse(append(envelope, make([]byte, 64)...)); err == nil {
			t.Errorf("%s: parsed", name)
		}
	}
}

func TestBatchAgreesWithSingleVerification(t *testing.T) {
	for bad := -1; bad < 5; bad++ {
		var packets []*Packet
		for i := range 5 {
			raw := slices.Clone(sample(t).Raw)
			if i == bad {
				raw[len(raw)-40] ^= 1
			}
			p, _ := Parse(raw)
			packets = append(packets, p)
		}
		VerifyBatch(packets, slices.Repeat([]Key{PublicKey(signer)}, 5))
		for i, p := range packets {
			if p.Verify(PublicKey(signer)) != (i != bad) || p.Verify(Key{1, 2, 3}) {
				t.Errorf("with %d bad, packet %d is misjudged", bad, i)
			}
		}
	}
}

func TestKeysOfSmallOrderAreUnusable(t *testing.T) {
	if !PublicKey(signer).Usable() || (Key{1}).Usable() || (Key{}).Usable() || (Key{2}).Usable() {
		t.Error("want the real key alone to be usable")
	}
}

func TestStatementsSurviveEncodingAndResistChange(t *testing.T) {
	note, err := SignNote(signer, sampleHeader(), []Claim{{N: 9, Hash: ChainHash{1}}, {N: 5, Hash: ChainHash{2}}})
	if at, ok := note.At(5); err != nil || !ok || at.Hash != (ChainHash{2}) || note.Claim.N != 9 || note.Sender != 3 || note.Era != 2 {
		t.Fatalf("note: %+v, %v", note, err)
	}
	for _, s := range []Statement{note, sample(t).Statement()} {
		data := Encode(s.Code)
		var back Statement
		if Decode(data, back.Code) != nil || back.Header != s.Header || !back.Verify(PublicKey(signer)) {
			t.Fatalf("%v does not survive", s.Kind)
		}
		for i := range data {
			changed := slices.Clone(data)
			changed[i] ^= 1
			if Decode(changed, back.Code) == nil && back.Verify(PublicKey(signer)) {
				t.Fatalf("%v: byte %d can change", s.Kind, i)
			}
		}
	}
}

type everything struct {
	small uint8
	large uint64
	flag  bool
	text  string
	data  []byte
	list  []UID
	when  time.Time
	claim *Claim
}

func (e *everything) code(c *Codec) {
	Uint(c, &e.small)
	Uint(c, &e.large)
	c.Bool(&e.flag)
	String(c, &e.text, 8)
	c.Bytes(&e.data, 8)
	Uints(c, &e.list, 4)
	c.Time(&e.when)
	Optional(c, &e.claim, (*Claim).Code)
}

func TestCodecRoundTrips(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		number := func() uint64 { return random.Uint64() >> random.IntN(64) } // of any length
		some := func() []byte { return binary.AppendUvarint(nil, number()>>8)[random.IntN(2):] }
		in := everything{small: uint8(number()), large: number(), flag: seed%2 == 0, text: string(some()), data: some(),
			when: time.Unix(0, int64(number()>>1|1)), claim: &Claim{N: Position(number())}}
		var out everything
		if err := Decode(Encode(in.code), out.code); err != nil || out.small != in.small || out.large != in.large || out.flag != in.flag ||
			out.text != in.text || !bytes.Equal(out.data, in.data) || !out.when.Equal(in.when) || *out.claim != *in.claim {
			t.Fatalf("seed %d: %+v became %+v, %v", seed, in, out, err)
		}
	}
}

func FuzzCodec(f *testing.F) {
	f.Add(Encode((&everything{text: "a", list: []UID{1, 200}, when: time.Unix(5, 0), claim: &Claim{}}).code))
	f.Add([]byte{0, 0, 0, 0xff, 0xff, 0xff, 0xff, 0x0f})
	f.Fuzz(func(t *testing.T, data []byte) {
		var e everything
		if Decode(data, e.code) == nil && !bytes.Equal(Encode(e.code), data) {
			t.Fatalf("%x encodes again as %x", data, Encode(e.code))
		}
	})
}

func FuzzPacket(f *testing.F) {
	f.Add(sample(f).Raw)
	f.Fuzz(func(t *testing.T, raw []byte) {
		p, err := Parse(raw)
		if err != nil {
			return
		}
		if again := slices.Concat(Envelope(p.Header, p.Parents), p.Body, p.signature()); !bytes.Equal(again, raw) {
			t.Fatalf("%x encodes again as %x", raw, again)
		}
		if s, err := ParseStatement(p.signed(), p.signature()); err != nil || s.Header != p.Header {
			t.Fatalf("its statement is %+v, %v", s, err)
		}
	})
}

func FuzzStatement(f *testing.F) {
	f.Add(sample(f).signed())
	f.Add(noteText(sampleHeader(), []Claim{{N: 2}, {N: 1}}))
	f.Fuzz(func(t *testing.T, signed []byte) {
		s, err := ParseStatement(signed, make([]byte, 64))
		if err == nil && s.Kind == 0 && !bytes.Equal(noteText(s.Header, s.Claims), signed) {
			t.Fatalf("%q is a second spelling", signed)
		}
	})
}
