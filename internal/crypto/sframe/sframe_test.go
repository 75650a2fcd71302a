package sframe

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/vectors"
)

var baseKey = []byte("sixteen byte key")

func newKey(t testing.TB, id KeyID, base []byte) *Key {
	t.Helper()
	k, err := NewKey(id, base)
	if err != nil {
		t.Fatal(err)
	}
	return k
}

type vectorFile struct {
	Header []struct {
		KID     KeyID
		Ctr     Counter
		Encoded vectors.Hex
	}
	SFrame []struct {
		Suite            int `json:"cipher_suite"`
		KID              KeyID
		Ctr              Counter
		BaseKey          vectors.Hex `json:"base_key"`
		Metadata, PT, CT vectors.Hex
	}
}

func TestVectorsHeader(t *testing.T) {
	list := vectors.Load[vectorFile](t, "sframe/test-vectors.json").Header
	if len(list) != 289 {
		t.Fatalf("%d vectors, want 289", len(list))
	}
	for _, v := range list {
		if got := appendHeader(nil, v.KID, v.Ctr); !bytes.Equal(got, v.Encoded) {
			t.Errorf("header(%d, %d) = %x, want %x", v.KID, v.Ctr, got, v.Encoded)
		}
		if id, ctr, size, err := ParseHeader(v.Encoded); id != v.KID || ctr != v.Ctr || size != len(v.Encoded) || err != nil {
			t.Errorf("ParseHeader(%x) = %d, %d, %d, %v", v.Encoded, id, ctr, size, err)
		}
	}
}

func TestVectorsSuite4(t *testing.T) {
	for _, v := range vectors.Load[vectorFile](t, "sframe/test-vectors.json").SFrame {
		if v.Suite != cipherSuite {
			continue
		}
		k := newKey(t, v.KID, v.BaseKey)
		if got := k.Seal(nil, v.Ctr, v.Metadata, v.PT); !bytes.Equal(got, v.CT) {
			t.Errorf("Seal = %x, want %x", got, v.CT)
		}
		if got, err := k.Open(nil, v.Metadata, v.CT); err != nil || !bytes.Equal(got, v.PT) {
			t.Errorf("Open = %x, %v, want %x", got, err, v.PT)
		}
		return
	}
	t.Fatal("no vector for suite 4")
}

func TestMalformedHeaders(t *testing.T) {
	for name, frame := range map[string][]byte{
		"empty":                 {},
		"key ID missing":        {0x80},
		"counter cut":           {0x09, 1},
		"small key ID, longer":  {0x80, 7},
		"counter, leading zero": {0x09, 0, 0xff},
	} {
		if _, _, _, err := ParseHeader(frame); !errors.Is(err, ErrHeader) {
			t.Errorf("%s: error = %v", name, err)
		}
	}
}

func TestEveryByteIsChecked(t *testing.T) {
	k := newKey(t, 300, baseKey)
	metadata := []byte("envelope")
	frame := k.Seal(nil, 70000, metadata, []byte("hello"))
	for _, data := range [][]byte{frame, metadata} {
		for i := range 8 * len(data) {
			data[i/8] ^= 1 << (i % 8)
			if _, err := k.Open(nil, metadata, frame); err == nil {
				t.Errorf("opened with bit %d of %q flipped", i, data)
			}
			data[i/8] ^= 1 << (i % 8)
		}
	}
	for n := range frame {
		if _, err := k.Open(nil, metadata, frame[:n]); err == nil {
			t.Errorf("opened when cut to %d bytes", n)
		}
	}
	if got, err := k.Open(nil, metadata, frame); err != nil || string(got) != "hello" {
		t.Errorf("Open = %q, %v", got, err)
	}
}

func TestWrongKeys(t *testing.T) {
	frame := newKey(t, 1, baseKey).Seal(nil, 0, nil, nil)
	if _, err := newKey(t, 2, baseKey).Open(nil, nil, frame); !errors.Is(err, ErrKeyID) {
		t.Errorf("another key ID: %v", err)
	}
	if _, err := newKey(t, 1, bytes.ToUpper(baseKey)).Open(nil, nil, frame); !errors.Is(err, ErrAuthentication) {
		t.Errorf("another base key: %v", err)
	}
	if _, err := NewKey(1, baseKey[1:]); err == nil {
		t.Error("a 15-byte base key was accepted")
	}
}

func TestSealAfterItsOwnMetadata(t *testing.T) {
	k := newKey(t, math.MaxUint64, baseKey)
	envelope := append(make([]byte, 0, 100), "envelope"...)
	packet := k.Seal(envelope, math.MaxUint64, envelope, []byte("hello"))
	if got := len(packet) - len("envelope") - len("hello"); got != MaxOverhead {
		t.Errorf("overhead = %d, want %d", got, MaxOverhead)
	}
	if got, err := k.Open([]byte("> "), packet[:8], packet[8:]); err != nil || string(got) != "> hello" {
		t.Errorf("Open = %q, %v", got, err)
	}
}

func FuzzOpen(f *testing.F) {
	k := newKey(f, 300, baseKey)
	f.Add(k.Seal(nil, 9, []byte("envelope"), []byte("hello")), []byte("envelope"))
	f.Add(bytes.Repeat([]byte{0xff}, MaxOverhead), []byte{})
	f.Fuzz(func(t *testing.T, frame, metadata []byte) {
		id, ctr, size, err := ParseHeader(frame)
		if err == nil && !bytes.Equal(appendHeader(nil, id, ctr), frame[:size]) {
			t.Fatalf("header %x has another encoding", frame[:size])
		}
		if plaintext, err := k.Open(nil, metadata, frame); err == nil && !bytes.Equal(k.Seal(nil, ctr, metadata, plaintext), frame) {
			t.Fatal("opened a frame that Seal would not make")
		}
		if got, err := k.Open(nil, metadata, k.Seal(nil, ctr, metadata, frame)); err != nil || !bytes.Equal(got, frame) {
			t.Fatalf("round trip gave %x, %v", got, err)
		}
	})
}

func BenchmarkSealAndOpen(b *testing.B) {
	k := newKey(b, 300, baseKey)
	metadata, plaintext := make([]byte, 150), make([]byte, 300)
	frame := make([]byte, 0, len(plaintext)+MaxOverhead)
	b.ReportAllocs()
	for ctr := Counter(0); b.Loop(); ctr++ {
		if _, err := k.Open(plaintext[:0], metadata, k.Seal(frame, ctr, metadata, plaintext)); err != nil {
			b.Fatal(err)
		}
	}
}
