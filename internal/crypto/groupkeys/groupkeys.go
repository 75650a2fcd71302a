// Package groupkeys does membership operations with MLS. A member's MLS
// credential is its name in the roster, and its MLS signature key is the key
// that signs its packets, so the two lists can be compared after every commit.
package groupkeys

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/crypto/mls"
	"github.com/samepage-go/samepage/membership"
)

type keys struct {
	room   wire.RoomID
	signer ed25519.PrivateKey
	name   []byte
}

// New returns the MLS keys of one member of one room.
func New(room wire.RoomID, signer ed25519.PrivateKey, name string) membership.Keys {
	return keys{room, signer, []byte(name)}
}

func (k keys) Offer() (offer, secret []byte, err error) { return mls.NewKeyPackage(k.signer, k.name) }

func (k keys) Found(others []membership.Candidate) (membership.Group, []byte, []int, error) {
	id := make([]byte, len(k.room)+16)
	_, _ = rand.Read(id[copy(id, k.room[:]):]) // never fails
	g, err := mls.Create(id, k.signer, k.name)
	if err != nil {
		return nil, nil, nil, err
	}
	offers, unusable := usable(others, func(c membership.Candidate) bool { return verify(c) == nil })
	if len(offers) == 0 {
		return group{g}, nil, unusable, nil
	}
	staged, err := g.Commit(mls.Change{Add: offers})
	if err != nil {
		// Someone copied another's encryption key. Find out who, one at a time.
		trial := membership.Group(group{g})
		offers, unusable = usable(others, func(c membership.Candidate) bool {
			next, _, _, err := trial.Add(c)
			if err == nil {
				trial = next
			}
			return err == nil
		})
		staged, err = g.Commit(mls.Change{Add: offers})
	}
	return group{staged.Next}, staged.Welcome, unusable, err
}

func usable(all []membership.Candidate, ok func(membership.Candidate) bool) (offers [][]byte, others []int) {
	for i, c := range all {
		if ok(c) {
			offers = append(offers, c.Offer)
		} else {
			others = append(others, i)
		}
	}
	return offers, others
}

func verify(c membership.Candidate) error {
	m, err := mls.VerifyKeyPackage(c.Offer)
	if err == nil && identity(m) != c.Identity {
		return errors.New("the key package is not this member's")
	}
	return err
}

func identity(m mls.Member) membership.Identity {
	return membership.Identity{Name: string(m.Identity), Key: wire.Key(m.SignatureKey)}
}

func (k keys) Enter(welcome, secret []byte) (membership.Group, error) {
	g, err := mls.Join(welcome, secret, k.signer)
	if err == nil && !bytes.HasPrefix(g.GroupID(), k.room[:]) {
		err = errors.New("the Welcome is for another room")
	}
	return group{g}, err
}

func (k keys) Load(data []byte) (membership.Group, error) {
	g, err := mls.Unmarshal(data, k.signer)
	return group{g}, err
}

type group struct{ mls *mls.Group }

var _ membership.BatchGroup = group{}

func (g group) Add(c membership.Candidate) (next membership.Group, welcome, commit []byte, err error) {
	next, welcome, commit, _, err = g.AddAll([]membership.Candidate{c})
	return next, welcome, commit, err
}

func (g group) AddAll(cs []membership.Candidate) (next membership.Group, welcome, commit []byte, unusable []int, err error) {
	offers, unusable := usable(cs, func(c membership.Candidate) bool {
		why := verify(c)
		err = cmp.Or(err, why)
		return why == nil
	})
	if err != nil {
		return nil, nil, nil, unusable, err
	}
	staged, err := g.mls.Commit(mls.Change{Add: offers})
	return group{staged.Next}, staged.Welcome, staged.Commit, nil, err
}

func (g group) Remove(key wire.Key) (membership.Group, []byte, error) {
	return g.RemoveAll([]membership.Identity{{Key: key}})
}

func (g group) RemoveAll(ids []membership.Identity) (membership.Group, []byte, error) {
	members := g.mls.Members()
	leaves := make([]mls.LeafIndex, len(ids))
	for at, id := range ids {
		i := slices.IndexFunc(members, func(m mls.Member) bool { return wire.Key(m.SignatureKey) == id.Key })
		if i < 0 {
			return nil, nil, errors.New("the member is not in the MLS group")
		}
		leaves[at] = members[i].Leaf
	}
	staged, err := g.mls.Commit(mls.Change{Remove: leaves})
	return group{staged.Next}, staged.Commit, err
}

func (g group) Rekey() (membership.Group, []byte, error) {
	staged, err := g.mls.Commit(mls.Change{})
	return group{staged.Next}, staged.Commit, err
}

func (g group) Apply(commit []byte) (membership.Group, error) {
	applied, err := g.mls.Process(commit)
	return group{applied.Next}, err
}

func (g group) Members() []membership.Identity {
	members := g.mls.Members()
	ids := make([]membership.Identity, len(members))
	for i, m := range members {
		ids[i] = identity(m)
	}
	return ids
}

func (g group) Secret() membership.Secret {
	return membership.Secret(g.mls.Export("samepage messages v1", nil, len(membership.Secret{})))
}

func (g group) Encode() []byte { return g.mls.Marshal() }
