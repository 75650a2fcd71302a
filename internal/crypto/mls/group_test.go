package mls

import (
	"bytes"
	"encoding/hex"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
)

// TestEveryByteIsChecked flips a bit in each byte, and cuts at each length.
func TestEveryByteIsChecked(t *testing.T) {
	room := newRoom(t, 4, 2)
	carol := newApplicant(t, "carol")
	staged := stage(t, room[0], Change{Remove: []LeafIndex{3}, Add: [][]byte{carol.keyPackage}, AuthenticatedData: []byte("data")})
	for name, c := range map[string]struct {
		data []byte
		use  func([]byte) error
	}{
		"commit":       {staged.Commit, func(b []byte) error { _, err := room[1].Process(b); return err }},
		"welcome":      {staged.Welcome, func(b []byte) error { _, err := Join(b, carol.secrets, carol.signer); return err }},
		"key package":  {carol.keyPackage, func(b []byte) error { _, err := VerifyKeyPackage(b); return err }},
		"join secrets": {carol.secrets, func(b []byte) error { _, err := Join(staged.Welcome, b, carol.signer); return err }},
		"stored group": {room[1].Marshal(), func(b []byte) error { _, err := Unmarshal(b, room[1].signer); return err }},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range c.data {
				for _, bit := range []byte{0x01, 0x80} {
					corrupt := bytes.Clone(c.data)
					corrupt[i] ^= bit
					if c.use(corrupt) == nil {
						t.Errorf("accepted with bit %#x of byte %d flipped", bit, i)
					}
				}
				if c.use(c.data[:i]) == nil {
					t.Errorf("accepted when cut to %d bytes", i)
				}
			}
			noError(t, c.use(c.data))
		})
	}
}

// TestGroupIsImmutable races commits on one Group, and overwrites every slice
// that goes in or comes out.
func TestGroupIsImmutable(t *testing.T) {
	room := newRoom(t, 5, 4)
	g := room[1]
	before := g.Marshal()
	var wg sync.WaitGroup
	for _, change := range []Change{{}, {Remove: []LeafIndex{4}}, {Add: [][]byte{newApplicant(t, "carol").keyPackage}}} {
		theirs := stage(t, room[0], change)
		wg.Go(func() {
			_, commitErr := g.Commit(change)
			_, processErr := g.Process(theirs.Commit)
			_, forgedErr := g.Process(signedCommit(room[0], parsedCommit(theirs.Commit).commit))
			if commitErr != nil || processErr != nil || forgedErr == nil {
				t.Errorf("commit: %v; process: %v; forgery: %v", commitErr, processErr, forgedErr)
			}
		})
	}
	wg.Wait()
	sameBytes(t, "state", g.Marshal(), before)

	dave := newApplicant(t, "dave")
	staged := stage(t, room[0], Change{Remove: []LeafIndex{2}, Add: [][]byte{dave.keyPackage}})
	stored := g.Marshal()
	groups := []*Group{staged.Next, follow(t, g, staged.Commit), dave.join(t, staged.Welcome), must(Unmarshal(stored, g.signer))}
	var states [][]byte
	for _, g := range groups {
		states = append(states, g.Marshal())
	}
	for _, b := range [][]byte{dave.keyPackage, dave.secrets, staged.Commit, staged.Welcome, stored} {
		clear(b)
	}
	for i, g := range groups {
		m := g.Members()[0]
		for _, b := range [][]byte{g.GroupID(), g.EpochAuthenticator(), m.Identity, m.SignatureKey} {
			clear(b)
		}
		sameBytes(t, "state", g.Marshal(), states[i])
	}
}

func TestOldSecretsAreNotStored(t *testing.T) {
	room := newRoom(t, 4, 0, 3)
	staged := stage(t, room[0], Change{})
	for name, c := range map[string]struct {
		old, next *Group
		replaced  []nodeIndex
	}{
		"committer": {room[0], staged.Next, []nodeIndex{0, 1, 3}},
		"follower":  {room[1], follow(t, room[1], staged.Commit), []nodeIndex{1, 3}},
	} {
		k := c.old.keys
		secrets := []secret{k.init, k.membership, k.exporter, k.authenticator}
		for _, x := range c.replaced {
			secrets = append(secrets, c.old.private[x].private)
		}
		for i, s := range secrets {
			if !bytes.Contains(c.old.Marshal(), s[:]) || bytes.Contains(c.next.Marshal(), s[:]) {
				t.Errorf("%s: secret %d is not stored for exactly its own epoch", name, i)
			}
		}
		if bytes.Contains(c.next.Marshal(), c.old.signer.Seed()) {
			t.Errorf("%s: the signing key is stored", name)
		}
	}
}

