package mls

import "fmt"

type extensionType uint16

const (
	extensionRatchetTree          extensionType = 2
	extensionRequiredCapabilities extensionType = 3
	extensionExternalSenders      extensionType = 5
)

// isDefault reports whether every client supports t without listing it.
func (t extensionType) isDefault() bool { return t >= 1 && t <= extensionExternalSenders }

type extension struct {
	kind extensionType
	data []byte
}

func (e extension) appendTo(b []byte) []byte { return appendVec(appendU16(b, uint16(e.kind)), e.data) }

func readExtensions(r *reader) []extension {
	list := readList(r, maxExtensions, "extensions", func(r *reader) extension {
		return extension{extensionType(r.u16()), r.vec()}
	})
	for i, e := range list {
		if _, twice := findExtension(list[:i], e.kind); twice {
			r.fail(errMalformed, "extension %d appears twice", e.kind)
		}
	}
	return list
}

func findExtension(list []extension, kind extensionType) ([]byte, bool) {
	for _, e := range list {
		if e.kind == kind {
			return e.data, true
		}
	}
	return nil, false
}

// adoptGroupExtensions returns a copy of list, if this package supports all
// that it asks of members (sections 11.1 and 13.4). That is only what every
// valid leaf supports, so no leaf needs checking against the group.
func adoptGroupExtensions(list []extension) ([]extension, error) {
	for _, e := range list {
		if !e.kind.isDefault() {
			return nil, fmt.Errorf("%w: group extension %d", errUnsupported, e.kind)
		}
	}
	if data, ok := findExtension(list, extensionRequiredCapabilities); ok {
		if err := checkRequiredCapabilities(data); err != nil {
			return nil, err
		}
	}
	encoded := appendList(nil, list)
	if len(encoded) > maxGroupExtensionsSize {
		return nil, fmt.Errorf("%w: group extensions of more than %d bytes", errLimit, maxGroupExtensionsSize)
	}
	return decode(encoded, readExtensions)
}

func checkRequiredCapabilities(data []byte) error {
	required, err := decode(data, func(r *reader) capabilities {
		return capabilities{extensions: readCodePoints(r), proposals: readCodePoints(r), credentials: readCodePoints(r)}
	})
	if err != nil {
		return err
	}
	for v := range required.extensions.all {
		if !extensionType(v).isDefault() {
			return fmt.Errorf("%w: required extension %d", errUnsupported, v)
		}
	}
	for v := range required.proposals.all {
		if !proposalType(v).isDefault() {
			return fmt.Errorf("%w: required proposal type %d", errUnsupported, v)
		}
	}
	for v := range required.credentials.all {
		if v != credentialBasic {
			return fmt.Errorf("%w: required credential type %d", errUnsupported, v)
		}
	}
	return nil
}
