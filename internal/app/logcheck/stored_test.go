package logcheck

import (
	"os"
	"path/filepath"
	"testing"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// agreesWithStored holds a log to a state file that an earlier version wrote. Never
// write those again: a change to their format, or to how a record is hashed, would
// give every user a fork.
func agreesWithStored(t *testing.T, cfg Config, name, want string) {
	t.Helper()
	cfg.State = filepath.Join(t.TempDir(), name)
	ok(t, os.WriteFile(cfg.State, must(os.ReadFile(filepath.Join("testdata", name))), 0o600))
	expect(t, cfg, want)
}

func TestAStoredStateOfLinesStillHolds(t *testing.T) {
	agreesWithStored(t, files(t, "b c d"), "lines.state", "consistent 2-4")
	agreesWithStored(t, files(t, "a x c"), "lines.state", "forked replaced 2 a --state")
}

func TestAStoredStateOfANATSStreamStillHolds(t *testing.T) {
	t.Parallel()
	site := newNATS(t, 1, testservers.NATS)
	site.create(jetstream.StreamConfig{Name: "S"}, "a b")
	must(site.js.PublishMsg(t.Context(), &natsgo.Msg{Subject: "S.y", Header: natsgo.Header{"B": {"2", "1"}, "A": {"3"}}}))
	agreesWithStored(t, site.config("S"), "nats.state", "consistent 1-3")
}
