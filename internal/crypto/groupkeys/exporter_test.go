package groupkeys

import (
	"bytes"
	"crypto/ed25519"
	"testing"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

func TestNoLabelReachesTheSecretOfMessages(t *testing.T) {
	const ours = "samepage messages v1"
	_, signer, _ := ed25519.GenerateKey(nil)
	g, _, _, err := New(wire.RoomID{}, signer, "alice").Found(nil)
	if err != nil {
		t.Fatal(err)
	}
	secret := g.Secret()
	if !bytes.Equal(g.(group).mls.Export(ours, nil, len(secret)), secret[:]) {
		t.Fatal("the label of messages has changed")
	}
	for i := range len(ours) {
		if bytes.Equal(g.(membership.Exporter).Export(ours[i:], nil, len(secret)), secret[:]) {
			t.Errorf("%q gives the secret", ours[i:])
		}
	}
}
