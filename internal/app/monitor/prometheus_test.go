//go:build integration

package monitor

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

const deployDir = "../../../deploy/prometheus"

// daemon runs a program of the Prometheus family for the length of the test,
// and returns its URL.
func daemon(t *testing.T, program, addr, config string, args ...string) string {
	t.Helper()
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "config.yml"), []byte(config), 0o600))
	var output strings.Builder
	cmd := exec.Command(program, append(args, "--config.file=config.yml", "--web.listen-address="+addr)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		t.Fatalf("%v: apt-get install %s", err, program)
	}
	t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait() // only its output explains an early exit
		if t.Failed() {
			t.Logf("%s said:\n%s", program, &output)
		}
	})
	eventually(t, program+" is ready", func() bool {
		response, err := http.Get("http://" + addr + "/-/ready")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	return "http://" + addr
}

func startAlertmanager(t *testing.T, addr string) string {
	return daemon(t, "prometheus-alertmanager", addr, "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n",
		"--storage.path=data", "--cluster.listen-address=")
}

func startPrometheus(t *testing.T, targets ...string) string {
	rules, err := filepath.Abs(deployDir + "/samepage.rules.yml")
	check(t, err)
	return daemon(t, "prometheus", testservers.FreeAddr(t), fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 500ms}
rule_files: [%q]
scrape_configs: [{job_name: samepage, static_configs: [{targets: ["%s"]}]}]
`, rules, strings.Join(targets, `", "`)), "--storage.tsdb.path=data")
}

func getJSON[T any](t *testing.T, url string) (answer T) {
	t.Helper()
	_, _, body := fetch(t, http.MethodGet, url, "")
	check(t, json.Unmarshal([]byte(body), &answer))
	return answer
}

func awaitHeld(t *testing.T, alertmanager, want string) {
	t.Helper()
	eventually(t, "Alertmanager holds just: "+want, func() bool { return describe(getJSON[[]postable](t, alertmanager+alertsPath)) == want })
}

// awaitRules waits until the alerts in a state are just those given.
func awaitRules(t *testing.T, prometheus, state, want string) {
	t.Helper()
	type answer struct {
		Data struct {
			Alerts []struct {
				Labels map[string]string
				State  string
			}
		}
	}
	eventually(t, "Prometheus has "+state+": "+want, func() bool {
		var alerts []postable
		for _, a := range getJSON[answer](t, prometheus+"/api/v1/alerts").Data.Alerts {
			if a.State == state {
				alerts = append(alerts, postable{Labels: a.Labels})
			}
		}
		return describe(alerts) == want
	})
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.Command("promtool", args...)
	cmd.Dir, cmd.Stdin = deployDir, strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, output)
	}
}

func TestPromtoolAcceptsRulesAndMetrics(t *testing.T) {
	promtool(t, "", "check", "config", "--lint-fatal", "prometheus.yml")
	promtool(t, "", "test", "rules", "samepage.test.yml")
	r, room := newRig(t, Config{Listen: ":0", Alertmanagers: []string{newFakeManager(t).URL}}, quick), newFakeRoom(1)
	room.set(hostileEverywhere)
	room.set(crowd(40))
	r.add(room)
	metrics := r.body("/metrics")
	contains(t, metrics, "samepage_alerts{")
	promtool(t, metrics, "check", "metrics")
}

func TestSilentMemberIsReportedEverywhere(t *testing.T) {
	alertmanager := startAlertmanager(t, testservers.FreeAddr(t))
	alice, bob, carol := realRoom(t, alertmanager)
	prometheus := startPrometheus(t, alice.Addr(), bob.Addr(), carol.Addr())

	carol.stop()
	_, err := alice.room.Send(t.Context(), plaintext, plaintext)
	check(t, err)
	alice.await("/", "carol has not acknowledged 2 packets")
	bob.await("/", "carol has not acknowledged 2 packets")
	awaitHeld(t, alertmanager, bothOnCarol)
	awaitRules(t, prometheus, "firing", bothOnCarol)
	awaitRules(t, prometheus, "pending", "/SamepageDown/")

	alice.stop()
	awaitRules(t, prometheus, "firing", "bob/SamepageNotFullyAcked/carol")
	alice.reopen(t)
	alice.await("/metrics", "samepage_rooms 1")
	contains(t, alice.body("/metrics"), carolsSeries)
	contains(t, alice.body("/"), "carol has not acknowledged 2 packets")
	awaitRules(t, prometheus, "firing", bothOnCarol)
	awaitHeld(t, alertmanager, bothOnCarol)

	carol.reopen(t)
	for _, m := range []*member{alice, bob, carol} {
		m.await("/", `"verdict">consistent`)
		lacks(t, m.body("/metrics"), "samepage_alerts{")
		lacks(t, m.warned(), "Alertmanager")
	}
	awaitHeld(t, alertmanager, "")
	awaitRules(t, prometheus, "firing", "")
	awaitRules(t, prometheus, "pending", "")
}

func TestRealAlertmanagerStartsLateAndWeRestart(t *testing.T) {
	addr := testservers.FreeAddr(t)
	r, room := notifying(t, "http://"+addr, usualTiming)
	room.alert(silent(hostile), silent("carol"))
	eventually(t, "it warns", func() bool { return strings.Contains(r.warned(), "cannot post") })
	alertmanager := startAlertmanager(t, addr)
	awaitHeld(t, alertmanager, "alice/SamepageNotFullyAcked/"+label(hostile)+" "+carolSilent)
	check(t, r.Close())

	room = newFakeRoom(1)
	room.alert(silent("carol"))
	newRig(t, Config{Alertmanagers: []string{alertmanager}}, usualTiming).add(room)
	awaitHeld(t, alertmanager, carolSilent)
}
