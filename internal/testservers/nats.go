package testservers

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/samepage-go/samepage/internal/embedded"
	"github.com/samepage-go/samepage/transport"
)

// Embedded starts the server that samepage embeds, with no TLS and no login.
func Embedded(t testing.TB) *Server {
	t.Helper()
	cfg := embedded.Config{DataDir: t.TempDir()}
	var running *embedded.Server
	s := &Server{}
	s.start = func(t testing.TB) {
		var err error
		running, err = embedded.Start(cfg)
		check(t, err)
		s.URL = running.URL()
		cfg.Listen = s.Addr()
	}
	s.stop = func() {
		if running != nil {
			running.Close()
		}
	}
	return launch(t, s)
}

// NATS starts the current nats-server in this process, with the given text
// as its configuration file. DIR in the text stands for a temporary directory.
func NATS(t testing.TB, config string) *Server {
	t.Helper()
	addr := FreeAddr(t)
	n := newNode(t, t.TempDir(), "listen: "+addr+"\n"+config)
	return launch(t, &Server{URL: "nats://" + addr, start: n.start, stop: n.stop})
}

// node is a nats-server in this process.
type node struct {
	configFile string
	server     *server.Server
}

func newNode(t testing.TB, dir, config string) *node {
	n := &node{configFile: filepath.Join(dir, "nats.conf")}
	check(t, os.WriteFile(n.configFile, []byte(strings.ReplaceAll(config, "DIR", filepath.ToSlash(dir))), 0o600))
	return n
}

func (n *node) start(t testing.TB) {
	if n.server != nil {
		return
	}
	opts, err := server.ProcessConfigFile(n.configFile)
	check(t, err)
	opts.NoSigs, opts.NoLog = true, true
	n.server, err = server.NewServer(opts)
	check(t, err)
	n.server.Start()
	if !n.server.ReadyForConnections(startLimit) {
		t.Fatalf("nats-server did not start from %s", n.configFile)
	}
}

func (n *node) stop() {
	if n.server != nil {
		n.server.Shutdown()
		n.server.WaitForShutdown()
		n.server = nil
	}
}

// natsConfig is the configuration that docs/servers.md gives.
func natsConfig(certs Certs) string {
	return fmt.Sprintf(`max_payload: 5MB
tls { cert_file: %q, key_file: %q }
authorization { user: samepage, password: %q }
`, certs.CertFile, certs.KeyFile, password)
}

// Cluster starts three nodes of the current nats-server in this process, with
// TLS and a password. Its URL lists all three.
func Cluster(t testing.TB) *Server {
	t.Helper()
	certs, ports := NewCerts(t, t.TempDir()), freePorts(t, 6)
	var c cluster
	var urls, routes []string
	for i := range 3 {
		urls = append(urls, fmt.Sprintf("tls://127.0.0.1:%d", ports[i]))
		routes = append(routes, fmt.Sprintf(`"nats://127.0.0.1:%d"`, ports[3+i]))
	}
	for i := range 3 {
		c = append(c, newNode(t, t.TempDir(), natsConfig(certs)+fmt.Sprintf(`listen: 127.0.0.1:%d
server_name: n%d
jetstream { store_dir: "DIR", sync_interval: always }
cluster { name: samepage, listen: 127.0.0.1:%d, routes: [%s] }
`, ports[i], i+1, ports[3+i], strings.Join(routes, ", "))))
	}
	return launch(t, &Server{
		URL: strings.Join(urls, ","), User: "samepage", Password: password, CAFile: certs.CAFile,
		start: c.start, stop: c.stop, killLeader: c.killLeader,
	})
}

type cluster []*node

func (c cluster) start(t testing.TB) {
	for _, n := range c {
		n.start(t)
	}
	waitFor(t, "the cluster to elect a leader", func() bool {
		return slices.ContainsFunc(c, func(n *node) bool { return len(n.server.JetStreamClusterPeers()) == len(c) }) &&
			!slices.ContainsFunc(c, func(n *node) bool { return !n.server.JetStreamIsCurrent() })
	})
}

func (c cluster) stop() {
	for _, n := range c {
		n.stop()
	}
}

func (c cluster) killLeader(t testing.TB, room transport.Room) {
	c.start(t)
	stream, leader := "samepage-"+string(room), -1
	waitFor(t, "the room to have a leader", func() bool {
		leader = slices.IndexFunc(c, func(n *node) bool {
			return n.server.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, stream)
		})
		return leader >= 0
	})
	c[leader].stop()
}

// startLimit allows for a busy machine.
const startLimit = 90 * time.Second

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(startLimit); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
