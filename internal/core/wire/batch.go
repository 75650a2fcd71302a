package wire

import "github.com/samepage-go/samepage/internal/crypto/edbatch"

// VerifyBatch does the work of packets[i].Verify(keys[i]) for every i, in
// about a third of the time. Verify then gives each answer at no cost.
func VerifyBatch(packets []*Packet, keys []Key) {
	all := len(packets) > 1 && allSigned(packets, keys)
	for i, p := range packets {
		if all {
			p.checkedKey, p.checked, p.valid = keys[i], true, true
		}
		p.Verify(keys[i])
	}
}

// Signed is a signature, and what it is to be checked against.
type Signed struct {
	Key                Key
	Message, Signature []byte
}

// VerifyProofs is like VerifyBatch for packets whose bodies hold a second
// signature, proofs[i]. If any is bad it does nothing, and leaves the work to
// Verify and VerifyProof.
func VerifyProofs(packets []*Packet, keys []Key, proofs []Signed) {
	if len(packets) > 0 && allSigned(packets, keys, proofs...) {
		for i, p := range packets {
			p.checkedKey, p.checked, p.valid, p.proven = keys[i], true, true, true
		}
	}
}

// VerifyProof checks the second signature in a packet's body, unless VerifyProofs has.
func (p *Packet) VerifyProof(proof Signed) bool {
	return p.proven || proof.Key.Verify(proof.Message, proof.Signature)
}

// allSigned reports whether keys[i] signed packets[i] for every i, and more is good too.
func allSigned(packets []*Packet, keys []Key, more ...Signed) bool {
	all := make([]edbatch.Signed, 0, len(more)+len(packets))
	for i, s := range more {
		all = append(all, edbatch.Signed{Key: more[i].Key[:], Message: s.Message, Signature: s.Signature})
	}
	for i, p := range packets {
		all = append(all, edbatch.Signed{Key: keys[i][:], Message: p.signed(), Signature: p.signature()})
	}
	return edbatch.Verify(all)
}
