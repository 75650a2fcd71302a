package mls

import (
	"bytes"
	"errors"
	"testing"
)

// The targets start from the fixtures, so that every fuzzing process holds the
// same keys. Most sign, encrypt or checksum their input as a lying member
// would, so as to reach the code behind those checks.

func fixtureGroup(f *testing.F) *Group {
	g, err := Unmarshal(fixture(f, "group"), signerFor("member 1"))
	noError(f, err)
	return g
}

func fixtureApplicant(f *testing.F) applicant {
	secrets := fixture(f, "secrets")
	return applicant{signerFor("carol"), encodeMessage(wireKeyPackage, must(unmarshalJoinSecrets(secrets)).keyPackage), secrets}
}

// usable fails unless g can be stored, restored and rekeyed.
func usable(t *testing.T, g *Group) {
	t.Helper()
	restored, err := Unmarshal(g.Marshal(), g.signer)
	noError(t, err)
	if _, err := restored.Commit(Change{}); !errors.Is(err, errLimit) {
		noError(t, err)
	}
}

func canonical[T encoder](t *testing.T, data []byte, read func(*reader) T) {
	t.Helper()
	if v, err := decode(data, read); err == nil {
		sameBytes(t, "encoding", v.appendTo(nil), data)
	}
}

// FuzzDecode checks that whatever parses re-encodes to the same bytes.
func FuzzDecode(f *testing.F) {
	carol := fixtureApplicant(f)
	w := openForForging(fixture(f, "welcome"), carol)
	for _, seed := range [][]byte{
		fixture(f, "commit")[4:], fixture(f, "welcome")[4:], carol.keyPackage[4:],
		w.info.appendTo(nil), w.secrets.appendTo(nil), w.tree.appendTo(nil), w.tree.leaf(0).encoded,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		canonical(t, data, readPublicMessage)
		canonical(t, data, readWelcome)
		canonical(t, data, readKeyPackage)
		canonical(t, data, readGroupInfo)
		canonical(t, data, readGroupSecrets)
		canonical(t, data, readTree)
		if l, err := decode(data, readLeaf); err == nil {
			leafReencodes(t, l)
		}
	})
}

// FuzzKeyPackage checks that a key package that verifies can be added, and
// does not stop the next rekey.
func FuzzKeyPackage(f *testing.F) {
	g, carol := fixtureGroup(f), fixtureApplicant(f)
	f.Add(carol.keyPackage)
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := decodeMessage(data, wireKeyPackage, readKeyPackage); err == nil {
			p.leaf = p.leaf.signed(carol.signer, nil, 0)
			p.signature = sign(carol.signer, keyPackageLabel, p.appendContent(nil))
			data = encodeMessage(wireKeyPackage, p)
		}
		_, invalid := VerifyKeyPackage(data)
		staged, err := g.Commit(Change{Add: [][]byte{data}})
		if (err == nil) != (invalid == nil) && !errors.Is(err, ErrDuplicateKey) {
			t.Fatalf("verifying gave %v, but adding gave %v", invalid, err)
		}
		if err == nil {
			usable(t, staged.Next)
		}
	})
}

func FuzzProcess(f *testing.F) {
	g := fixtureGroup(f)
	liar := *g
	liar.self, liar.signer = 0, signerFor("member 0")
	f.Add(fixture(f, "commit"))
	f.Add(signedCommit(&liar, &commit{proposals: inline(addOf(fixtureApplicant(f).parsed()))}))
	f.Add(signedCommit(&liar, &commit{proposals: inline(pskOf(externalID("known")), extensionsOf(extension{extensionRequiredCapabilities, []byte{0, 0, 2, 0, 1}}))}))
	before := g.Marshal()
	f.Fuzz(func(t *testing.T, data []byte) {
		inputs := [][]byte{data}
		if m, err := decodeMessage(data, wirePublicMessage, readPublicMessage); err == nil {
			if m.commit != nil && m.commit.path != nil {
				m.commit.path.leaf = m.commit.path.leaf.signed(liar.signer, testGroupID, 0)
			}
			liar.signMessage(m)
			inputs = append(inputs, liar.protect(m))
		}
		for _, input := range inputs {
			if applied, err := g.process(input, extras{psks: knownPSK}); err == nil {
				usable(t, applied.Next)
			}
		}
		sameBytes(t, "state", g.Marshal(), before)
	})
}

func FuzzJoin(f *testing.F) {
	carol, welcome := fixtureApplicant(f), fixture(f, "welcome")
	seed := openForForging(welcome, carol)
	f.Add(seed.tree.appendTo(nil), seed.secrets.pathSecret, welcome)
	f.Add(seed.tree.appendTo(nil), []byte{}, []byte{})
	f.Fuzz(func(t *testing.T, treeData, pathSecret, raw []byte) {
		inputs := [][]byte{raw}
		if nodes, err := decode(treeData, func(r *reader) []node { return readList(r, 64, "nodes", readNode) }); err == nil {
			w := openForForging(welcome, carol)
			if w.tree.nodes, w.secrets.pathSecret = nodes, pathSecret; len(pathSecret) == 0 {
				w.secrets.pathSecret = nil
			}
			inputs = append(inputs, w.seal(&Group{signer: signerFor("member 0")}, carol))
		}
		for _, input := range inputs {
			if g, err := Join(input, carol.secrets, carol.signer); err == nil {
				usable(t, g)
			}
		}
	})
}

func FuzzStored(f *testing.F) {
	commit, signer := fixture(f, "commit"), signerFor("member 1")
	for _, name := range []string{"group", "secrets"} {
		record := fixture(f, name)
		f.Add(record[:len(record)-4])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		record := sealRecord(bytes.Clone(body))
		if s, err := unmarshalJoinSecrets(record); err == nil {
			sameBytes(t, "secrets", s.marshal(), record)
		}
		if g, err := Unmarshal(record, signer); err == nil {
			sameBytes(t, "group", g.Marshal(), record)
			usable(t, g)
			if applied, err := g.Process(commit); err == nil {
				usable(t, applied.Next)
			}
		}
	})
}
