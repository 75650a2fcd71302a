package xmpp

import (
	"context"
	"fmt"
	"net"
	"testing"
)

func TestTargets(t *testing.T) {
	zone := map[string][]*net.SRV{
		"xmpps-client xn--bcher-kva.example": {{Target: "direct", Port: 443, Priority: 5}},
		"xmpp-client xn--bcher-kva.example":  {{Target: "first", Port: 1, Priority: 1}, {Target: "equal", Port: 2, Priority: 5}},
		"xmpps-client none.example":          {{Target: "."}},
	}
	lookup := func(_ context.Context, service, _, name string) (string, []*net.SRV, error) {
		return "", zone[service+" "+name], nil
	}
	for url, want := range map[string]string{
		"xmpp://Bücher.example/r":    "[{first:1 false 1} {direct:443 true 5} {equal:2 false 5} {xn--bcher-kva.example:5222 false 0}]",
		"xmpps://bücher.example/r":   "[{direct:443 true 5} {xn--bcher-kva.example:5223 true 0}]",
		"xmpps://bücher.example:7/r": "[{xn--bcher-kva.example:7 true 0}]",
		"xmpp://none.example/r":      "[{none.example:5222 false 0}]",
		"xmpp://[::1]/r":             "[{[::1]:5222 false 0}]",
	} {
		a, err := parseURL(url)
		if got := fmt.Sprint(a.targets(t.Context(), lookup)); err != nil || got != want {
			t.Errorf("%s: got %s and %v, want %s", url, got, err, want)
		}
	}
}
