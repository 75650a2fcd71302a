package mls

import (
	"bytes"
	"crypto/ecdh"
	"slices"
	"testing"
)

// forgedKeyPackage returns a well-signed key package, changed by edit.
func forgedKeyPackage(t *testing.T, name string, edit func(*keyPackage)) *keyPackage {
	t.Helper()
	a := newApplicant(t, name)
	p := a.parsed()
	edit(p)
	p.leaf = p.leaf.signed(a.signer, nil, 0)
	p.signature = sign(a.signer, keyPackageLabel, p.appendContent(nil))
	return p
}

func TestKeyPackageRules(t *testing.T) {
	room := newRoom(t, 2)
	lowOrder := make([]byte, 32)
	for name, c := range map[string]struct {
		edit   func(*keyPackage)
		kind   error
		detail string
	}{
		"version":             {func(p *keyPackage) { p.version = 2 }, errUnsupported, "version 2"},
		"cipher suite":        {func(p *keyPackage) { p.suite = 3 }, errUnsupported, "suite 3"},
		"short init key":      {func(p *keyPackage) { p.initKey = p.initKey[1:] }, errPublicKey, "31 bytes"},
		"low-order init key":  {func(p *keyPackage) { p.initKey = lowOrder }, errPublicKey, "low order"},
		"low-order leaf key":  {func(p *keyPackage) { p.leaf.encryptionKey = lowOrder }, errPublicKey, "low order"},
		"one key for both":    {func(p *keyPackage) { p.initKey = p.leaf.encryptionKey }, errKeyPackage, "same"},
		"short signature key": {func(p *keyPackage) { p.leaf.signatureKey = lowOrder[1:] }, errLeaf, "31 bytes"},
		"another's key":       {func(p *keyPackage) { p.leaf.signatureKey = publicOf(signerFor("eve")) }, errSignature, leafLabel},
		"source":              {func(p *keyPackage) { p.leaf.source = sourceUpdate }, errLeaf, "source"},
		"X.509":               {func(p *keyPackage) { p.leaf.credentialType = credentialX509 }, errUnsupported, "credential"},
		"no version":          {func(p *keyPackage) { p.leaf.capabilities.versions = nil }, errLeaf, "capabilities"},
		"no cipher suite":     {func(p *keyPackage) { p.leaf.capabilities.cipherSuites = nil }, errLeaf, "capabilities"},
		"no credential type":  {func(p *keyPackage) { p.leaf.capabilities.credentials = nil }, errLeaf, "capabilities"},
		"backward lifetime":   {func(p *keyPackage) { p.leaf.notBefore, p.leaf.notAfter = 2, 1 }, errLeaf, "lifetime"},
		"unlisted extension":  {func(p *keyPackage) { p.leaf.extensions = []extension{{kind: 99}} }, errLeaf, "extension 99"},
		"repeated extension":  {func(p *keyPackage) { p.extensions = []extension{{kind: 9}, {kind: 9}} }, errMalformed, "twice"},
		"many extensions":     {func(p *keyPackage) { p.extensions = make([]extension, maxExtensions+1) }, errLimit, "extensions"},
		"large leaf":          {func(p *keyPackage) { p.leaf.identity = make([]byte, maxLeafSize) }, errLimit, "leaf"},
		"large package":       {func(p *keyPackage) { p.extensions = []extension{{9, make([]byte, maxKeyPackageSize)}} }, errLimit, "key package"},
	} {
		t.Run(name, func(t *testing.T) {
			p := forgedKeyPackage(t, "carol", c.edit)
			data := encodeMessage(wireKeyPackage, p)
			_, err := VerifyKeyPackage(data)
			wantError(t, err, c.kind, c.detail)
			_, err = room[0].Commit(Change{Add: [][]byte{data}})
			wantError(t, err, c.kind, c.detail)
			_, err = room[1].Process(signedCommit(room[0], &commit{proposals: inline(addOf(p))}))
			wantError(t, err, c.kind, c.detail)
		})
	}
}

