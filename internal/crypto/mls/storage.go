package mls

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
)

// A stored record is a kind, a version, a body in the RFC's encoding, and a
// CRC-32C of them all. The bodies are:
//
//	join secrets  KeyPackage, init private key, leaf private key
//	group         GroupContext, interim transcript hash, own leaf index,
//	              init, membership, exporter and authenticator secrets,
//	              vector of (node index, private key, public key), ratchet tree
const (
	recordJoinSecrets = 'K'
	recordGroup       = 'G'
	recordVersion     = 1
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func sealRecord(b []byte) []byte { return appendU32(b, crc32.Checksum(b, castagnoli)) }

func openRecord[T any](data []byte, kind byte, read func(*reader) T) (v T, err error) {
	end := len(data) - crc32.Size
	switch {
	case end < 2 || data[0] != kind:
		return v, fmt.Errorf("%w: not the right kind of record", errStored)
	case crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]):
		return v, fmt.Errorf("%w: wrong checksum", errStored)
	case data[1] != recordVersion:
		return v, fmt.Errorf("%w: stored state has version %d; use the release that wrote it", errUnsupported, data[1])
	}
	if v, err = decode(data[2:end], read); err != nil {
		return v, fmt.Errorf("%w: %w", errStored, err)
	}
	return v, nil
}

func (s *joinSecrets) marshal() []byte {
	b := s.keyPackage.appendTo([]byte{recordJoinSecrets, recordVersion})
	return sealRecord(slices.Concat(b, s.init.private[:], s.leaf.private[:]))
}

func unmarshalJoinSecrets(data []byte) (*joinSecrets, error) {
	s, err := openRecord(data, recordJoinSecrets, func(r *reader) *joinSecrets {
		return &joinSecrets{readKeyPackage(r), keyPairOf(r.secret()), keyPairOf(r.secret())}
	})
	if err != nil {
		return nil, err
	}
	if !s.init.matches(s.keyPackage.initKey) || !s.leaf.matches(s.keyPackage.leaf.encryptionKey) {
		return nil, fmt.Errorf("%w: the private keys are not the key package's", errStored)
	}
	return s, nil
}

type storedKey struct {
	node nodeIndex
	pair keyPair
}

func readStoredKey(r *reader) storedKey {
	return storedKey{nodeIndex(r.u32()), keyPair{r.secret(), r.secret()}}
}

func (k storedKey) appendTo(b []byte) []byte {
	return append(append(appendU32(b, uint32(k.node)), k.pair.private[:]...), k.pair.public[:]...)
}

// Marshal encodes g for [Unmarshal]. The result holds this epoch's secrets,
// none of an earlier one, and not the signing key.
func (g *Group) Marshal() []byte {
	b := g.context.appendTo([]byte{recordGroup, recordVersion})
	b = g.self.appendTo(append(b, g.interim[:]...))
	b = slices.Concat(b, g.keys.init[:], g.keys.membership[:], g.keys.exporter[:], g.keys.authenticator[:])
	var keys []storedKey
	for _, x := range slices.Sorted(maps.Keys(g.private)) {
		keys = append(keys, storedKey{x, g.private[x]})
	}
	return sealRecord(g.tree.appendTo(appendList(b, keys)))
}

// Unmarshal restores a group from [Group.Marshal]. It detects damage, but
// checks no signatures: data must come from the caller's own storage.
func Unmarshal(data []byte, signer ed25519.PrivateKey) (*Group, error) {
	g, err := openRecord(data, recordGroup, readGroup)
	if err != nil {
		return nil, err
	}
	if err := g.checkRestored(); err != nil {
		return nil, fmt.Errorf("%w: %w", errStored, err)
	}
	if err := checkSigner(signer, g.tree.leaf(g.self).signatureKey); err != nil {
		return nil, err
	}
	g.signer = bytes.Clone(signer)
	return g, nil
}

func readGroup(r *reader) *Group {
	g := &Group{
		context: readGroupContext(r),
		interim: digest(r.secret()),
		self:    readLeafIndex(r),
		keys:    epochKeys{r.secret(), r.secret(), r.secret(), r.secret()},
		private: make(privateKeys),
	}
	keys := readList(r, maxDepth+1, "private keys", readStoredKey)
	for i, k := range keys {
		if i > 0 && keys[i-1].node >= k.node {
			r.fail(errMalformed, "private keys out of order")
		}
		g.private[k.node] = k.pair
	}
	g.tree = readTree(r)
	return g
}

// checkRestored establishes what the rest of the package assumes of a Group.
func (g *Group) checkRestored() (err error) {
	if err := checkSuite(g.context.version, g.context.suite); err != nil {
		return err
	}
	if g.context.extensions, err = adoptGroupExtensions(g.context.extensions); err != nil {
		return err
	}
	if !bytes.Equal(g.tree.rootHash(), g.context.treeHash) {
		return fmt.Errorf("%w: its hash is not the group's", errTree)
	}
	if err := g.tree.checkStructure(); err != nil {
		return err
	}
	if g.tree.leaf(g.self) == nil {
		return fmt.Errorf("%w: our own leaf, %d", errNoMember, g.self)
	}
	if _, held := g.private[g.self.node()]; !held || len(g.private.within(g.tree)) != len(g.private) {
		return errPathSecret
	}
	return g.private.checkComplete(g.tree, g.self)
}
