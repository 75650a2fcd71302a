package mls

import (
	"bytes"
	"crypto/sha256"
	"slices"
)

// A groupContext is defined in section 8.1.
type groupContext struct {
	version, suite uint16
	groupID        []byte
	epoch          uint64
	treeHash       []byte
	confirmedHash  []byte
	extensions     []extension
}

// readGroupContext copies what it reads, apart from the extensions.
func readGroupContext(r *reader) groupContext {
	return groupContext{
		r.u16(), r.u16(),
		bytes.Clone(r.boundedVec(MaxGroupIDSize, "group ID")),
		r.u64(),
		bytes.Clone(r.vec()),
		bytes.Clone(r.vec()),
		readExtensions(r),
	}
}

func (c groupContext) appendTo(b []byte) []byte {
	b = appendU64(appendVec(appendU16(appendU16(b, c.version), c.suite), c.groupID), c.epoch)
	return appendList(appendVec(appendVec(b, c.treeHash), c.confirmedHash), c.extensions)
}

// A keySchedule is the stage of section 8 that old and new members both reach.
type keySchedule struct {
	joiner secret
	keyed  secret // the joiner secret with the pre-shared keys mixed in
}

func joinerSecret(init, commitSecret secret, c groupContext) secret {
	return secret(extract(init, commitSecret[:]).expand("joiner", c.appendTo(nil), hashSize))
}

func newKeySchedule(joiner, pskSecret secret) keySchedule {
	return keySchedule{joiner, extract(joiner, pskSecret[:])}
}

func (k keySchedule) welcomeSecret() secret { return k.keyed.derive("welcome") }

func (k keySchedule) epochSecret(c groupContext) secret {
	return secret(k.keyed.expand("epoch", c.appendTo(nil), hashSize))
}

// epochKeys holds the secrets that are still needed once an epoch has begun.
type epochKeys struct {
	init, membership, exporter, authenticator secret
}

func newEpochKeys(epochSecret secret) epochKeys {
	return epochKeys{
		init:          epochSecret.derive("init"),
		membership:    epochSecret.derive("membership"),
		exporter:      epochSecret.derive("exporter"),
		authenticator: epochSecret.derive("authentication"),
	}
}

func confirmationTag(epochSecret secret, confirmedHash []byte) []byte {
	return mac(epochSecret.derive("confirm"), confirmedHash)
}

// confirmedHash and interimHash extend the transcript (section 8.2).
func confirmedHash(interim digest, m *publicMessage) []byte {
	b := m.appendContent(appendU16(slices.Clone(interim[:]), uint16(wirePublicMessage)))
	h := sha256.Sum256(appendVec(b, m.signature))
	return h[:]
}

func interimHash(confirmed, confirmationTag []byte) digest {
	return sha256.Sum256(appendVec(slices.Clone(confirmed), confirmationTag))
}
