package mls

import (
	"bytes"
	"math"
	"slices"
	"testing"
)

func inline(proposals ...*proposal) (list []proposalOrRef) {
	for _, p := range proposals {
		list = append(list, proposalOrRef{proposal: p})
	}
	return list
}

func addOf(p *keyPackage) *proposal  { return &proposal{kind: proposalAdd, add: p} }
func removeOf(l LeafIndex) *proposal { return &proposal{kind: proposalRemove, remove: l} }
func pskOf(id pskID) *proposal       { return &proposal{kind: proposalPSK, psk: id} }

func extensionsOf(list ...extension) *proposal {
	return &proposal{kind: proposalExtensions, extensions: list}
}

// updateOf returns an Update from g, changed by edit before it is signed.
func updateOf(g *Group, edit func(*leafNode)) *proposal {
	leaf, key := *g.tree.leaf(g.self), deriveKeyPair(randomSecret())
	leaf.encryptionKey, leaf.source = key.public[:], sourceUpdate
	edit(&leaf)
	return &proposal{kind: proposalUpdate, update: leaf.signed(g.signer, g.context.groupID, g.self)}
}

// signedCommit returns c as a lying member would send it: authentic, whatever
// it holds. Its confirmation tag is empty.
func signedCommit(g *Group, c *commit) []byte {
	m := &publicMessage{commit: c}
	g.signMessage(m)
	return g.protect(m)
}

// propose sends p from g, and returns the message and a reference to it.
func propose(g *Group, p *proposal) ([]byte, proposalOrRef) {
	m := &publicMessage{proposal: p}
	g.signMessage(m)
	ref := m.ref()
	return g.protect(m), proposalOrRef{ref: ref[:]}
}

func parsedCommit(data []byte) *publicMessage {
	return must(decodeMessage(bytes.Clone(data), wirePublicMessage, readPublicMessage))
}

func externalID(id string) pskID {
	return pskID{kind: pskExternal, id: []byte(id), nonce: make([]byte, hashSize)}
}

func knownPSK(id pskID) []byte {
	if string(id.id) != "known" {
		return nil
	}
	return []byte("the key")
}

