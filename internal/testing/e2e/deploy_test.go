//go:build linux && integration

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

func deployed(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(checkout, "deploy", name))
	check(t, err)
	return string(data)
}

// operate runs Prometheus or Alertmanager for the length of the test, and returns its URL.
func operate(t *testing.T, program, config string, flags ...string) string {
	t.Helper()
	addr := testservers.FreeAddr(t)
	cmd := exec.Command(program, append(flags, "--config.file=config.yml", "--web.listen-address="+addr)...)
	cmd.Dir = t.TempDir()
	check(t, os.WriteFile(filepath.Join(cmd.Dir, "config.yml"), []byte(config), 0o600))
	start(t, cmd)
	eventually(t, program+" is ready", func() bool {
		response, err := http.Get("http://" + addr + "/-/ready")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	return "http://" + addr
}

// awaitSeries waits until a query has an answer that is a number.
func awaitSeries(t *testing.T, prometheus, query string) {
	t.Helper()
	eventually(t, "Prometheus answers "+query, func() bool {
		var answer struct {
			Error string
			Data  struct{ Result json.RawMessage }
		}
		check(t, json.Unmarshal([]byte(get(t, prometheus+"/api/v1/query?query="+url.QueryEscape(query))), &answer))
		if answer.Error != "" {
			t.Fatalf("%s: %s", query, answer.Error)
		}
		return regexp.MustCompile(`,"[\d.e+-]+"\]`).Match(answer.Data.Result)
	})
}

func TestDashboardAndRulesFindEveryServiceInPrometheus(t *testing.T) {
	t.Parallel()
	alertmanager := operate(t, "prometheus-alertmanager", "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n", "--cluster.listen-address=")
	var targets []string
	monitored := func(args ...string) []string {
		targets = append(targets, testservers.FreeAddr(t))
		return append(args, "--listen", targets[len(targets)-1], "--alertmanager", alertmanager)
	}
	s := serve(t)
	alice, _ := pair(t, s, "--timeout", "1s")
	alice.run(monitored()...)
	alice.do("send", "bob never acks this")
	newMember(t, "watcher").watch(monitored(alice.status().Room.String(), "--server", s.url)...)
	targets = append(targets, startCanary(t, s.url, nil, "--members", "2", "--fault", "swap", "--alertmanager", alertmanager).addr)
	start(t, command(t, nil, monitored("check", "--follow", alice.save("log"), alice.save("log"))...))

	rules, err := filepath.Abs(filepath.Join(checkout, "deploy/prometheus/samepage.rules.yml"))
	check(t, err)
	prometheus := operate(t, "prometheus", fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs: [{job_name: samepage, static_configs: [{targets: ["%s"]}]}]
`, rules, strings.Join(targets, `", "`)))

	var dashboard struct {
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
		}
	}
	check(t, json.Unmarshal([]byte(deployed(t, "grafana/samepage.json")), &dashboard))
	variables := strings.NewReplacer("$instance", ".*", "$__rate_interval", "1m", "$__range", "6h")
	for _, panel := range dashboard.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			awaitSeries(t, prometheus, variables.Replace(target.Expr))
		}
	}
	for _, metric := range regexp.MustCompile(`samepage_\w+`).FindAllString(deployed(t, "prometheus/samepage.rules.yml"), -1) {
		awaitSeries(t, prometheus, metric)
	}
	awaitSeries(t, prometheus, `count(samepage_build_info) == 4`)
	awaitSeries(t, prometheus, `count(ALERTS{alertname="SamepageNotFullyAcked", member="bob"}) == 2`)
	awaitSeries(t, prometheus, `ALERTS{alertname="SamepageProbeFork", alertstate="firing"}`)
	eventually(t, "the canary and the watcher have paged", func() bool {
		alerts := get(t, alertmanager+"/api/v2/alerts")
		return strings.Contains(alerts, `"SamepageProbeFork"`) && strings.Count(alerts, `"SamepageNotFullyAcked"`) == 2
	})
}

func TestSystemdUnitIsValidAndHardened(t *testing.T) {
	t.Parallel()
	path, err := binary()
	check(t, err)
	unit := filepath.Join(t.TempDir(), "samepage@canary.service")
	text := strings.Replace(deployed(t, "systemd/samepage@.service"), "/usr/local/bin/samepage", path, 1)
	check(t, os.WriteFile(unit, []byte(text), 0o644))
	// verify only warns of a setting that it does not know.
	if said, err := exec.Command("systemd-analyze", "verify", unit).CombinedOutput(); err != nil || strings.Contains(string(said), "samepage") {
		t.Errorf("verify: %v\n%s", err, said)
	}
	// The threshold is an exposure of 1.5 out of 10.
	if said, err := exec.Command("systemd-analyze", "security", "--offline=true", "--threshold=15", unit).CombinedOutput(); err != nil {
		t.Errorf("security: %v\n%s", err, said)
	}
	for _, name := range []string{"member", "watch", "canary", "check"} {
		_, args, _ := strings.Cut(deployed(t, "systemd/"+name+".env"), "\nARGS=")
		words := strings.Fields(args)
		if help := start(t, command(t, nil, append(words, "--help")...)).exits(0); !strings.Contains(help, "samepage "+words[0]) {
			t.Errorf("%s.env: %s", name, help)
		}
	}
}
