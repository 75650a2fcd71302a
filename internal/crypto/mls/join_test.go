package mls

import (
	"bytes"
	"testing"
)

// A forgedWelcome is the inside of a Welcome, for a lying committer to change.
type forgedWelcome struct {
	*openedWelcome
	tree *tree
	// late changes the group info after it is signed.
	late func()
	// keepHash leaves the tree hash as it was.
	keepHash bool
}

// seal signs and encrypts f for a.
func (f *forgedWelcome) seal(committer *Group, a applicant) []byte {
	if f.info.extensions = nil; f.tree != nil {
		f.info.extensions = []extension{{extensionRatchetTree, appendList(nil, f.tree.nodes)}}
		if t, err := decode(f.info.extensions[0].data, readTree); err == nil && !f.keepHash {
			f.info.context.treeHash = t.rootHash()
		}
	}
	f.info.signature = sign(committer.signer, groupInfoLabel, f.info.appendContent(nil))
	if f.late != nil {
		f.late()
	}
	w := newWelcome(f.schedule, f.info)
	if err := w.address(w.sealer(), a.parsed(), f.secrets); err != nil {
		panic(err)
	}
	return encodeMessage(wireWelcome, w)
}

func openForForging(welcome []byte, a applicant) *forgedWelcome {
	w := must(openWelcome(welcome, must(unmarshalJoinSecrets(a.secrets)), nil))
	return &forgedWelcome{openedWelcome: w, tree: must(decode(w.info.extensions[0].data, readTree))}
}

