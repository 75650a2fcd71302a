package mls

import (
	"fmt"
	"math"
)

// A transition builds the next epoch. A committer and the members that follow
// it run the same one, so what one side accepts the other does too.
type transition struct {
	from, next *Group
	extras     extras

	added       []LeafIndex   // ascending
	keyPackages []*keyPackage // one for each added leaf
	removed     []LeafIndex
	psks        []pskID
	pskSecret   secret
	needsPath   bool
}

// A sentProposal is a proposal with its author.
type sentProposal struct {
	*proposal
	sender LeafIndex
}

// startTransition validates a commit's proposals and applies them to a copy of
// the tree (sections 12.2 and 12.3).
func (g *Group) startTransition(committer LeafIndex, list []proposalOrRef, x extras) (*transition, error) {
	if g.context.epoch == math.MaxUint64 {
		return nil, fmt.Errorf("%w: the group is in its last epoch", errLimit)
	}
	proposals, err := g.resolve(committer, list, x.proposals)
	if err != nil {
		return nil, err
	}
	if err := g.checkProposalList(committer, proposals); err != nil {
		return nil, err
	}
	next := &Group{context: g.context, tree: g.tree.clone(), self: g.self, signer: g.signer}
	next.context.epoch++
	t := &transition{from: g, next: next, extras: x, needsPath: len(proposals) == 0}
	if err := verifyTogether(func(verify verifier) error { return t.apply(proposals, verify) }); err != nil {
		return nil, err
	}
	if t.pskSecret, err = pskSecret(t.psks, x.psks); err != nil {
		return nil, err
	}
	return t, nil
}

// resolve replaces each reference with the proposal that it names in sent.
func (g *Group) resolve(committer LeafIndex, list []proposalOrRef, sent [][]byte) ([]sentProposal, error) {
	known := make(map[string]sentProposal, len(sent))
	for _, data := range sent {
		m, err := g.unprotect(data)
		if err != nil {
			return nil, err
		}
		if m.proposal == nil {
			return nil, fmt.Errorf("%w: a commit where a proposal belongs", errMalformed)
		}
		ref := m.ref()
		known[string(ref[:])] = sentProposal{m.proposal, m.sender}
	}
	proposals := make([]sentProposal, len(list))
	for i, p := range list {
		proposals[i] = sentProposal{p.proposal, committer}
		if p.proposal == nil {
			var ok bool
			if proposals[i], ok = known[string(p.ref)]; !ok {
				return nil, fmt.Errorf("%w: it names a proposal that we have not received", errProposals)
			}
		}
	}
	return proposals, nil
}

// checkProposalList applies the rules about which proposals may go together.
func (g *Group) checkProposalList(committer LeafIndex, proposals []sentProposal) error {
	touched := make(map[LeafIndex]bool)
	setsExtensions := false
	for _, p := range proposals {
		switch p.kind {
		case proposalAdd, proposalPSK:
		case proposalUpdate, proposalRemove:
			target := p.sender
			if p.kind == proposalRemove {
				target = p.remove
			}
			switch {
			case g.tree.leaf(target) == nil:
				return fmt.Errorf("%w: leaf %d", errNoMember, target)
			case target == committer:
				return fmt.Errorf("%w: it updates or removes the committer", errProposals)
			case touched[target]:
				return fmt.Errorf("%w: it updates or removes leaf %d twice", errProposals, target)
			}
			touched[target] = true
		case proposalExtensions:
			if setsExtensions {
				return fmt.Errorf("%w: it sets the group's extensions twice", errProposals)
			}
			setsExtensions = true
		default:
			return fmt.Errorf("%w: proposal type %d", errUnsupported, p.kind)
		}
	}
	return nil
}

// apply validates each proposal and makes its change. Adds come last; the
// other kinds touch different things, so their order does not matter.
func (t *transition) apply(proposals []sentProposal, verify verifier) error {
	tree := t.next.tree
	var fresh []node
	for _, p := range proposals {
		var err error
		switch p.kind {
		case proposalAdd:
			err = p.add.check(verify)
			t.keyPackages = append(t.keyPackages, p.add)
			fresh = append(fresh, node{leaf: p.add.leaf})
		case proposalPSK:
			t.psks = append(t.psks, p.psk)
		case proposalUpdate:
			if err = p.update.check(sourceUpdate, t.from.context.groupID, p.sender, verify); err == nil {
				err = p.update.checkSucceeds(tree.leaf(p.sender))
			}
			tree.replace(p.sender, p.update)
			fresh = append(fresh, node{leaf: p.update})
		case proposalRemove:
			tree.replace(p.remove, nil)
			t.removed = append(t.removed, p.remove)
		default:
			t.next.context.extensions, err = adoptGroupExtensions(p.extensions)
		}
		if err != nil {
			return err
		}
		t.needsPath = t.needsPath || p.kind != proposalAdd && p.kind != proposalPSK
	}
	if len(t.removed) > 0 {
		tree.truncate()
	}
	var at LeafIndex
	for _, p := range t.keyPackages {
		var err error
		if at, err = tree.add(p.leaf, at); err != nil {
			return err
		}
		t.added = append(t.added, at)
	}
	return tree.checkUnique(fresh)
}

// fixTree ends the changes to the tree, drops the private keys that they
// replaced, and returns the provisional group context.
func (t *transition) fixTree() []byte {
	t.next.context.treeHash = t.next.tree.rootHash()
	t.next.private = t.from.private.within(t.next.tree)
	return t.next.context.appendTo(nil)
}

// finish runs the key schedule over the signed commit m, and returns it with
// the confirmation tag that m must carry.
func (t *transition) finish(m *publicMessage, commitSecret secret) (keySchedule, []byte) {
	c := &t.next.context
	c.confirmedHash = confirmedHash(t.from.interim, m)
	schedule := newKeySchedule(joinerSecret(t.from.keys.init, commitSecret, *c), t.pskSecret)
	return schedule, t.next.begin(schedule.epochSecret(*c), t.extras)
}
