package membership_test

import (
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// These structs keep their released fields, so that a literal without field names
// still compiles. A conversion compiles only if the fields are the same.
var (
	_ = membership.Situation(struct {
		Now                   time.Time
		Transient, HoldRemove bool
		MaxBody               int
	}{})
	_ = membership.Invitation(struct {
		Key             wire.Key
		Issued, Expires time.Time
		Entry           wire.PacketID
		Snapshot        []byte
	}{})
)
