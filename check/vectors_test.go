package check_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"

	"github.com/samepage-go/samepage/check"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// A port in JavaScript made the vectors: internal/app/sidecar/testdata/vectors.mjs.
func TestClaimVectors(t *testing.T) {
	var vectors struct {
		Group, Seed hexBytes
		Valid       []struct {
			Packets      []hexBytes
			StateAfter   int `json:"state_after"`
			State, Claim hexBytes
		}
		Refused map[string]hexBytes
	}
	file, err := os.ReadFile("testdata/claims.json")
	ok(t, err)
	ok(t, json.Unmarshal(file, &vectors))
	if len(vectors.Valid) == 0 || len(vectors.Refused) == 0 {
		t.Fatal("there are no vectors")
	}
	for i, v := range vectors.Valid {
		c, err := check.New(check.Config{Group: vectors.Group, Name: "alice", Key: ed25519.NewKeyFromSeed(vectors.Seed)})
		ok(t, err)
		for n, packet := range v.Packets {
			if c.Packet(start, packet); n+1 == v.StateAfter {
				ok(t, c.SetState(v.State))
			}
		}
		if got := c.Claim(); !bytes.Equal(got, v.Claim) {
			t.Errorf("vector %d gives %x", i, got)
		}
		ok(t, c.Witness(start, v.Claim))
		for why, claim := range vectors.Refused {
			if c.Witness(start, claim) == nil {
				t.Errorf("it takes a claim with %s", why)
			}
		}
	}
}
