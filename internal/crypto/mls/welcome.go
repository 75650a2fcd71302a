package mls

import (
	"bytes"
	"crypto/cipher"
	"fmt"
	"slices"
)

const (
	welcomeLabel   = "Welcome"
	groupInfoLabel = "GroupInfoTBS"
)

// A welcome and its parts are defined in section 12.4.3.
type welcome struct {
	suite     uint16
	entries   []welcomeEntry
	groupInfo []byte // encrypted
}

type welcomeEntry struct {
	keyPackageRef []byte
	secrets       hpkeCiphertext
}

func readWelcome(r *reader) *welcome {
	return &welcome{r.u16(), readList(r, MaxMembers, "new members", func(r *reader) welcomeEntry {
		return welcomeEntry{r.vec(), readCiphertext(r)}
	}), r.vec()}
}

func (w *welcome) appendTo(b []byte) []byte {
	return appendVec(appendList(appendU16(b, w.suite), w.entries), w.groupInfo)
}

func (e welcomeEntry) appendTo(b []byte) []byte {
	return e.secrets.appendTo(appendVec(b, e.keyPackageRef))
}

type groupSecrets struct {
	joiner     []byte
	pathSecret []byte // nil if absent
	psks       []pskID
}

func readGroupSecrets(r *reader) *groupSecrets {
	s := &groupSecrets{joiner: r.vec()}
	if r.present() {
		s.pathSecret = r.vec()
	}
	s.psks = readList(r, maxPSKs, "pre-shared keys", readPSKID)
	return s
}

func (s *groupSecrets) appendTo(b []byte) []byte {
	b = appendVec(b, s.joiner)
	if s.pathSecret == nil {
		b = append(b, 0)
	} else {
		b = appendVec(append(b, 1), s.pathSecret)
	}
	return appendList(b, s.psks)
}

type groupInfo struct {
	context         groupContext
	extensions      []extension
	confirmationTag []byte
	signer          LeafIndex
	signature       []byte
}

func readGroupInfo(r *reader) *groupInfo {
	return &groupInfo{readGroupContext(r), readExtensions(r), r.vec(), readLeafIndex(r), r.vec()}
}

func (i *groupInfo) appendContent(b []byte) []byte {
	size := 512
	for _, e := range i.extensions {
		size += len(e.data)
	}
	b = appendList(i.context.appendTo(slices.Grow(b, size)), i.extensions)
	return i.signer.appendTo(appendVec(b, i.confirmationTag))
}

func (i *groupInfo) appendTo(b []byte) []byte { return appendVec(i.appendContent(b), i.signature) }

// welcomeCipher returns the key and nonce that protect the group info.
func (k keySchedule) welcomeCipher() (cipher.AEAD, []byte) {
	s := k.welcomeSecret()
	return newAEAD(s.expand("key", nil, aeadKeySize)), s.expand("nonce", nil, aeadNonceSize)
}

// welcome returns the Welcome for the members that t adds. path is nil if the
// commit has none.
func (t *transition) welcome(schedule keySchedule, confirmationTag []byte, path *freshPath) ([]byte, error) {
	g := t.next
	info := &groupInfo{
		context:         g.context,
		extensions:      []extension{{extensionRatchetTree, g.tree.appendTo(nil)}},
		confirmationTag: confirmationTag,
		signer:          g.self,
	}
	info.signature = sign(g.signer, groupInfoLabel, info.appendContent(nil))
	w := newWelcome(schedule, info)
	sealer := w.sealer()
	for i, p := range t.keyPackages {
		secrets := &groupSecrets{joiner: schedule.joiner[:], psks: t.psks}
		if path != nil {
			secrets.pathSecret = path.pathSecrets[stepAbove(path.steps, t.added[i])][:]
		}
		if err := w.address(sealer, p, secrets); err != nil {
			return nil, err
		}
	}
	return encodeMessage(wireWelcome, w), nil
}

func newWelcome(schedule keySchedule, info *groupInfo) *welcome {
	aead, nonce := schedule.welcomeCipher()
	plaintext := info.appendTo(nil)
	return &welcome{suite: cipherSuite, groupInfo: aead.Seal(plaintext[:0], nonce, plaintext, nil)}
}

func (w *welcome) sealer() sealer { return newSealer(welcomeLabel, w.groupInfo) }

// address adds an entry for the owner of p.
func (w *welcome) address(s sealer, p *keyPackage, secrets *groupSecrets) error {
	sealed, err := s.seal(p.initKey, secrets.appendTo(nil))
	if err != nil {
		return err
	}
	ref := p.ref()
	w.entries = append(w.entries, welcomeEntry{ref[:], sealed})
	return nil
}

// An openedWelcome is decrypted, and not yet verified.
type openedWelcome struct {
	secrets  *groupSecrets
	schedule keySchedule
	info     *groupInfo
}

func openWelcome(data []byte, s *joinSecrets, psks pskLookup) (*openedWelcome, error) {
	w, err := decodeMessage(data, wireWelcome, readWelcome)
	if err != nil {
		return nil, err
	}
	if err := checkSuite(protocolVersion, w.suite); err != nil {
		return nil, err
	}
	ref := s.keyPackage.ref()
	at := slices.IndexFunc(w.entries, func(e welcomeEntry) bool { return bytes.Equal(e.keyPackageRef, ref[:]) })
	if at < 0 {
		return nil, ErrNotWelcomed
	}
	plaintext, err := s.init.decrypt(welcomeLabel, w.groupInfo, w.entries[at].secrets)
	if err != nil {
		return nil, err
	}
	secrets, err := decode(plaintext, readGroupSecrets)
	if err != nil {
		return nil, err
	}
	if len(secrets.joiner) != hashSize {
		return nil, fmt.Errorf("%w: joiner secret of %d bytes", errMalformed, len(secrets.joiner))
	}
	psk, err := pskSecret(secrets.psks, psks)
	if err != nil {
		return nil, err
	}
	schedule := newKeySchedule(secret(secrets.joiner), psk)
	aead, nonce := schedule.welcomeCipher()
	if plaintext, err = aead.Open(nil, nonce, w.groupInfo, nil); err != nil {
		return nil, fmt.Errorf("%w the group info: %w", errDecrypt, err)
	}
	info, err := decode(plaintext, readGroupInfo)
	if err != nil {
		return nil, err
	}
	return &openedWelcome{secrets, schedule, info}, nil
}
