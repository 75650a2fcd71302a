package mls

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/vectors"
)

type hexBytes = vectors.Hex

// eachVector runs check on every entry of a vector file, which must hold count.
func eachVector[T any](t *testing.T, name string, count int, check func(*testing.T, T)) {
	t.Helper()
	list := vectors.Load[[]T](t, "mls/"+name+".json")
	if len(list) != count {
		t.Fatalf("%s holds %d vectors, want %d", name, len(list), count)
	}
	for i, v := range list {
		t.Run(fmt.Sprint(name, "/", i), func(t *testing.T) { check(t, v) })
	}
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sameBytes(t testing.TB, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s = %x, want %x", what, got, want)
	}
}

type externalPSK struct {
	ID    hexBytes `json:"psk_id"`
	Key   hexBytes `json:"psk"`
	Nonce hexBytes `json:"psk_nonce"`
}

type passiveVector struct {
	PSKs           []externalPSK `json:"external_psks"`
	KeyPackage     hexBytes      `json:"key_package"`
	SignaturePriv  hexBytes      `json:"signature_priv"`
	EncryptionPriv hexBytes      `json:"encryption_priv"`
	InitPriv       hexBytes      `json:"init_priv"`
	Welcome        hexBytes
	Tree           hexBytes `json:"ratchet_tree"`
	Authenticator  hexBytes `json:"initial_epoch_authenticator"`
	Epochs         []struct {
		Proposals     []hexBytes
		Commit        hexBytes
		Authenticator hexBytes `json:"epoch_authenticator"`
	}
}

func TestVectorsPassiveClient(t *testing.T) {
	eachVector(t, "passive-client-welcome", 8, followPassively)
	eachVector(t, "passive-client-handling-commit", 13, followPassively)
	eachVector(t, "passive-client-random", 1, func(t *testing.T, v passiveVector) {
		if len(v.Epochs) != 200 {
			t.Fatalf("%d epochs, want 200", len(v.Epochs))
		}
		followPassively(t, v)
	})
}

func followPassively(t *testing.T, v passiveVector) {
	_, err := VerifyKeyPackage(v.KeyPackage)
	noError(t, err)
	p, err := decodeMessage(v.KeyPackage, wireKeyPackage, readKeyPackage)
	noError(t, err)
	s, err := unmarshalJoinSecrets((&joinSecrets{p, keyPairOf(secret(v.InitPriv)), keyPairOf(secret(v.EncryptionPriv))}).marshal())
	noError(t, err)
	signer := ed25519.NewKeyFromSeed(v.SignaturePriv)

	resumption := make(map[uint64][]byte)
	x := extras{
		tree:            v.Tree,
		onResumptionPSK: func(epoch uint64, psk secret) { resumption[epoch] = psk[:] },
		psks: func(id pskID) []byte {
			if id.kind == pskResumption {
				return resumption[id.epoch]
			}
			for _, psk := range v.PSKs {
				if bytes.Equal(psk.ID, id.id) {
					return psk.Key
				}
			}
			return nil
		},
	}
	g, err := join(v.Welcome, s, signer, x)
	noError(t, err)
	sameBytes(t, "first authenticator", g.EpochAuthenticator(), v.Authenticator)
	for i, e := range v.Epochs {
		g, err = Unmarshal(g.Marshal(), signer)
		noError(t, err)
		x.proposals = nil
		for _, p := range e.Proposals {
			x.proposals = append(x.proposals, p)
		}
		applied, err := g.process(e.Commit, x)
		if err != nil {
			t.Fatalf("commit %d: %v", i, err)
		}
		g = applied.Next
		sameBytes(t, fmt.Sprint("authenticator ", i), g.EpochAuthenticator(), e.Authenticator)
	}
}
