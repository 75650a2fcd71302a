package mls

import (
	"bytes"
	"crypto/hmac"
	"fmt"
)

type wireFormat uint16

const (
	wirePublicMessage wireFormat = 1
	wireWelcome       wireFormat = 3
	wireKeyPackage    wireFormat = 5
)

const (
	senderMember    = 1
	contentProposal = 2
	contentCommit   = 3

	contentLabel = "FramedContentTBS"
)

// encodeMessage wraps body in an MLSMessage (section 6).
func encodeMessage(format wireFormat, body encoder) []byte {
	return body.appendTo(appendU16(appendU16(nil, protocolVersion), uint16(format)))
}

// decodeMessage reads an MLSMessage that must be of the given format.
func decodeMessage[T any](data []byte, format wireFormat, read func(*reader) T) (T, error) {
	return decode(data, func(r *reader) T {
		if version, got := r.u16(), wireFormat(r.u16()); version != protocolVersion || got != format {
			r.fail(errUnsupported, "version %d and wire format %d, where %d and %d belong", version, got, protocolVersion, format)
		}
		return read(r)
	})
}

// A publicMessage (section 6.2) holds a member's proposal or commit.
type publicMessage struct {
	groupID           []byte
	epoch             uint64
	sender            LeafIndex
	authenticatedData []byte
	proposal          *proposal
	commit            *commit

	signature       []byte
	confirmationTag []byte // with commit
	membershipTag   []byte
}

func readPublicMessage(r *reader) *publicMessage {
	m := readAuthenticated(r)
	m.membershipTag = r.vec()
	return m
}

// readAuthenticated reads a FramedContent and its FramedContentAuthData.
func readAuthenticated(r *reader) *publicMessage {
	m := &publicMessage{groupID: r.vec(), epoch: r.u64()}
	if kind := r.u8(); kind != senderMember {
		r.fail(errUnsupported, "sender type %d", kind)
	}
	m.sender = readLeafIndex(r)
	m.authenticatedData = r.boundedVec(MaxAuthenticatedDataSize, "authenticated data")
	switch kind := r.u8(); kind {
	case contentProposal:
		m.proposal, m.signature = readProposal(r), r.vec()
	case contentCommit:
		m.commit, m.signature, m.confirmationTag = readCommit(r), r.vec(), r.vec()
	default:
		r.fail(errUnsupported, "content type %d", kind)
	}
	return m
}

func (m *publicMessage) appendContent(b []byte) []byte {
	b = append(appendU64(appendVec(b, m.groupID), m.epoch), senderMember)
	b = appendVec(m.sender.appendTo(b), m.authenticatedData)
	if m.commit != nil {
		return m.commit.appendTo(append(b, contentCommit))
	}
	return m.proposal.appendTo(append(b, contentProposal))
}

func (m *publicMessage) appendAuth(b []byte) []byte {
	b = appendVec(b, m.signature)
	if m.commit != nil {
		b = appendVec(b, m.confirmationTag)
	}
	return b
}

func (m *publicMessage) appendTo(b []byte) []byte {
	return appendVec(m.appendAuth(m.appendContent(b)), m.membershipTag)
}

func (m *publicMessage) toBeSigned(c groupContext) []byte {
	return c.appendTo(m.appendContent(appendU16(appendU16(nil, protocolVersion), uint16(wirePublicMessage))))
}

// ref is the hash by which a commit names the proposal in m.
func (m *publicMessage) ref() digest {
	return refHash("MLS 1.0 Proposal Reference", m.appendAuth(m.appendContent(appendU16(nil, uint16(wirePublicMessage)))))
}

// signMessage makes m this member's, in this epoch.
func (g *Group) signMessage(m *publicMessage) {
	m.groupID, m.epoch, m.sender = g.context.groupID, g.context.epoch, g.self
	m.signature = sign(g.signer, contentLabel, m.toBeSigned(g.context))
}

// protect adds the membership tag to the signed message m, and encodes it.
func (g *Group) protect(m *publicMessage) []byte {
	m.membershipTag = mac(g.keys.membership, m.appendAuth(m.toBeSigned(g.context)))
	return encodeMessage(wirePublicMessage, m)
}

// unprotect decodes data, and verifies that a member sent it in this epoch.
func (g *Group) unprotect(data []byte) (*publicMessage, error) {
	m, err := decodeMessage(data, wirePublicMessage, readPublicMessage)
	if err != nil {
		return nil, err
	}
	sender := g.tree.leaf(m.sender)
	switch {
	case !bytes.Equal(m.groupID, g.context.groupID):
		return nil, errWrongGroup
	case m.epoch != g.context.epoch:
		return nil, fmt.Errorf("%w: %d, not %d", ErrWrongEpoch, m.epoch, g.context.epoch)
	case sender == nil:
		return nil, fmt.Errorf("%w: the sender, leaf %d", errNoMember, m.sender)
	}
	signed := m.toBeSigned(g.context)
	if !hmac.Equal(m.membershipTag, mac(g.keys.membership, m.appendAuth(signed))) {
		return nil, errMembershipTag
	}
	if err := verify(sender.signatureKey, contentLabel, signed, m.signature); err != nil {
		return nil, err
	}
	return m, nil
}