func TestProposalListRules(t *testing.T) {
	room := newRoom(t, 5, 3)
	carol := func() *keyPackage { return newApplicant(t, "carol").parsed() }
	withKey := func(key []byte) *proposal {
		return addOf(forgedKeyPackage(t, "carol", func(p *keyPackage) { p.leaf.encryptionKey = key }))
	}
	var sent [][]byte
	update := func(edit func(*leafNode)) []proposalOrRef {
		data, ref := propose(room[2], updateOf(room[2], edit))
		sent = append(sent, data)
		return []proposalOrRef{ref}
	}
	required := func(lists ...codePoints) *proposal {
		return extensionsOf(extension{extensionRequiredCapabilities, appendVec(appendVec(appendVec(nil, lists[0]), lists[1]), lists[2])})
	}
	unchanged, old, unknown := func(*leafNode) {}, room[2].tree.leaf(2), codePoints{0, 99}
	known := pskOf(externalID("known"))
	for name, c := range map[string]struct {
		list   []proposalOrRef
		kind   error
		detail string
	}{
		"remove the committer":   {inline(removeOf(0)), errProposals, "committer"},
		"remove twice":           {inline(removeOf(2), removeOf(2)), errProposals, "twice"},
		"remove a blank leaf":    {inline(removeOf(6)), errNoMember, "leaf 6"},
		"remove past the tree":   {inline(removeOf(1<<31 + 2)), errNoMember, ""},
		"remove who is added":    {inline(addOf(carol()), removeOf(5)), errNoMember, "leaf 5"},
		"add a member":           {inline(addOf(newApplicant(t, "member 2").parsed())), ErrDuplicateKey, ""},
		"add twice":              {inline(addOf(carol()), addOf(carol())), ErrDuplicateKey, ""},
		"add a leaf's key":       {inline(withKey(old.encryptionKey)), ErrDuplicateKey, ""},
		"add a parent's key":     {inline(withKey(room[0].tree.nodes[7].encryptionKey())), ErrDuplicateKey, ""},
		"update the committer":   {inline(updateOf(room[0], unchanged)), errProposals, "committer"},
		"update and remove":      {append(update(unchanged), inline(removeOf(2))...), errProposals, "twice"},
		"update twice":           {append(update(unchanged), update(unchanged)...), errProposals, "twice"},
		"update, wrong source":   {update(func(l *leafNode) { l.source = sourceCommit }), errLeaf, "source"},
		"update, same key":       {update(func(l *leafNode) { l.encryptionKey = old.encryptionKey }), errLeaf, "old encryption key"},
		"update, another's key":  {update(func(l *leafNode) { l.encryptionKey = room[0].tree.leaf(1).encryptionKey }), ErrDuplicateKey, ""},
		"update, new identity":   {update(func(l *leafNode) { l.identity = []byte("eve") }), errLeaf, "identity"},
		"unknown reference":      {[]proposalOrRef{{ref: make([]byte, hashSize)}}, errProposals, "not received"},
		"unknown PSK":            {inline(pskOf(externalID("other"))), errPSK, "does not hold"},
		"PSK twice":              {inline(known, known), errPSK, "twice"},
		"short PSK nonce":        {inline(pskOf(pskID{kind: pskExternal, id: []byte("known")})), errPSK, "nonce"},
		"branch PSK":             {inline(pskOf(pskID{pskResumption, 3, []byte("known"), 0, make([]byte, hashSize)})), errPSK, "usage"},
		"many PSKs":              {inline(slices.Repeat([]*proposal{known}, maxPSKs+1)...), errLimit, "pre-shared"},
		"extensions twice":       {inline(extensionsOf(), extensionsOf()), errProposals, "twice"},
		"unknown extension":      {inline(extensionsOf(extension{kind: 99})), errUnsupported, "extension 99"},
		"large extension":        {inline(extensionsOf(extension{extensionExternalSenders, make([]byte, maxGroupExtensionsSize)})), errLimit, "extensions"},
		"require an extension":   {inline(required(unknown, nil, nil)), errUnsupported, "required extension"},
		"require a proposal":     {inline(required(nil, unknown, nil)), errUnsupported, "required proposal"},
		"require a credential":   {inline(required(nil, nil, unknown)), errUnsupported, "required credential"},
		"ReInit":                 {inline(&proposal{kind: proposalReInit, other: []byte{0, 0, 1, 0, 1, 0}}), errUnsupported, "type 5"},
		"ExternalInit":           {inline(&proposal{kind: proposalExternalInit, other: []byte{0}}), errUnsupported, "type 6"},
		"unknown proposal type":  {inline(&proposal{kind: 99}), errUnsupported, "type 99"},
		"no path, no proposals":  {nil, errPath, "has none"},
		"no path for a remove":   {inline(removeOf(2)), errPath, "has none"},
		"no path to remove us":   {inline(removeOf(1)), errPath, "has none"},
		"no path for an update":  {update(unchanged), errPath, "has none"},
		"no path for extensions": {inline(extensionsOf()), errPath, "has none"},
	} {
		t.Run(name, func(t *testing.T) {
			x := extras{proposals: sent, psks: knownPSK}
			_, err := room[1].process(signedCommit(room[0], &commit{proposals: c.list}), x)
			wantError(t, err, c.kind, c.detail)
			// The committer refuses the same lists, and supplies missing paths.
			if _, err = room[0].commit(c.list, nil, x); c.detail == "has none" {
				noError(t, err)
			} else {
				wantError(t, err, c.kind, c.detail)
			}
		})
	}
}

