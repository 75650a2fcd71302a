//go:build unix && integration

package e2e

import (
	"slices"
	"strings"
	"testing"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// keepOnly limits the server's one stream to its latest entries.
func keepOnly(t *testing.T, url string, entries int64) {
	conn, err := natsgo.Connect(url)
	check(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	check(t, err)
	info := <-js.ListStreams(t.Context()).Info()
	info.Config.MaxMsgs, info.Config.Discard = entries, jetstream.DiscardOld
	_, err = js.UpdateStream(t.Context(), info.Config)
	check(t, err)
}

func TestRepairOnNATS(t *testing.T) {
	t.Parallel()
	s := testservers.Embedded(t)
	alice, bob, carol := trio(t, s.URL, nil, "--timeout", "90s")
	keepOnly(t, s.URL, 20)
	testRepair(t, alice, bob, carol)
}

func TestRepairOnProsody(t *testing.T) {
	t.Parallel()
	s := testservers.Prosody(t, testservers.Edit{Old: "run_as_root", New: "storage_archive_item_limit = 1000\nrun_as_root"})
	alice, bob, carol := trio(t, s.URL, s.Env(), "--timeout", "90s")
	testRepair(t, alice, bob, carol)
}

// testRepair needs a server that keeps far less than carol misses.
func testRepair(t *testing.T, alice, bob, carol *member) {
	settle(t, alice, bob, carol)
	carol.daemon.stop()
	dave := alice.admit("dave")
	texts := numbered("while carol is away", 5000, 100)
	for stretch := range slices.Chunk(texts, 250) { // on a busy machine, XMPP takes minutes over them all
		alice.feed(lines(stretch), "send", "-").exits(0)
		bob.do("rekey")
	}

	dave.run()
	carol.run()
	carol.daemon.prints(`"event":"alert_cleared".*"history_gap"`)
	carol.do("send", "--wait", "back again")
	status := settle(t, alice, bob, carol, dave)
	if len(status.Recoveries) > 0 || len(status.Members) != 4 {
		t.Errorf("the repair changed the room: %+v", status)
	}
	carol.hasTexts(append(texts, "back again")...)
	if transcript := carol.do("export"); !strings.Contains(transcript, `"pause":true`) {
		t.Error("the transcript does not show the hole")
	}
	audit(t, 0, carol)
	audit(t, 0, alice, bob, carol, dave)
}
