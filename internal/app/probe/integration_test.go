//go:build integration

package probe

import (
	"strings"
	"testing"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

func probeEveryFault(t *testing.T, server *testservers.Server) {
	for name, want := range verdictOf {
		t.Run(name, func(t *testing.T) {
			r := onServer(t, server, Config{Fault: name}, nil)
			expectVerdict(t, want)(r.probe(t.Context()))
			expectGone(t, server, r)
		})
	}
}

func TestEveryFaultOnEveryServer(t *testing.T) {
	t.Parallel()
	for _, kind := range testservers.Kinds() {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			probeEveryFault(t, kind.Start(t))
		})
	}
}

// slowEjabberd has the rate limit of Debian's configuration.
func slowEjabberd(t *testing.T) *testservers.Server {
	return testservers.Ejabberd(t,
		testservers.Edit{Old: "262144", New: "262144, shaper: c2s_shaper"},
		testservers.Edit{Old: "shaper_rules:", New: "shaper:\n  normal: {rate: 3000, burst_size: 20000}\nshaper_rules:\n  c2s_shaper: normal"})
}

// The default run fits within the burst that the server allows, and this does not.
func TestALongRunOnARateLimitedServer(t *testing.T) {
	t.Parallel()
	input := strings.Repeat(strings.Repeat("x", 300)+"\n", 160)
	result := expectVerdict(t, samepage.Consistent)(onServer(t, slowEjabberd(t), Config{Input: strings.NewReader(input), Fault: "delay"}, nil).probe(t.Context()))
	if result.Messages != 160 {
		t.Errorf("%d messages", result.Messages)
	}
}

func TestEveryFaultOnRateLimitedServers(t *testing.T) {
	t.Parallel()
	t.Run("prosody", func(t *testing.T) {
		t.Parallel()
		probeEveryFault(t, testservers.Prosody(t,
			testservers.Edit{Old: `"disco" }`, New: `"disco", "limits" }` + "\n" + `limits = { c2s = { rate = "10kb/s" } }`}))
	})
	t.Run("ejabberd", func(t *testing.T) {
		t.Parallel()
		probeEveryFault(t, slowEjabberd(t))
	})
}
