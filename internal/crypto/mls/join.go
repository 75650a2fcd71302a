package mls

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hmac"
	"fmt"
)

// Join returns the group that welcome admits us to. secrets is what
// [NewKeyPackage] returned for signer.
//
// Anyone who has seen the key package can make a valid Welcome to a group of
// their own, so the caller must check that [Group.GroupID] and [Group.Members]
// are those it expects.
func Join(welcome, secrets []byte, signer ed25519.PrivateKey) (*Group, error) {
	s, err := unmarshalJoinSecrets(secrets)
	if err != nil {
		return nil, err
	}
	return join(welcome, s, signer, extras{})
}

// join follows section 12.4.3.1.
func join(data []byte, s *joinSecrets, signer ed25519.PrivateKey, x extras) (*Group, error) {
	if err := checkSigner(signer, s.keyPackage.leaf.signatureKey); err != nil {
		return nil, err
	}
	w, err := openWelcome(data, s, x.psks)
	if err != nil {
		return nil, err
	}
	g := &Group{context: w.info.context, signer: bytes.Clone(signer)}
	if err := checkSuite(g.context.version, g.context.suite); err != nil {
		return nil, err
	}
	if g.context.extensions, err = adoptGroupExtensions(g.context.extensions); err != nil {
		return nil, err
	}
	if len(g.context.confirmedHash) != hashSize {
		return nil, fmt.Errorf("%w: transcript hash of %d bytes", errMalformed, len(g.context.confirmedHash))
	}
	if g.tree, err = w.info.verifiedTree(x.tree); err != nil {
		return nil, err
	}
	if err := g.takePlace(s, w); err != nil {
		return nil, err
	}
	if !hmac.Equal(g.begin(w.schedule.epochSecret(g.context), x), w.info.confirmationTag) {
		return nil, errConfirmationTag
	}
	return g, nil
}

// verifiedTree returns the tree in i, or else the one in fallback, once the
// tree and i's signature have been checked.
func (i *groupInfo) verifiedTree(fallback []byte) (*tree, error) {
	data, ok := findExtension(i.extensions, extensionRatchetTree)
	if !ok {
		if data = fallback; data == nil {
			return nil, fmt.Errorf("%w: a Welcome without the ratchet_tree extension", errUnsupported)
		}
	}
	t, err := decode(data, readTree)
	if err != nil {
		return nil, err
	}
	signer := t.leaf(i.signer)
	if signer == nil {
		return nil, fmt.Errorf("%w: the Welcome's signer, leaf %d", errNoMember, i.signer)
	}
	if err := verify(signer.signatureKey, groupInfoLabel, i.appendContent(nil), i.signature); err != nil {
		return nil, err
	}
	if !bytes.Equal(t.rootHash(), i.context.treeHash) {
		return nil, fmt.Errorf("%w: its hash is not the group's", errTree)
	}
	if err := t.check(i.context.groupID); err != nil {
		return nil, err
	}
	return t, nil
}

// takePlace finds our leaf, and derives the private keys above it.
func (g *Group) takePlace(s *joinSecrets, w *openedWelcome) error {
	for l, leaf := range g.tree.leaves {
		if l != w.info.signer && bytes.Equal(leaf.encoded, s.keyPackage.leaf.encoded) {
			g.self, g.private = l, privateKeys{l.node(): s.leaf}
		}
	}
	if g.private == nil {
		return fmt.Errorf("%w: our leaf is not in the Welcome's tree", errNoMember)
	}
	if w.secrets.pathSecret != nil {
		steps := g.tree.filteredPath(w.info.signer, nil)
		if _, err := g.private.learn(g.tree, steps[stepAbove(steps, g.self):], w.secrets.pathSecret); err != nil {
			return err
		}
	}
	return g.private.checkComplete(g.tree, g.self)
}
