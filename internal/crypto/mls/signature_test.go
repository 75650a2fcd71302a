package mls

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
)

func TestOneBadKeyPackageFailsALargeCommit(t *testing.T) {
	g := create(t, "founder")
	offers := make([][]byte, signatureBatch/2+2) // each has two signatures
	for i := range offers {
		offers[i] = newApplicant(t, fmt.Sprint("member ", i)).keyPackage
	}
	stage(t, g, Change{Add: offers})
	for _, at := range []int{0, signatureBatch/2 - 1, signatureBatch / 2, len(offers) - 1} {
		spoiled := slices.Clone(offers)
		spoiled[at] = bytes.Clone(offers[at])
		spoiled[at][len(offers[at])-20] ^= 1
		if _, err := g.Commit(Change{Add: spoiled}); !errors.Is(err, errSignature) {
			t.Errorf("with a bad signature on key package %d: %v", at, err)
		}
	}
}
