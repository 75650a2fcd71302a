package mls

type proposalType uint16

const (
	proposalAdd          proposalType = 1
	proposalUpdate       proposalType = 2
	proposalRemove       proposalType = 3
	proposalPSK          proposalType = 4
	proposalReInit       proposalType = 5
	proposalExternalInit proposalType = 6
	proposalExtensions   proposalType = 7
)

// isDefault reports whether every client supports t without listing it.
func (t proposalType) isDefault() bool { return t >= proposalAdd && t <= proposalExtensions }

// A proposal (section 12.1) sets the field that its kind names.
type proposal struct {
	kind       proposalType
	add        *keyPackage
	update     *leafNode
	remove     LeafIndex
	psk        pskID
	extensions []extension
	other      []byte // the body of a ReInit or ExternalInit, read only to be refused
}

func readProposal(r *reader) *proposal {
	p := &proposal{kind: proposalType(r.u16())}
	start := r.data
	switch p.kind {
	case proposalAdd:
		p.add = readKeyPackage(r)
	case proposalUpdate:
		p.update = readLeaf(r)
	case proposalRemove:
		p.remove = readLeafIndex(r)
	case proposalPSK:
		p.psk = readPSKID(r)
	case proposalExtensions:
		p.extensions = readExtensions(r)
	case proposalReInit:
		_, _, _, _ = r.vec(), r.u16(), r.u16(), readExtensions(r)
		p.other = start[:len(start)-len(r.data)]
	case proposalExternalInit:
		r.vec()
		p.other = start[:len(start)-len(r.data)]
	default:
		r.fail(errUnsupported, "proposal type %d", p.kind)
	}
	return p
}

func (p *proposal) appendTo(b []byte) []byte {
	b = appendU16(b, uint16(p.kind))
	switch p.kind {
	case proposalAdd:
		return p.add.appendTo(b)
	case proposalUpdate:
		return p.update.appendTo(b)
	case proposalRemove:
		return p.remove.appendTo(b)
	case proposalPSK:
		return p.psk.appendTo(b)
	case proposalExtensions:
		return appendList(b, p.extensions)
	default:
		return append(b, p.other...)
	}
}

const (
	byValue     = 1
	byReference = 2
)

// A proposalOrRef holds a proposal, or else the hash of one sent earlier.
type proposalOrRef struct {
	proposal *proposal
	ref      []byte
}

func readProposalOrRef(r *reader) (p proposalOrRef) {
	switch kind := r.u8(); kind {
	case byValue:
		p.proposal = readProposal(r)
	case byReference:
		p.ref = r.vec()
	default:
		r.fail(errMalformed, "proposal form %d", kind)
	}
	return p
}

func (p proposalOrRef) appendTo(b []byte) []byte {
	if p.proposal != nil {
		return p.proposal.appendTo(append(b, byValue))
	}
	return appendVec(append(b, byReference), p.ref)
}

// A commit is defined in section 12.4.
type commit struct {
	proposals []proposalOrRef
	path      *updatePath
}

func readCommit(r *reader) *commit {
	c := &commit{proposals: readList(r, maxProposals, "proposals", readProposalOrRef)}
	if r.present() {
		c.path = readUpdatePath(r)
	}
	return c
}

func (c *commit) appendTo(b []byte) []byte {
	b = appendList(b, c.proposals)
	if c.path == nil {
		return append(b, 0)
	}
	return c.path.appendTo(append(b, 1))
}
