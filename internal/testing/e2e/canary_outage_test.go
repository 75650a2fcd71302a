//go:build unix && integration

package e2e

import (
	"flag"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

var leaderKills = flag.Int("leader-kills", 6, "how many leaders the canary's cluster loses; each takes an election")

// expectQuiet requires that the canary counted nothing, and did its work in one room.
func (c *canary) expectQuiet() {
	c.t.Helper()
	c.plays(5)
	if n := c.metric("samepage_probe_incidents_total"); n != 0 || c.metric(`samepage_probe_steps_total{step="room"}`) != 1 {
		c.t.Errorf("%v incidents: %s", n, c.stdout.String())
	}
	for _, series := range []string{`samepage_probe_steps_total{step="rekey"}`, `samepage_probe_steps_total{step="reconnect"}`,
		`samepage_probe_verdict{verdict="consistent"}`, "samepage_probe_echo_seconds_count", "samepage_probe_full_ack_seconds_count"} {
		if c.metric(series) == 0 {
			c.t.Errorf("%s is 0", series)
		}
	}
	c.stop()
}

func TestCanaryCountsNothingThroughRestarts(t *testing.T) {
	t.Parallel()
	s := serve(t)
	c := startCanary(t, s.url, nil)
	for i := range 20 {
		c.plays(2)
		if i%2 == 0 {
			s.kill()
		} else {
			s.stop()
		}
		s.start()
	}
	c.expectQuiet()
}

func TestCanaryCountsNothingThroughLeaderKills(t *testing.T) {
	t.Parallel()
	cluster := testservers.Cluster(t)
	c := startCanary(t, cluster.URL, cluster.Env())
	for node := range strings.SplitSeq(cluster.URL, ",") {
		eventually(t, "a member is on "+node, func() bool { return c.metric(`samepage_probe_node_members{node="`+node+`"}`) > 0 })
	}
	for range *leaderKills {
		c.plays(2)
		cluster.KillLeader(t, c.room())
	}
	c.plays(2)
	cluster.Restart(t)
	c.expectQuiet()
}
