package samepage

import (
	"context"
	"fmt"
	"strings"
)

// The limits on an exported key, in bytes.
const (
	maxKeyLabel = 255
	maxKeySize  = 8160 // all that HKDF-SHA256 yields
)

// EpochKey is a secret that the members of one epoch share.
type EpochKey struct {
	Epoch Epoch
	Key   []byte
}

// ExportKey derives a key of size bytes from the present epoch, by the MLS
// exporter, for an app's own traffic such as the frames of a call. Members of one
// epoch who give the same label, info and size get the same key. The label names
// the key's purpose; info, the exporter's context, may be nil, and tells keys of
// one purpose apart, such as by sender. No such key reveals another, or opens
// the room's messages.
//
// Call it again at each EventEpoch. The Room keeps no earlier epoch's key, so an
// app that needs one for frames under way keeps it. A recovery may use an
// epoch's number again, with other keys. While a removal is under way the call
// waits, so that it gives no key that the removed member has.
func (r *Room) ExportKey(ctx context.Context, label string, info []byte, size int) (key EpochKey, err error) {
	switch {
	case label == "" || len(label) > maxKeyLabel:
		return key, fmt.Errorf("a key's label must have 1 to %d bytes, not %d; put longer data in its info", maxKeyLabel, len(label))
	case size < 1 || size > maxKeySize:
		return key, fmt.Errorf("a key must have 1 to %d bytes, not %d", maxKeySize, size)
	}
	err = r.await(ctx, func() error {
		if err := r.node.Standing(); err != nil {
			return err
		}
		group, keyed := r.node.SealingExporter()
		if keyed {
			key = EpochKey{r.node.View().Roster.Epoch(), group.Export(label, info, size)}
		}
		return until(keyed) // a member without keys starts a new group by itself
	})
	return key, err
}

// safetyNumber runs on the loop. Each group of five digits comes from five bytes
// of the epoch authenticator.
func (r *Room) safetyNumber() string {
	group, keyed := r.node.Exporter()
	if !keyed {
		return ""
	}
	authenticator := group.Authenticator()
	groups := make([]string, 6)
	for i := range groups {
		var n uint64
		for _, b := range authenticator[5*i : 5*i+5] {
			n = n<<8 | uint64(b)
		}
		groups[i] = fmt.Sprintf("%05d", n%100_000)
	}
	return strings.Join(groups, " ")
}
