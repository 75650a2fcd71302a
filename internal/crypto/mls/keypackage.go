package mls

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
)

const keyPackageLabel = "KeyPackageTBS"

// A keyPackage is defined in section 10.
type keyPackage struct {
	version, suite uint16
	initKey        []byte
	leaf           *leafNode
	extensions     []extension
	signature      []byte
}

// NewKeyPackage returns a key package that lets a member add us to one group,
// and the secrets that [Join] needs besides signer. The secrets can be stored,
// and should be deleted after the join.
func NewKeyPackage(signer ed25519.PrivateKey, identity []byte) (keyPackage, secrets []byte, err error) {
	s, err := newJoinSecrets(signer, identity)
	if err != nil {
		return nil, nil, err
	}
	return encodeMessage(wireKeyPackage, s.keyPackage), s.marshal(), nil
}

// VerifyKeyPackage makes every check that needs no group, and returns the
// member that the key package describes, with Leaf zero. Adding one that passes
// can fail only with [ErrDuplicateKey] or [ErrFull].
func VerifyKeyPackage(keyPackage []byte) (Member, error) {
	p, err := decodeMessage(keyPackage, wireKeyPackage, readKeyPackage)
	if err != nil {
		return Member{}, err
	}
	if err := verifyTogether(p.check); err != nil {
		return Member{}, err
	}
	return p.leaf.member(0), nil
}

func readKeyPackage(r *reader) *keyPackage {
	before := len(r.data)
	p := &keyPackage{r.u16(), r.u16(), r.vec(), readLeaf(r), readExtensions(r), r.vec()}
	if before-len(r.data) > maxKeyPackageSize {
		r.fail(errLimit, "key package of more than %d bytes", maxKeyPackageSize)
	}
	return p
}

func (p *keyPackage) appendContent(b []byte) []byte {
	b = appendVec(appendU16(appendU16(b, p.version), p.suite), p.initKey)
	return appendList(p.leaf.appendTo(b), p.extensions)
}

func (p *keyPackage) appendTo(b []byte) []byte { return appendVec(p.appendContent(b), p.signature) }

func (p *keyPackage) ref() digest {
	return refHash("MLS 1.0 KeyPackage Reference", p.appendTo(nil))
}

// check follows section 10.1.
func (p *keyPackage) check(verify verifier) error {
	if err := checkSuite(p.version, p.suite); err != nil {
		return err
	}
	if err := checkPublicKey(p.initKey); err != nil {
		return err
	}
	if bytes.Equal(p.initKey, p.leaf.encryptionKey) {
		return fmt.Errorf("%w: init key and encryption key are the same", errKeyPackage)
	}
	if err := p.leaf.check(sourceKeyPackage, nil, 0, verify); err != nil {
		return err
	}
	return verify(p.leaf.signatureKey, keyPackageLabel, p.appendContent(nil), p.signature)
}

func checkSuite(version, suite uint16) error {
	if version != protocolVersion || suite != cipherSuite {
		return fmt.Errorf("%w: protocol version %d with cipher suite %d", errUnsupported, version, suite)
	}
	return nil
}

// joinSecrets is a key package with its private keys.
type joinSecrets struct {
	keyPackage *keyPackage
	init, leaf keyPair
}

func newJoinSecrets(signer ed25519.PrivateKey, identity []byte) (*joinSecrets, error) {
	s := &joinSecrets{init: deriveKeyPair(randomSecret()), leaf: deriveKeyPair(randomSecret())}
	leaf, err := newLeaf(signer, identity, s.leaf)
	if err != nil {
		return nil, err
	}
	s.keyPackage = &keyPackage{version: protocolVersion, suite: cipherSuite, initKey: s.init.public[:], leaf: leaf}
	s.keyPackage.signature = sign(signer, keyPackageLabel, s.keyPackage.appendContent(nil))
	return s, nil
}