func TestUpdatePathRules(t *testing.T) {
	room := newRoom(t, 5, 0, 3)
	g := room[0]
	honest := stage(t, g, Change{})
	provisional := honest.Next.context
	provisional.confirmedHash = g.context.confirmedHash
	otherKey := deriveKeyPair(randomSecret()).public
	sendToLeaf1 := func(p *updatePath, pathSecret []byte) {
		p.nodes[0].secrets[0] = must(newSealer(pathLabel, provisional.appendTo(nil)).seal(g.tree.leaf(1).encryptionKey, pathSecret))
	}
	leaf := func(edit func(*leafNode)) func(*updatePath) {
		return func(p *updatePath) {
			edit(p.leaf)
			p.leaf = p.leaf.signed(g.signer, testGroupID, 0)
		}
	}
	for name, c := range map[string]struct {
		edit   func(*updatePath)
		kind   error
		detail string
	}{
		"only the tag is wrong": {func(*updatePath) {}, errConfirmationTag, ""},
		"leaf source":           {leaf(func(l *leafNode) { l.source = sourceUpdate }), errLeaf, "source"},
		"new identity":          {leaf(func(l *leafNode) { l.identity = []byte("eve") }), errLeaf, "identity"},
		"old leaf key":          {leaf(func(l *leafNode) { l.encryptionKey = g.tree.leaf(0).encryptionKey }), errLeaf, "old encryption key"},
		"another's leaf key":    {leaf(func(l *leafNode) { l.encryptionKey = g.tree.leaf(4).encryptionKey }), ErrDuplicateKey, ""},
		"no parent hash":        {leaf(func(l *leafNode) { l.parentHash = nil }), errParentHash, ""},
		"new signature key": {func(p *updatePath) {
			p.leaf.signatureKey = publicOf(signerFor("eve"))
			p.leaf = p.leaf.signed(signerFor("eve"), testGroupID, 0)
		}, errLeaf, "signature key"},
		"leaf for another place": {func(p *updatePath) { p.leaf = p.leaf.signed(g.signer, testGroupID, 1) }, errSignature, leafLabel},
		"leaf for another group": {func(p *updatePath) { p.leaf = p.leaf.signed(g.signer, nil, 0) }, errSignature, leafLabel},
		"node missing":           {func(p *updatePath) { p.nodes = p.nodes[:2] }, errPath, "2 nodes"},
		"node too many":          {func(p *updatePath) { p.nodes = append(p.nodes, p.nodes[0]) }, errPath, "4 nodes"},
		"ciphertext missing":     {func(p *updatePath) { p.nodes[2].secrets = nil }, errPath, "ciphertexts"},
		"low-order node key":     {func(p *updatePath) { p.nodes[1].encryptionKey = make([]byte, 32) }, errPublicKey, ""},
		"old node key":           {func(p *updatePath) { p.nodes[0].encryptionKey = g.tree.nodes[1].encryptionKey() }, ErrDuplicateKey, ""},
		"one key at two nodes":   {func(p *updatePath) { p.nodes[0].encryptionKey = p.nodes[1].encryptionKey }, ErrDuplicateKey, ""},
		"unsigned node key":      {func(p *updatePath) { p.nodes[2].encryptionKey = otherKey[:] }, errParentHash, ""},
		"garbled ciphertext":     {func(p *updatePath) { p.nodes[0].secrets[0].ciphertext[0] ^= 1 }, errDecrypt, ""},
		"short KEM output":       {func(p *updatePath) { p.nodes[0].secrets[0].kemOutput = nil }, errDecrypt, ""},
		"wrong path secret":      {func(p *updatePath) { sendToLeaf1(p, otherKey[:]) }, errPathSecret, "node 1"},
		"short path secret":      {func(p *updatePath) { sendToLeaf1(p, []byte{1}) }, errPathSecret, "1 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			forged := parsedCommit(honest.Commit).commit
			c.edit(forged.path)
			_, err := room[1].Process(signedCommit(g, forged))
			wantError(t, err, c.kind, c.detail)
		})
	}
}

