package mls

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

var testGroupID = []byte("test group")

func signerFor(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

// An applicant has a key package, and is in no group yet.
type applicant struct {
	signer              ed25519.PrivateKey
	keyPackage, secrets []byte
}

func newApplicant(t testing.TB, name string) applicant {
	t.Helper()
	a := applicant{signer: signerFor(name)}
	var err error
	a.keyPackage, a.secrets, err = NewKeyPackage(a.signer, []byte(name))
	noError(t, err)
	return a
}

func (a applicant) join(t testing.TB, welcome []byte) *Group {
	t.Helper()
	g, err := Join(welcome, a.secrets, a.signer)
	noError(t, err)
	return g
}

func (a applicant) parsed() *keyPackage {
	return must(decodeMessage(a.keyPackage, wireKeyPackage, readKeyPackage))
}

func create(t testing.TB, name string) *Group {
	t.Helper()
	g, err := Create(testGroupID, signerFor(name), []byte(name))
	noError(t, err)
	return g
}

func stage(t testing.TB, g *Group, c Change) Staged {
	t.Helper()
	staged, err := g.Commit(c)
	noError(t, err)
	return staged
}

func follow(t testing.TB, g *Group, commit []byte) *Group {
	t.Helper()
	applied, err := g.Process(commit)
	noError(t, err)
	return applied.Next
}

// newRoom returns the states of n members, by leaf, after each leaf in rekeys
// has rekeyed. The member at leaf i is named "member i".
func newRoom(t testing.TB, n int, rekeys ...LeafIndex) []*Group {
	t.Helper()
	var joiners []applicant
	var change Change
	for i := 1; i < n; i++ {
		joiners = append(joiners, newApplicant(t, fmt.Sprint("member ", i)))
		change.Add = append(change.Add, joiners[i-1].keyPackage)
	}
	staged := stage(t, create(t, "member 0"), change)
	room := []*Group{staged.Next}
	for _, a := range joiners {
		room = append(room, a.join(t, staged.Welcome))
	}
	for _, l := range rekeys {
		staged := stage(t, room[l], Change{})
		for i, g := range room {
			if room[i] = staged.Next; g.Self() != l {
				room[i] = follow(t, g, staged.Commit)
			}
		}
	}
	return room
}

func agree(t testing.TB, a, b *Group) {
	t.Helper()
	sameBytes(t, "authenticator", a.EpochAuthenticator(), b.EpochAuthenticator())
	sameBytes(t, "export", a.Export("test", []byte("context"), 16), b.Export("test", []byte("context"), 16))
	if a.Epoch() != b.Epoch() || !reflect.DeepEqual(a.Members(), b.Members()) {
		t.Fatalf("leaves %d and %d differ on the epoch or the members", a.Self(), b.Self())
	}
}

// wantError fails unless err is of the given kind and mentions detail.
func wantError(t testing.TB, err, kind error, detail string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), detail) {
		t.Fatalf("error = %v, want %q mentioning %q", err, kind, detail)
	}
}