func TestWelcomeRules(t *testing.T) {
	// Carol takes leaf 1, and leaf 0 sets nodes 1, 3 and 7. Node 11 is older.
	room := newRoom(t, 8, 5)
	carol := newApplicant(t, "carol")
	staged := stage(t, room[0], Change{Remove: []LeafIndex{1}, Add: [][]byte{carol.keyPackage}})
	otherKey := deriveKeyPair(randomSecret()).public
	leaf := func(l LeafIndex, signer string, edit func(*leafNode)) func(*forgedWelcome) {
		return func(f *forgedWelcome) {
			edit(f.tree.leaf(l))
			f.tree.nodes[l.node()].leaf = f.tree.leaf(l).signed(signerFor(signer), testGroupID, l)
		}
	}
	// flat blanks the parents, so that their hashes do not give an edit away.
	flat := func(edit func(*forgedWelcome)) func(*forgedWelcome) {
		return func(f *forgedWelcome) {
			for i := range f.tree.nodes {
				f.tree.nodes[i].parent = nil
			}
			edit(f)
		}
	}
	unmerged := func(x nodeIndex, leaves ...LeafIndex) func(*forgedWelcome) {
		return func(f *forgedWelcome) { f.tree.nodes[x].parent.unmerged = leaves }
	}
	for name, c := range map[string]struct {
		edit   func(*forgedWelcome)
		kind   error
		detail string
	}{
		"unchanged":             {func(*forgedWelcome) {}, nil, ""},
		"cipher suite":          {func(f *forgedWelcome) { f.info.context.suite = 2 }, errUnsupported, "suite 2"},
		"group extension":       {func(f *forgedWelcome) { f.info.context.extensions = []extension{{kind: 99}} }, errUnsupported, "99"},
		"long group ID":         {func(f *forgedWelcome) { f.info.context.groupID = make([]byte, 256) }, errLimit, "group ID"},
		"no transcript hash":    {func(f *forgedWelcome) { f.info.context.confirmedHash = nil }, errMalformed, "transcript"},
		"another epoch":         {func(f *forgedWelcome) { f.info.context.epoch++ }, errConfirmationTag, ""},
		"confirmation tag":      {func(f *forgedWelcome) { f.info.confirmationTag[0] ^= 1 }, errConfirmationTag, ""},
		"signature":             {func(f *forgedWelcome) { f.late = func() { f.info.signature[0] ^= 1 } }, errSignature, groupInfoLabel},
		"another signer":        {func(f *forgedWelcome) { f.info.signer = 2 }, errSignature, groupInfoLabel},
		"signer past the tree":  {func(f *forgedWelcome) { f.info.signer = 1 << 31 }, errNoMember, "signer"},
		"short joiner secret":   {func(f *forgedWelcome) { f.secrets.joiner = nil }, errMalformed, "joiner"},
		"wrong joiner secret":   {func(f *forgedWelcome) { f.secrets.joiner = otherKey[:] }, errDecrypt, "group info"},
		"wrong path secret":     {func(f *forgedWelcome) { f.secrets.pathSecret = otherKey[:] }, errPathSecret, "node 1"},
		"empty path secret":     {func(f *forgedWelcome) { f.secrets.pathSecret = []byte{} }, errPathSecret, "0 bytes"},
		"withheld path secret":  {func(f *forgedWelcome) { f.secrets.pathSecret = nil }, errPathSecret, "no key"},
		"no tree":               {func(f *forgedWelcome) { f.tree = nil }, errUnsupported, "ratchet_tree"},
		"empty tree":            {func(f *forgedWelcome) { f.tree.nodes = nil }, errTree, "empty"},
		"trailing blank":        {func(f *forgedWelcome) { f.tree.nodes[14] = node{} }, errTree, "blank"},
		"leaf as parent":        {func(f *forgedWelcome) { f.tree.nodes[5] = f.tree.nodes[4] }, errTree, "wrong type"},
		"tree hash":             {func(f *forgedWelcome) { f.keepHash, f.tree.nodes[4] = true, node{} }, errTree, "hash"},
		"planted parent key":    {func(f *forgedWelcome) { f.tree.nodes[11].parent.encryptionKey = otherKey[:] }, errParentHash, ""},
		"planted parent":        {func(f *forgedWelcome) { f.tree.nodes[13].parent = &parentNode{encryptionKey: otherKey[:]} }, errParentHash, ""},
		"dropped leaf":          {func(f *forgedWelcome) { f.tree.nodes[4] = node{} }, errParentHash, ""},
		"low-order parent key":  {func(f *forgedWelcome) { f.tree.nodes[3].parent.encryptionKey = make([]byte, 32) }, errPublicKey, "node 3"},
		"repeated parent key":   {func(f *forgedWelcome) { f.tree.nodes[3].parent.encryptionKey = f.tree.leaf(6).encryptionKey }, ErrDuplicateKey, ""},
		"unmerged elsewhere":    {unmerged(3, 6), errTree, "no descendant"},
		"unmerged past tree":    {unmerged(7, 1<<31), errTree, "no descendant"},
		"unmerged, then merged": {unmerged(7, 2), errTree, "is merged"},
		"unmerged twice":        {unmerged(3, 2, 2), errTree, "order"},
		"merged as unmerged":    {unmerged(3, 2), errParentHash, ""},
		"unmerged and blank":    {func(f *forgedWelcome) { unmerged(3, 2)(f); f.tree.nodes[4] = node{} }, errTree, "blank"},
		"leaf signature":        {flat(leaf(6, "eve", func(*leafNode) {})), errSignature, "leaves"},
		"leaf moved":            {flat(func(f *forgedWelcome) { n := f.tree.nodes; n[10], n[12] = n[12], n[10] }), errSignature, "leaves"},
		"leaf capabilities":     {leaf(6, "member 6", func(l *leafNode) { l.capabilities = capabilities{} }), errLeaf, "node 12"},
		"one signer twice":      {leaf(6, "member 7", func(l *leafNode) { l.signatureKey = publicOf(signerFor("member 7")) }), ErrDuplicateKey, ""},
		"without our leaf":      {flat(func(f *forgedWelcome) { f.tree.nodes[2] = node{} }), errNoMember, "our leaf"},
	} {
		t.Run(name, func(t *testing.T) {
			f := openForForging(staged.Welcome, carol)
			c.edit(f)
			g, err := Join(f.seal(room[0], carol), carol.secrets, carol.signer)
			if c.kind != nil {
				wantError(t, err, c.kind, c.detail)
				return
			}
			noError(t, err)
			agree(t, g, staged.Next)
		})
	}
}

func TestJoinNeedsItsOwnSecrets(t *testing.T) {
	bob, again := newApplicant(t, "bob"), newApplicant(t, "bob")
	welcome := stage(t, create(t, "alice"), Change{Add: [][]byte{bob.keyPackage}}).Welcome
	_, err := Join(welcome, again.secrets, bob.signer)
	wantError(t, err, ErrNotWelcomed, "")
	_, err = Join(welcome, bob.secrets, signerFor("eve"))
	wantError(t, err, errSigner, "")
	_, err = Join(welcome, bob.secrets, nil)
	wantError(t, err, errSigner, "")
	_, err = Join(welcome, bob.keyPackage, bob.signer)
	wantError(t, err, errStored, "")
}

func TestEveryLeafSignatureIsInSomeBatch(t *testing.T) {
	tr := grow(t, 2*signatureBatch+1).committer.tree
	noError(t, tr.checkLeafSignatures(testGroupID))
	for _, l := range []LeafIndex{0, signatureBatch - 1, signatureBatch, 2 * signatureBatch} {
		bad, leaf := tr.clone(), *tr.leaf(l)
		leaf.identity = bytes.ToUpper(leaf.identity)
		bad.nodes[l.node()].leaf = &leaf
		wantError(t, bad.checkLeafSignatures(testGroupID), errSignature, "")
	}
}
