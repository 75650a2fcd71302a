package seal

import (
	"bytes"
	"crypto/ed25519"
	"slices"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/sframe"
	"github.com/samepage-go/samepage/membership"
)

func ring(epochs ...wire.Epoch) *Keyring {
	k := new(Keyring)
	for _, e := range epochs {
		k.Add(e, membership.Secret{byte(e)})
	}
	return k
}

func sealed(t testing.TB, k *Keyring, text string) *wire.Packet {
	h := wire.Header{Kind: wire.Message, Sender: 2, Counter: 1, Epoch: 1}
	envelope := wire.Envelope(h, nil)
	body, err := k.Seal(h, envelope, text)
	if err != nil {
		t.Fatal(err)
	}
	p, err := wire.Sign(ed25519.NewKeyFromSeed(make([]byte, 32)), envelope, body)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestOnlyItsEpochOpensAMessage(t *testing.T) {
	p := sealed(t, ring(1), "attack at dawn")
	reader := ring(1, 2)
	salt, text, err := reader.Open(p)
	if err != nil || text != "attack at dawn" || bytes.Contains(p.Raw, []byte("dawn")) {
		t.Fatalf("got %q, %v", text, err)
	}
	if Commit(salt, text) != CommitmentOf(p.Body) || Commit(salt, "attack at dusk") == CommitmentOf(p.Body) {
		t.Error("the commitment does not pick out the text")
	}
	reader.DropBefore(2)
	if _, _, err := reader.Open(p); err == nil {
		t.Error("a dropped epoch still opens it")
	}
}

func TestEnvelopeAndBodyAreBothAuthenticated(t *testing.T) {
	raw := sealed(t, ring(1), "hello").Raw
	for i := range len(raw) - len(wire.Signature{}) {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		if p, err := wire.Parse(changed); err == nil {
			if _, _, err := ring(1).Open(p); err == nil {
				t.Errorf("byte %d can change", i)
			}
		}
	}
}

func TestARepeatedCounterIsNoRepeatedNonce(t *testing.T) {
	var ids []sframe.KeyID
	for range 2 { // a store and its restored backup
		id, counter, _, err := sframe.ParseHeader(sealed(t, ring(1), "x").Body[len(Commitment{}):])
		if err != nil || counter != 1 {
			t.Fatal(counter, err)
		}
		ids = append(ids, id)
	}
	if ids[0] == ids[1] {
		t.Error("both used one key")
	}
}

func TestTheKeyringIsBoundedAndStored(t *testing.T) {
	k := new(Keyring)
	for e := range wire.Epoch(EpochsKept + 10) {
		k.Add(e, membership.Secret{})
	}
	var back Keyring
	if err := wire.Decode(wire.Encode(k.Code), back.Code); err != nil || back.Len() != EpochsKept || back.secrets[0].epoch != 10 {
		t.Errorf("%d epochs, %v", back.Len(), err)
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(sealed(f, ring(1), "hello").Raw)
	f.Fuzz(func(t *testing.T, raw []byte) {
		if p, err := wire.Parse(raw); err == nil {
			if _, text, err := ring(1).Open(p); err == nil && text != "hello" {
				t.Fatalf("forged %q", text)
			}
		}
	})
}
