//go:build unix

package e2e

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

// canary is a running `samepage probe --follow`.
type canary struct {
	*process
	home, addr string
}

func startCanary(t *testing.T, url string, env []string, flags ...string) *canary {
	c := &canary{home: t.TempDir(), addr: testservers.FreeAddr(t)}
	c.restart(t, url, env, flags...)
	return c
}

func (c *canary) restart(t *testing.T, url string, env []string, flags ...string) {
	args := []string{"probe", "--server", url, "--follow", "--interval", "50ms", "--json", "--home", c.home, "--listen", c.addr}
	c.process = start(t, command(t, env, append(args, flags...)...))
	c.prints(`"event":"room"`)
}

func get(t testing.TB, url string) string {
	t.Helper()
	response, err := http.Get(url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return string(body)
}

// metric sums the series that begin with prefix, of which there must be one.
func (c *canary) metric(prefix string) (sum float64) {
	c.t.Helper()
	body := get(c.t, "http://"+c.addr+"/metrics")
	series := regexp.MustCompile(`(?m)^`+regexp.QuoteMeta(prefix)+`.* (\S+)$`).FindAllStringSubmatch(body, -1)
	if len(series) == 0 {
		c.t.Fatalf("no %s in:\n%s", prefix, body)
	}
	for _, match := range series {
		value, err := strconv.ParseFloat(match[1], 64)
		check(c.t, err)
		sum += value
	}
	return sum
}

// plays waits for more rounds to finish.
func (c *canary) plays(rounds float64) {
	c.t.Helper()
	const series = `samepage_probe_steps_total{step="round"}`
	before := c.metric(series)
	eventually(c.t, "the canary finishes rounds", func() bool { return c.metric(series) >= before+rounds })
}

// room returns the room that the canary made last.
func (c *canary) room() transport.Room {
	rooms := regexp.MustCompile(`"event":"room".*"room":"(.*?)"`).FindAllStringSubmatch(c.stdout.String(), -1)
	return transport.Room(rooms[len(rooms)-1][1])
}

func (s *server) streams() []string {
	streams, err := filepath.Glob(filepath.Join(s.data, "jetstream", "*", "streams", "samepage-*"))
	check(s.t, err)
	return streams
}

func TestCanaryCountsARestoredBackup(t *testing.T) {
	t.Parallel()
	s := serve(t)
	c := startCanary(t, s.url, nil, "--members", "3")
	c.plays(1)
	backup := s.backUp()
	c.plays(3)
	if n := c.metric("samepage_probe_incidents_total"); n != 0 {
		t.Fatalf("%v incidents after a plain restart: %s", n, c)
	}

	s.stop()
	s.data = backup
	s.start()
	var news struct{ Incident struct{ Kind, Dir string } }
	check(t, json.Unmarshal([]byte(c.prints(`^.*"event":"incident".*\n`)), &news))
	c.plays(2)
	if all, rollbacks := c.metric("samepage_probe_incidents_total"), c.metric(`samepage_probe_incidents_total{kind="rollback"}`); all != 1 || rollbacks != 1 {
		t.Errorf("%v incidents, %v of them rollbacks: %s", all, rollbacks, c)
	}
	transcripts, err := filepath.Glob(filepath.Join(news.Incident.Dir, "*.jsonl"))
	check(t, err)
	audit := start(t, command(t, nil, append([]string{"audit"}, transcripts...)...))
	if code := audit.wait(); len(transcripts) != 3 || code != 1 && code != 3 {
		t.Errorf("the evidence passes for consistent, or cannot be read: %s", audit)
	}

	// Even the room of a canary that was killed is removed, at its next start.
	c.kill()
	if len(s.streams()) != 1 {
		t.Errorf("the server has %v, want the canary's one room", s.streams())
	}
	c.restart(t, s.url, nil, "--members", "2")
	c.stop()
	eventually(t, "the server has no room", func() bool { return len(s.streams()) == 0 })
	if _, err := os.Stat(news.Incident.Dir); err != nil {
		t.Error(err)
	}
}
