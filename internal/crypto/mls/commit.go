package mls

import (
	"bytes"
	"crypto/hmac"
	"fmt"
	"slices"
)

// Change is what a commit does. Removes take effect before adds, so one commit
// can remove a signature key and add it again. With neither, it is a rekey.
type Change struct {
	Add               [][]byte // key packages
	Remove            []LeafIndex
	AuthenticatedData []byte // signed with the commit, and not secret
}

// Staged is a commit that the group has yet to accept.
type Staged struct {
	Commit  []byte // for the current members
	Welcome []byte // for all those added; nil if there are none
	Next    *Group // the committer's state, should the commit be accepted
}

// Applied is the outcome of another member's commit.
type Applied struct {
	Next              *Group
	Sender            Member
	Added, Removed    []Member
	AuthenticatedData []byte
}

// Commit makes a commit, and leaves g as it was.
//
// A commit that only adds has no update path, as section 12.4 allows: it has a
// fixed size, and the newcomer still cannot read earlier epochs. Any other
// commit also replaces the committer's keys.
func (g *Group) Commit(c Change) (Staged, error) {
	list := make([]proposalOrRef, 0, len(c.Remove)+len(c.Add))
	for _, l := range c.Remove {
		list = append(list, proposalOrRef{proposal: &proposal{kind: proposalRemove, remove: l}})
	}
	for _, data := range c.Add {
		p, err := decodeMessage(data, wireKeyPackage, readKeyPackage)
		if err != nil {
			return Staged{}, err
		}
		list = append(list, proposalOrRef{proposal: &proposal{kind: proposalAdd, add: p}})
	}
	return g.commit(list, c.AuthenticatedData, extras{})
}

// commit follows section 12.4.1.
func (g *Group) commit(list []proposalOrRef, authenticatedData []byte, x extras) (Staged, error) {
	if len(authenticatedData) > MaxAuthenticatedDataSize {
		return Staged{}, fmt.Errorf("%w: authenticated data of more than %d bytes", errLimit, MaxAuthenticatedDataSize)
	}
	t, err := g.startTransition(g.self, list, x)
	if err != nil {
		return Staged{}, err
	}
	m := &publicMessage{authenticatedData: authenticatedData, commit: &commit{proposals: list}}
	var path *freshPath
	if t.needsPath {
		path = t.next.tree.refresh(g.self, t.added, g.signer, g.context.groupID)
	}
	provisional := t.fixTree()
	var commitSecret secret
	if path != nil {
		if err := path.seal(t.next.tree, provisional); err != nil {
			return Staged{}, err
		}
		m.commit.path, t.next.private, commitSecret = &path.updatePath, path.keys, path.commitSecret
	}
	g.signMessage(m)
	schedule, tag := t.finish(m, commitSecret)
	m.confirmationTag = tag

	staged := Staged{Commit: g.protect(m), Next: t.next}
	if len(t.added) > 0 {
		if staged.Welcome, err = t.welcome(schedule, tag, path); err != nil {
			return Staged{}, err
		}
	}
	return staged, nil
}

// Process validates another member's commit, and leaves g as it was.
//
// If the commit removes this member, the error is [ErrRemoved], and the result
// has every field but Next. Such a commit has passed all the checks that need
// no secret of the new epoch.
func (g *Group) Process(commit []byte) (Applied, error) {
	return g.process(commit, extras{})
}

// process follows section 12.4.2.
func (g *Group) process(data []byte, x extras) (Applied, error) {
	m, err := g.unprotect(data)
	switch {
	case err != nil:
		return Applied{}, err
	case m.commit == nil:
		return Applied{}, fmt.Errorf("%w: a proposal where a commit belongs", errMalformed)
	case m.sender == g.self:
		return Applied{}, ErrOwnCommit
	}
	t, err := g.startTransition(m.sender, m.commit.proposals, x)
	if err != nil {
		return Applied{}, err
	}
	path := m.commit.path
	var steps []pathStep
	if path != nil {
		if steps, err = t.next.tree.merge(m.sender, path, t.added, g.context.groupID); err != nil {
			return Applied{}, err
		}
	} else if t.needsPath {
		return Applied{}, fmt.Errorf("%w: the commit needs one and has none", errPath)
	}
	applied := t.describe(m)
	if slices.Contains(t.removed, g.self) {
		return applied, ErrRemoved
	}

	provisional := t.fixTree()
	var commitSecret secret
	if path != nil {
		pathSecret, unlocked, err := t.next.private.open(g.self, path, steps, provisional)
		if err != nil {
			return Applied{}, err
		}
		if commitSecret, err = t.next.private.learn(t.next.tree, unlocked, pathSecret); err != nil {
			return Applied{}, err
		}
	}
	if _, tag := t.finish(m, commitSecret); !hmac.Equal(tag, m.confirmationTag) {
		return Applied{}, errConfirmationTag
	}
	applied.Next = t.next
	return applied, nil
}

// describe says what the commit m does to the membership.
func (t *transition) describe(m *publicMessage) Applied {
	a := Applied{Sender: t.from.tree.leaf(m.sender).member(m.sender), AuthenticatedData: bytes.Clone(m.authenticatedData)}
	for _, l := range t.added {
		a.Added = append(a.Added, t.next.tree.leaf(l).member(l))
	}
	for _, l := range t.removed {
		a.Removed = append(a.Removed, t.from.tree.leaf(l).member(l))
	}
	return a
}