func TestUnknownValuesInKeyPackageAreIgnored(t *testing.T) {
	const grease = 0x1a1a
	data := encodeMessage(wireKeyPackage, forgedKeyPackage(t, "carol", func(p *keyPackage) {
		p.leaf.capabilities.cipherSuites = appendU16(appendU16(nil, grease), cipherSuite)
		p.leaf.capabilities.extensions = appendU16(nil, grease)
		p.leaf.extensions = []extension{{grease, []byte("x")}}
		p.extensions = []extension{{0x2a2a, nil}}
		p.leaf.notAfter = 1 // Long past, but no clock is read.
	}))
	m, err := VerifyKeyPackage(data)
	noError(t, err)
	sameBytes(t, "identity", m.Identity, []byte("carol"))
	sameBytes(t, "signature key", m.SignatureKey, publicOf(signerFor("carol")))
	room := newRoom(t, 2)
	staged := stage(t, room[0], Change{Add: [][]byte{data}})
	agree(t, staged.Next, follow(t, room[1], staged.Commit))
}

// TestRefusedPublicKeysAreThoseX25519Refuses holds the list of low-order
// points against the standard library.
func TestRefusedPublicKeysAreThoseX25519Refuses(t *testing.T) {
	private := must(ecdh.X25519().NewPrivateKey(bytes.Repeat([]byte{7}, 32)))
	usable := func(key []byte) bool {
		_, err := private.ECDH(must(ecdh.X25519().NewPublicKey(key)))
		return err == nil
	}
	nearPrime := func(low byte) []byte { return slices.Concat([]byte{low}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f}) }
	bad := [][]byte{nearPrime(0xec), nearPrime(0xed), nearPrime(0xee)}
	for _, key := range lowOrderKeys {
		bad = append(bad, key[:])
	}
	for _, key := range bad {
		for _, top := range []byte{0, 0x80} {
			key := append(slices.Clone(key[:31]), key[31]|top)
			if usable(key) {
				t.Errorf("X25519 accepts %x", key)
			}
			wantError(t, checkPublicKey(key), errPublicKey, "")
		}
	}
	noError(t, checkPublicKey(nearPrime(0xeb)))
}

// TestSignaturesFollowZIP215 uses a signature whose R is the identity in an
// unreduced encoding, which crypto/ed25519 refuses and ZIP-215 accepts.
func TestSignaturesFollowZIP215(t *testing.T) {
	identity := append([]byte{1}, make([]byte, 31)...)
	signature := slices.Concat([]byte{0xee}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f}, make([]byte, 32))
	leaf := *newApplicant(t, "carol").parsed().leaf
	leaf.signatureKey = identity
	leaf.own(appendVec(leaf.appendContent(nil), signature))
	noError(t, leaf.check(sourceKeyPackage, nil, 0, verify))
	noError(t, (&tree{[]node{{leaf: &leaf}}}).check(nil))
}

func TestOwnInputsAreChecked(t *testing.T) {
	signer := signerFor("alice")
	_, _, err := NewKeyPackage(nil, nil)
	wantError(t, err, errSigner, "0 bytes")
	_, _, err = NewKeyPackage(signer, make([]byte, MaxIdentitySize+1))
	wantError(t, err, errLimit, "identity")
	_, err = Create(make([]byte, MaxGroupIDSize+1), signer, nil)
	wantError(t, err, errLimit, "group ID")

	g, err := Create(make([]byte, MaxGroupIDSize), signer, make([]byte, MaxIdentitySize))
	noError(t, err)
	_, err = g.Commit(Change{AuthenticatedData: make([]byte, MaxAuthenticatedDataSize+1)})
	wantError(t, err, errLimit, "authenticated data")

	// Everything at its limit still works.
	bob := newApplicant(t, string(bytes.Repeat([]byte("b"), MaxIdentitySize)))
	staged := stage(t, g, Change{Add: [][]byte{bob.keyPackage}})
	rekey := stage(t, bob.join(t, staged.Welcome), Change{AuthenticatedData: make([]byte, MaxAuthenticatedDataSize)})
	agree(t, rekey.Next, follow(t, staged.Next, rekey.Commit))
}
