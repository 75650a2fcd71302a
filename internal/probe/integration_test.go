//go:build integration

package probe

import (
	"testing"

	"github.com/samepage-go/samepage/internal/testservers"
)

func probeEveryFault(t *testing.T, server *testservers.Server, cfg Config) {
	for name, want := range verdictOf {
		t.Run(name, func(t *testing.T) {
			cfg.Fault = name
			r := onServer(t, server, cfg, nil)
			expectVerdict(t, want)(r.probe(t.Context()))
			expectGone(t, server, r)
		})
	}
}

func TestEveryFaultOnEveryServer(t *testing.T) {
	for _, kind := range testservers.Kinds() {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			probeEveryFault(t, kind.Start(t), Config{})
		})
	}
}

// These are the rate limits of Debian's configurations.
func TestEveryFaultOnRateLimitedServers(t *testing.T) {
	t.Run("prosody", func(t *testing.T) {
		t.Parallel()
		probeEveryFault(t, testservers.Prosody(t,
			testservers.Edit{Old: `"disco" }`, New: `"disco", "limits" }` + "\n" + `limits = { c2s = { rate = "10kb/s" } }`}), Config{})
	})
	t.Run("ejabberd", func(t *testing.T) {
		t.Parallel()
		probeEveryFault(t, testservers.Ejabberd(t,
			testservers.Edit{Old: "262144", New: "262144, shaper: c2s_shaper"},
			testservers.Edit{Old: "shaper_rules:", New: "shaper:\n  normal: {rate: 3000, burst_size: 20000}\nshaper_rules:\n  c2s_shaper: normal"}), Config{})
	})
}
