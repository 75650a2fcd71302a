package mls

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// TestRandomEvolution takes groups through seeded adds, removes, re-adds,
// rekeys and restarts, beside a model of who belongs at which leaf.
func TestRandomEvolution(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			e := &evolution{
				rng:    rand.New(rand.NewPCG(seed, 0)),
				groups: map[LeafIndex]*Group{0: create(t, "founder")},
				names:  map[LeafIndex]string{0: "founder"},
			}
			for step := range 40 {
				e.step(t, step%20 < 13)
			}
		})
	}
}

type evolution struct {
	rng    *rand.Rand
	groups map[LeafIndex]*Group
	names  map[LeafIndex]string
	named  int
}

func (e *evolution) member(l LeafIndex) Member {
	return Member{l, []byte(e.names[l]), publicOf(signerFor(e.names[l]))}
}

func (e *evolution) step(t *testing.T, growing bool) {
	leaves := slices.Sorted(maps.Keys(e.groups))
	e.rng.Shuffle(len(leaves), func(i, j int) { leaves[i], leaves[j] = leaves[j], leaves[i] })
	committer, others := leaves[0], leaves[1:]
	adds, removes := e.rng.IntN(2), e.rng.IntN(6)
	if growing {
		adds, removes = e.rng.IntN(4), e.rng.IntN(3)/2
	}

	change := Change{Remove: others[:min(removes, len(others))], AuthenticatedData: fmt.Append(nil, e.rng.Uint64())}
	want := Applied{Sender: e.member(committer), AuthenticatedData: change.AuthenticatedData}
	for _, l := range change.Remove {
		want.Removed = append(want.Removed, e.member(l))
		delete(e.names, l)
	}
	joiners := make(map[LeafIndex]applicant)
	for i := range adds {
		e.named++
		name := fmt.Sprint("user ", e.named)
		if i < len(want.Removed) && e.rng.IntN(2) == 0 {
			name = string(want.Removed[i].Identity)
		}
		var l LeafIndex
		for e.names[l] != "" {
			l++
		}
		e.names[l], joiners[l] = name, newApplicant(t, name)
		change.Add = append(change.Add, joiners[l].keyPackage)
		want.Added = append(want.Added, e.member(l))
	}

	staged := stage(t, e.groups[committer], change)
	if bytes.Equal(staged.Next.Export("test", nil, 16), e.groups[committer].Export("test", nil, 16)) {
		t.Fatal("the exported secret outlived its epoch")
	}
	next := map[LeafIndex]*Group{committer: staged.Next}
	for _, l := range others {
		got, err := e.groups[l].Process(staged.Commit)
		if slices.Contains(change.Remove, l) {
			wantError(t, err, ErrRemoved, "")
		} else {
			noError(t, err)
			next[l], got.Next = got.Next, nil
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("leaf %d saw %+v, want %+v", l, got, want)
		}
	}
	for l, a := range joiners {
		next[l] = a.join(t, staged.Welcome)
	}
	e.groups = next
	e.check(t, staged.Next)
}

func (e *evolution) check(t *testing.T, reference *Group) {
	var want []Member
	for _, l := range slices.Sorted(maps.Keys(e.names)) {
		want = append(want, e.member(l))
		g := e.groups[l]
		if g.Self() != l {
			t.Fatalf("%s is at leaf %d, want %d", e.names[l], g.Self(), l)
		}
		agree(t, g, reference)
		// Unmarshal rehashes the whole tree, which checks the cached hashes.
		restored, err := Unmarshal(g.Marshal(), g.signer)
		noError(t, err)
		if e.rng.IntN(3) == 0 {
			e.groups[l] = restored
		}
	}
	if got := reference.Members(); !reflect.DeepEqual(got, want) {
		t.Fatalf("members = %+v, want %+v", got, want)
	}
	noError(t, reference.tree.check(testGroupID))
}
