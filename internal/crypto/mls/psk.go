package mls

import "fmt"

const (
	pskExternal      = 1
	pskResumption    = 2
	usageApplication = 1
)

// A pskID names a pre-shared key (section 8.4).
type pskID struct {
	kind  uint8
	usage uint8  // with pskResumption
	id    []byte // the external ID, or the group ID
	epoch uint64 // with pskResumption
	nonce []byte
}

// A pskLookup returns the key that id names, or nil if it holds none.
type pskLookup func(id pskID) []byte

func readPSKID(r *reader) (p pskID) {
	switch p.kind = r.u8(); p.kind {
	case pskExternal:
		p.id = r.vec()
	case pskResumption:
		p.usage, p.id, p.epoch = r.u8(), r.vec(), r.u64()
	default:
		r.fail(errMalformed, "PSK type %d", p.kind)
	}
	p.nonce = r.vec()
	return p
}

func (p pskID) appendTo(b []byte) []byte {
	b = append(b, p.kind)
	if p.kind == pskResumption {
		b = appendU64(appendVec(append(b, p.usage), p.id), p.epoch)
	} else {
		b = appendVec(b, p.id)
	}
	return appendVec(b, p.nonce)
}

// pskSecret validates ids (sections 12.1.4 and 12.2) and folds the keys that
// they name into one secret, which is zero if there are none.
func pskSecret(ids []pskID, lookup pskLookup) (secret, error) {
	if len(ids) > maxPSKs {
		return secret{}, fmt.Errorf("%w: more than %d pre-shared keys", errLimit, maxPSKs)
	}
	var folded secret
	seen := make(map[string]bool, len(ids))
	for i, id := range ids {
		encoded := id.appendTo(nil)
		switch {
		case len(id.nonce) != hashSize:
			return secret{}, fmt.Errorf("%w: nonce of %d bytes", errPSK, len(id.nonce))
		case id.kind == pskResumption && id.usage != usageApplication:
			return secret{}, fmt.Errorf("%w: resumption usage %d", errPSK, id.usage)
		case seen[string(encoded)]:
			return secret{}, fmt.Errorf("%w: named twice", errPSK)
		}
		seen[string(encoded)] = true
		var key []byte
		if lookup != nil {
			key = lookup(id)
		}
		if key == nil {
			return secret{}, fmt.Errorf("%w: this member does not hold it", errPSK)
		}
		label := appendU16(appendU16(encoded, uint16(i)), uint16(len(ids)))
		folded = extract(secret(extract(secret{}, key).expand("derived psk", label, hashSize)), folded[:])
	}
	return folded, nil
}