func TestFramingRules(t *testing.T) {
	room := newRoom(t, 3)
	honest := stage(t, room[0], Change{}).Commit
	// The membership tag, which any member can make, is right for each edit.
	edited := func(edit func(*publicMessage)) []byte {
		m := parsedCommit(honest)
		edit(m)
		return room[0].protect(m)
	}
	outsider := *room[0]
	outsider.keys.membership = secret{}
	proposal, _ := propose(room[0], removeOf(2))
	for name, c := range map[string]struct {
		data []byte
		kind error
	}{
		"another group":     {edited(func(m *publicMessage) { m.groupID = []byte("other") }), errWrongGroup},
		"later epoch":       {edited(func(m *publicMessage) { m.epoch++ }), ErrWrongEpoch},
		"earlier epoch":     {edited(func(m *publicMessage) { m.epoch-- }), ErrWrongEpoch},
		"blank sender":      {edited(func(m *publicMessage) { m.sender = 3 }), errNoMember},
		"sender past tree":  {edited(func(m *publicMessage) { m.sender = 1 << 31 }), errNoMember},
		"another's name":    {edited(func(m *publicMessage) { m.sender = 2 }), errSignature},
		"other data":        {edited(func(m *publicMessage) { m.authenticatedData = []byte("x") }), errSignature},
		"confirmation tag":  {edited(func(m *publicMessage) { m.confirmationTag[0] ^= 1 }), errConfirmationTag},
		"membership tag":    {outsider.protect(parsedCommit(honest)), errMembershipTag},
		"our own":           {stage(t, room[1], Change{}).Commit, ErrOwnCommit},
		"a proposal":        {proposal, errMalformed},
		"a key package":     {newApplicant(t, "carol").keyPackage, errUnsupported},
		"trailing byte":     {append(bytes.Clone(honest), 0), errMalformed},
		"non-minimal count": {slices.Concat(honest[:4], []byte{0x40}, honest[4:]), errMalformed},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := room[1].Process(c.data)
			wantError(t, err, c.kind, "")
		})
	}
}

func TestCommitWithReferencesAndPSK(t *testing.T) {
	room := newRoom(t, 4, 2)
	carol := newApplicant(t, "carol")
	add, addRef := propose(room[1], addOf(carol.parsed()))
	update, updateRef := propose(room[3], updateOf(room[3], func(*leafNode) {}))
	x := extras{proposals: [][]byte{add, update}, psks: knownPSK}
	staged, err := room[0].commit(append(inline(pskOf(externalID("known"))), addRef, updateRef), nil, x)
	noError(t, err)

	applied, err := room[2].process(staged.Commit, x)
	noError(t, err)
	agree(t, staged.Next, applied.Next)
	joined, err := join(staged.Welcome, must(unmarshalJoinSecrets(carol.secrets)), carol.signer, x)
	noError(t, err)
	agree(t, staged.Next, joined)

	_, err = Join(staged.Welcome, carol.secrets, carol.signer)
	wantError(t, err, errPSK, "does not hold")
	x.psks = func(pskID) []byte { return []byte("another key") }
	_, err = room[2].process(staged.Commit, x)
	wantError(t, err, errConfirmationTag, "")
}

// TestRemovedMemberCannotFollow has a removed member ignore its removal, and
// try each of its keys on each ciphertext.
func TestRemovedMemberCannotFollow(t *testing.T) {
	room := newRoom(t, 6, 0, 2, 4, 3)
	staged := stage(t, room[0], Change{Remove: []LeafIndex{3}})
	provisional := staged.Next.context
	provisional.confirmedHash = room[0].context.confirmedHash
	opens := func(g *Group) (n int) {
		for _, node := range parsedCommit(staged.Commit).commit.path.nodes {
			for _, c := range node.secrets {
				for _, key := range g.private {
					if _, err := key.decrypt(pathLabel, provisional.appendTo(nil), c); err == nil {
						n++
					}
				}
			}
		}
		return n
	}
	if kept, removed := opens(room[2]), opens(room[3]); kept != 1 || removed != 0 {
		t.Fatalf("a member opens %d ciphertexts and the removed one %d, want 1 and 0", kept, removed)
	}
}

func TestLastEpochAndFullGroup(t *testing.T) {
	g := *create(t, "alice")
	leaf := g.tree.leaf(0)
	g.tree = &tree{make([]node, 2*MaxMembers-1)}
	for l := range LeafIndex(MaxMembers) {
		g.tree.nodes[l.node()].leaf = leaf
	}
	_, err := g.Commit(Change{Add: [][]byte{newApplicant(t, "bob").keyPackage}})
	wantError(t, err, ErrFull, "")

	g.context.epoch = math.MaxUint64
	_, err = g.Commit(Change{})
	wantError(t, err, errLimit, "last epoch")
}