func TestUnmarshalRules(t *testing.T) {
	g := newRoom(t, 3, 0)[1]
	_, err := Unmarshal(g.Marshal(), signerFor("eve"))
	wantError(t, err, errSigner, "")

	later := g.Marshal()
	later[1]++
	_, err = Unmarshal(sealRecord(later[:len(later)-4]), g.signer)
	wantError(t, err, errUnsupported, "version 2")

	for name, edit := range map[string]func(*Group){
		"tree hash":      func(g *Group) { g.context.treeHash = nil },
		"blank own leaf": func(g *Group) { g.self = 3 },
		"no leaf key":    func(g *Group) { delete(g.private, 2) },
		"no parent key":  func(g *Group) { delete(g.private, 1) },
		"stray key":      func(g *Group) { g.private[99] = keyPair{} },
	} {
		t.Run(name, func(t *testing.T) {
			bad := must(Unmarshal(g.Marshal(), g.signer))
			edit(bad)
			_, err := Unmarshal(bad.Marshal(), g.signer)
			wantError(t, err, errStored, "")
		})
	}
}

// TestHostileListsCostBoundedMemory sends megabytes of the smallest element
// that each list can hold.
func TestHostileListsCostBoundedMemory(t *testing.T) {
	flood := func(element ...byte) []byte { return appendVec(nil, bytes.Repeat(element, 4<<20/len(element))) }
	leaf := newApplicant(t, "eve").parsed().leaf.encoded
	for name, c := range map[string]struct {
		data []byte
		read func(*reader)
	}{
		"blank nodes":     {flood(0), func(r *reader) { readTree(r) }},
		"unmerged leaves": {slices.Concat([]byte{1, nodeTypeParent, 0, 0}, flood(0)), func(r *reader) { readNode(r) }},
		"proposals":       {flood(byValue, 0, byte(proposalExtensions), 0), func(r *reader) { readCommit(r) }},
		"path nodes":      {slices.Concat(leaf, flood(0)), func(r *reader) { readUpdatePath(r) }},
		"ciphertexts":     {appendVec(bytes.Clone(leaf), append([]byte{0}, flood(0)...)), func(r *reader) { readUpdatePath(r) }},
		"new members":     {append([]byte{0, 1}, flood(0)...), func(r *reader) { readWelcome(r) }},
		"extensions":      {flood(0), func(r *reader) { readExtensions(r) }},
		"PSKs":            {append([]byte{0, 0}, flood(pskExternal, 0, 0)...), func(r *reader) { readGroupSecrets(r) }},
		"whole message":   {make([]byte, MaxMessageSize+1), func(r *reader) { readWelcome(r) }},
	} {
		t.Run(name, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := decode(c.data, func(r *reader) bool { c.read(r); return true })
			runtime.ReadMemStats(&after)
			wantError(t, err, errLimit, "")
			if used := after.TotalAlloc - before.TotalAlloc; used > 16<<20 {
				t.Errorf("allocated %d bytes", used)
			}
		})
	}
}

// A fixture is a record from testdata, written by version 1 of the stored
// formats. "member 1" owns group, "carol" owns secrets, and commit adds her.
func fixture(t testing.TB, name string) []byte {
	t.Helper()
	text, err := os.ReadFile("testdata/v1/" + name + ".hex")
	noError(t, err)
	data, err := hex.DecodeString(string(bytes.Join(bytes.Fields(text), nil)))
	noError(t, err)
	return data
}

func TestVersion1RecordsStillOpen(t *testing.T) {
	g, err := Unmarshal(fixture(t, "group"), signerFor("member 1"))
	noError(t, err)
	carol, err := Join(fixture(t, "welcome"), fixture(t, "secrets"), signerFor("carol"))
	noError(t, err)
	agree(t, carol, follow(t, g, fixture(t, "commit")))
}
