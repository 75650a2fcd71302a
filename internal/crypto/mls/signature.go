package mls

import (
	"crypto/ed25519"
	"fmt"

	"github.com/hdevalence/ed25519consensus"

	"github.com/samepage-go/samepage/internal/crypto/edbatch"
)

// signatureBatch is how many signatures are checked at once. Larger batches are
// hardly faster, and take more memory.
const signatureBatch = 1024

func sign(signer ed25519.PrivateKey, label string, content []byte) []byte {
	return ed25519.Sign(signer, labeled(nil, label, content))
}

// A verifier checks a signature: at once, or later with others.
type verifier func(public []byte, label string, content, signature []byte) error

func verify(public []byte, label string, content, signature []byte) error {
	return verifyOne(edbatch.Signed{Key: public, Message: labeled(nil, label, content), Signature: signature}, label)
}

func verifyOne(s edbatch.Signed, label string) error {
	if !ed25519consensus.Verify(s.Key, s.Message, s.Signature) {
		return fmt.Errorf("%w over %s", errSignature, label)
	}
	return nil
}

// verifyTogether runs check, and then verifies all the signatures that check
// gave to its verifier. That takes about half the time of verifying each.
func verifyTogether(check func(verifier) error) error {
	var all []edbatch.Signed
	var labels []string
	err := check(func(public []byte, label string, content, signature []byte) error {
		all = append(all, edbatch.Signed{Key: public, Message: labeled(nil, label, content), Signature: signature})
		labels = append(labels, label)
		return nil
	})
	if err != nil {
		return err
	}
	for start := 0; start < len(all); start += signatureBatch {
		batch := all[start:min(start+signatureBatch, len(all))]
		if edbatch.Verify(batch) {
			continue
		}
		for i, s := range batch {
			if err := verifyOne(s, labels[start+i]); err != nil {
				return err
			}
		}
	}
	return nil
}
