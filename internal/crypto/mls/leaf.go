package mls

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"math"
)

// Member is a leaf of the group, with its basic credential.
type Member struct {
	Leaf         LeafIndex
	Identity     []byte
	SignatureKey ed25519.PublicKey
}

const (
	credentialBasic = 1
	credentialX509  = 2

	leafLabel = "LeafNodeTBS"
)

type leafSource uint8

const (
	sourceKeyPackage leafSource = 1
	sourceUpdate     leafSource = 2
	sourceCommit     leafSource = 3
)

type capabilities struct {
	versions, cipherSuites, extensions, proposals, credentials codePoints
}

// A leafNode (section 7.2) never changes once it is read or signed, so trees
// share it.
type leafNode struct {
	encryptionKey       []byte
	signatureKey        []byte
	credentialType      uint16
	identity            []byte
	capabilities        capabilities
	source              leafSource
	notBefore, notAfter uint64 // with sourceKeyPackage
	parentHash          []byte // with sourceCommit
	extensions          []extension
	signature           []byte

	encoded []byte
}

// newLeaf returns a signed leaf, as a key package holds it.
func newLeaf(signer ed25519.PrivateKey, identity []byte, key keyPair) (*leafNode, error) {
	if len(signer) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("%w: %d bytes long", errSigner, len(signer))
	}
	if len(identity) > MaxIdentitySize {
		return nil, fmt.Errorf("%w: identity of more than %d bytes", errLimit, MaxIdentitySize)
	}
	return leafNode{
		encryptionKey:  key.public[:],
		signatureKey:   publicOf(signer),
		credentialType: credentialBasic,
		identity:       identity,
		capabilities: capabilities{
			versions:     appendU16(nil, protocolVersion),
			cipherSuites: appendU16(nil, cipherSuite),
			credentials:  appendU16(nil, credentialBasic),
		},
		source:   sourceKeyPackage,
		notAfter: math.MaxUint64,
	}.signed(signer, nil, 0), nil
}

// readLeaf returns a leaf that owns its bytes: it may long outlive the message
// that brought it.
func readLeaf(r *reader) *leafNode {
	l, start := new(leafNode), r.data
	l.readFields(r)
	size := len(start) - len(r.data)
	if size > maxLeafSize {
		r.fail(errLimit, "leaf node of more than %d bytes", maxLeafSize)
	}
	if r.err == nil {
		l.own(bytes.Clone(start[:size]))
	}
	return l
}

// own points every field into encoded, which is l's encoding.
func (l *leafNode) own(encoded []byte) {
	l.encoded = encoded
	l.readFields(&reader{data: encoded})
}

func (l *leafNode) readFields(r *reader) {
	l.encryptionKey, l.signatureKey = r.vec(), r.vec()
	// Both credential types are one vector; others have no known length.
	if l.credentialType = r.u16(); l.credentialType != credentialBasic && l.credentialType != credentialX509 {
		r.fail(errUnsupported, "credential type %d", l.credentialType)
	}
	l.identity = r.vec()
	l.capabilities = capabilities{readCodePoints(r), readCodePoints(r), readCodePoints(r), readCodePoints(r), readCodePoints(r)}
	switch l.source = leafSource(r.u8()); l.source {
	case sourceKeyPackage:
		l.notBefore, l.notAfter = r.u64(), r.u64()
	case sourceUpdate:
	case sourceCommit:
		l.parentHash = r.vec()
	default:
		r.fail(errMalformed, "leaf node source %d", l.source)
	}
	l.extensions, l.signature = readExtensions(r), r.vec()
}

func (l *leafNode) appendTo(b []byte) []byte { return append(b, l.encoded...) }

// appendContent appends every field but the signature.
func (l *leafNode) appendContent(b []byte) []byte {
	b = appendVec(appendVec(b, l.encryptionKey), l.signatureKey)
	b = appendVec(appendU16(b, l.credentialType), l.identity)
	c := l.capabilities
	for _, list := range []codePoints{c.versions, c.cipherSuites, c.extensions, c.proposals, c.credentials} {
		b = appendVec(b, list)
	}
	b = append(b, byte(l.source))
	switch l.source {
	case sourceKeyPackage:
		b = appendU64(appendU64(b, l.notBefore), l.notAfter)
	case sourceUpdate:
	case sourceCommit:
		b = appendVec(b, l.parentHash)
	}
	return appendList(b, l.extensions)
}

func (l *leafNode) toBeSigned(groupID []byte, at LeafIndex) []byte {
	b := l.appendContent(make([]byte, 0, 256))
	if l.source == sourceKeyPackage {
		return b
	}
	return at.appendTo(appendVec(b, groupID))
}

// signed returns a copy of l, signed for the given place.
func (l leafNode) signed(signer ed25519.PrivateKey, groupID []byte, at LeafIndex) *leafNode {
	l.own(appendVec(l.appendContent(nil), sign(signer, leafLabel, l.toBeSigned(groupID, at))))
	return &l
}

// checkFields makes the checks of section 7.3 that need neither the signature
// nor the tree. Basic credentials are the only kind in use, so a leaf that
// passes is compatible with every other.
func (l *leafNode) checkFields() error {
	c := l.capabilities
	switch {
	case l.credentialType != credentialBasic:
		return fmt.Errorf("%w: credential type %d", errUnsupported, l.credentialType)
	case len(l.signatureKey) != ed25519.PublicKeySize:
		return fmt.Errorf("%w: signature key of %d bytes", errLeaf, len(l.signatureKey))
	case !c.versions.has(protocolVersion) || !c.cipherSuites.has(cipherSuite) || !c.credentials.has(credentialBasic):
		return fmt.Errorf("%w: capabilities lack the group's version, cipher suite or credential type", errLeaf)
	case l.notBefore > l.notAfter:
		return fmt.Errorf("%w: lifetime ends before it starts", errLeaf)
	}
	for _, e := range l.extensions {
		if !e.kind.isDefault() && !c.extensions.has(uint16(e.kind)) {
			return fmt.Errorf("%w: extension %d is not among its capabilities", errLeaf, e.kind)
		}
	}
	return checkPublicKey(l.encryptionKey)
}

// check validates a leaf that arrives from source, for the given place.
func (l *leafNode) check(source leafSource, groupID []byte, at LeafIndex, verify verifier) error {
	if l.source != source {
		return fmt.Errorf("%w: source is %d, not %d", errLeaf, l.source, source)
	}
	if err := l.checkFields(); err != nil {
		return err
	}
	return verify(l.signatureKey, leafLabel, l.toBeSigned(groupID, at), l.signature)
}

// checkSucceeds verifies that l may replace old. Who a member is changes only
// by a remove and an add, where the application sees it (section 5.3.1).
func (l *leafNode) checkSucceeds(old *leafNode) error {
	if !bytes.Equal(l.identity, old.identity) || !bytes.Equal(l.signatureKey, old.signatureKey) {
		return fmt.Errorf("%w: it changes the member's identity or signature key", errLeaf)
	}
	if bytes.Equal(l.encryptionKey, old.encryptionKey) {
		return fmt.Errorf("%w: it keeps the old encryption key", errLeaf)
	}
	return nil
}

func (l *leafNode) member(at LeafIndex) Member {
	return Member{Leaf: at, Identity: bytes.Clone(l.identity), SignatureKey: bytes.Clone(l.signatureKey)}
}
