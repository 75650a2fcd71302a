package membership

import (
	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Identity is a member as the key group knows it.
type Identity struct {
	Name string
	Key  wire.Key
}

// Candidate is a member to bring into a key group, and its key package.
type Candidate struct {
	Identity
	Offer []byte
}

// Secret is the secret that the members of one epoch share.
type Secret [32]byte

func (s Secret) check() (c check) {
	blake3.DeriveKey("samepage epoch check v1", s[:], c[:])
	return c
}

// Keys makes and enters key groups for one member.
type Keys interface {
	// Offer makes a key package, and the secret that opens its Welcome.
	Offer() (offer, secret []byte, err error)
	// Found makes a new group of this member and others. It leaves out those
	// whose key packages it cannot use, and returns their indexes.
	Found(others []Candidate) (g Group, welcome []byte, unusable []int, err error)
	// Enter joins a group from a Welcome.
	Enter(welcome, secret []byte) (Group, error)
	// Load reads what Group.Encode wrote.
	Load(data []byte) (Group, error)
}

// Group is a key group in one epoch. It never changes: each operation returns
// the next, which is how a commit stays staged until its echo is accepted.
type Group interface {
	Add(c Candidate) (next Group, welcome, commit []byte, err error)
	Remove(key wire.Key) (next Group, commit []byte, err error)
	Rekey() (next Group, commit []byte, err error)
	// Apply follows another member's commit.
	Apply(commit []byte) (next Group, err error)
	// Members lists the group in any order.
	Members() []Identity
	Secret() Secret
	Encode() []byte
}

// matches reports whether a key group holds exactly the roster's added members.
func (r *Roster) matches(g Group) bool {
	want := make(map[Identity]bool, len(r.members))
	for i := range r.members {
		if m := &r.members[i]; m.Added() {
			want[Identity{m.Name, m.Key}] = true
		}
	}
	for _, id := range g.Members() {
		if !want[id] {
			return false
		}
		delete(want, id)
	}
	return len(want) == 0
}
