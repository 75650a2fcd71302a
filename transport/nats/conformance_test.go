package nats_test

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/conform"
	"github.com/samepage-go/samepage/internal/testing/leaks"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func TestEmbedded(t *testing.T) {
	t.Parallel()
	conforms(t, testservers.Embedded(t))
}

// conforms runs the conformance suite. A room's stream denies purging, so its
// history is expired by a limit that is set and lifted again.
func conforms(t *testing.T, srv *testservers.Server) {
	conform.Run(t, srv, func(room transport.Room, keep int) error {
		js, config := operator(t, srv), streamOf(t, srv, room).CachedInfo().Config
		limited := config
		limited.Discard = jetstream.DiscardOld
		if limited.MaxMsgs = int64(keep); keep == 0 {
			limited.MaxBytes = 1
		}
		_, err := js.UpdateStream(tt.Context(t), limited)
		if err == nil {
			_, err = js.UpdateStream(tt.Context(t), config)
		}
		return err
	})
}
