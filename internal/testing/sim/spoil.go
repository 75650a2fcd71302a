package sim

import (
	"errors"
	"slices"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// spoilableKeys lets a member make a commit that others cannot process.
type spoilableKeys struct {
	membership.Keys
	w *world
	m *member
}

type spoilableGroup struct {
	membership.Group
	keys spoilableKeys
}

func (k spoilableKeys) Found(others []membership.Candidate) (membership.Group, []byte, []int, error) {
	g, welcome, unusable, err := k.Keys.Found(others)
	return spoilableGroup{g, k}, welcome, unusable, err
}

func (k spoilableKeys) Enter(welcome, secret []byte) (membership.Group, error) {
	g, err := k.Keys.Enter(welcome, secret)
	return spoilableGroup{g, k}, err
}

func (k spoilableKeys) Load(data []byte) (membership.Group, error) {
	g, err := k.Keys.Load(data)
	return spoilableGroup{g, k}, err
}

func (g spoilableGroup) Add(c membership.Candidate) (membership.Group, []byte, []byte, error) {
	next, welcome, commit, err := g.Group.Add(c)
	return spoilableGroup{next, g.keys}, welcome, g.spoil(commit), err
}

func (g spoilableGroup) Remove(key wire.Key) (membership.Group, []byte, error) {
	next, commit, err := g.Group.Remove(key)
	return spoilableGroup{next, g.keys}, g.spoil(commit), err
}

func (g spoilableGroup) AddAll(cs []membership.Candidate) (membership.Group, []byte, []byte, []int, error) {
	next, welcome, commit, unusable, err := g.Group.(membership.BatchGroup).AddAll(cs)
	return spoilableGroup{next, g.keys}, welcome, g.spoil(commit), unusable, err
}

func (g spoilableGroup) RemoveAll(ids []membership.Identity) (membership.Group, []byte, error) {
	next, commit, err := g.Group.(membership.BatchGroup).RemoveAll(ids)
	return spoilableGroup{next, g.keys}, g.spoil(commit), err
}

func (g spoilableGroup) Rekey() (membership.Group, []byte, error) {
	next, commit, err := g.Group.Rekey()
	return spoilableGroup{next, g.keys}, g.spoil(commit), err
}

// spoil damages a commit for everyone or, as a wrong path secret would, for some.
func (g spoilableGroup) spoil(commit []byte) []byte {
	life := g.keys.m.life
	switch {
	case slices.Contains(life.spoils, "everyone"):
		commit[len(commit)/2]++
	case len(life.spoils) > 0:
		g.keys.w.poisoned[wire.Identify(commit)] = life.spoils
	}
	life.spoils = nil
	return commit
}

func (g spoilableGroup) Apply(commit []byte) (membership.Group, error) {
	if slices.Contains(g.keys.w.poisoned[wire.Identify(commit)], g.keys.m.name) {
		return nil, errors.New("the path secret does not decrypt")
	}
	next, err := g.Group.Apply(commit)
	return spoilableGroup{next, g.keys}, err
}
