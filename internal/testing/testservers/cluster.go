package testservers

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/transport"
)

// nodeVariable turns a test binary into a cluster node. A node that is shut
// down hands its leadership over first, so only a process of its own can die
// the way that real ones do.
const nodeVariable = "TESTSERVERS_NATS_NODE"

func init() {
	configFile := os.Getenv(nodeVariable)
	if configFile == "" {
		return
	}
	s, err := serveNATS(configFile)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	// Its input ends when the test stops it, or dies.
	_, _ = io.Copy(io.Discard, os.Stdin)
	s.Shutdown()
	s.WaitForShutdown()
	os.Exit(0)
}

// Cluster starts three nodes of the current nats-server, with TLS and a
// password. Its URL lists all three. It needs no program but the test's own.
func Cluster(t testing.TB) *Server {
	t.Helper()
	certs, ports := NewCerts(t, t.TempDir()), freePorts(t, 6)
	var urls, routes []string
	for i := range 3 {
		urls = append(urls, fmt.Sprintf("tls://127.0.0.1:%d", ports[i]))
		routes = append(routes, fmt.Sprintf(`"nats://127.0.0.1:%d"`, ports[3+i]))
	}
	c := &cluster{Server: Server{URL: strings.Join(urls, ","), User: "samepage", Password: password, CAFile: certs.CAFile}}
	c.start, c.stop, c.killLeader = c.startNodes, c.stopNodes, c.killNode
	for i := range 3 {
		name := fmt.Sprint("n", i+1)
		config := natsConfig(certs) + fmt.Sprintf(`server_name: %s
jetstream { store_dir: "DIR", sync_interval: always }
cluster { name: samepage, listen: 127.0.0.1:%d, routes: [%s] }`, name, ports[3+i], strings.Join(routes, ", "))
		c.nodes = append(c.nodes, &node{name: name, configFile: writeNATSConfig(t, strings.TrimPrefix(urls[i], "tls://"), config)})
	}
	return launch(t, &c.Server)
}

type cluster struct {
	Server
	nodes []*node
}

type node struct {
	name, configFile string

	cmd   *exec.Cmd
	input io.Closer
}

func (n *node) start(t testing.TB) {
	if n.cmd != nil {
		return
	}
	self, err := os.Executable()
	check(t, err)
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = append(os.Environ(), nodeVariable+"="+n.configFile, "GORACE=atexit_sleep_ms=0"), os.Stderr
	n.input, err = cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	n.cmd = cmd
}

func (n *node) stop() {
	if n.cmd != nil {
		// Either fails only if the node is dead already.
		_, _ = n.input.Close(), n.cmd.Wait()
		n.cmd = nil
	}
}

// await calls ask with a new connection until it says yes.
func (c *cluster) await(t testing.TB, what string, ask func(context.Context, jetstream.JetStream) bool) {
	waitFor(t, what, func() bool {
		nc, err := natsgo.Connect(c.URL, natsgo.UserInfo(c.User, c.Password), natsgo.RootCAs(c.CAFile), natsgo.NoReconnect())
		if err != nil {
			return false
		}
		defer nc.Close()
		js, err := jetstream.New(nc)
		check(t, err)
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		return ask(ctx, js)
	})
}

func (c *cluster) startNodes(t testing.TB) {
	for _, n := range c.nodes {
		n.start(t)
	}
	c.await(t, "the cluster to place three replicas", func(ctx context.Context, js jetstream.JetStream) bool {
		name := fmt.Sprint("ready-", time.Now().UnixNano())
		_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: name, Replicas: 3, Storage: jetstream.MemoryStorage})
		return err == nil && js.DeleteStream(ctx, name) == nil
	})
}

func (c *cluster) stopNodes() {
	for _, n := range c.nodes {
		n.stop()
	}
}

func (c *cluster) killNode(t testing.TB, room transport.Room) {
	c.startNodes(t)
	leader := -1
	c.await(t, "the room to have a leader and all its replicas", func(ctx context.Context, js jetstream.JetStream) bool {
		stream, err := js.Stream(ctx, "samepage-"+string(room))
		if err != nil || stream.CachedInfo().Cluster == nil {
			return false
		}
		group := stream.CachedInfo().Cluster
		leader = slices.IndexFunc(c.nodes, func(n *node) bool { return n.name == group.Leader })
		return leader >= 0 && !slices.ContainsFunc(group.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current })
	})
	check(t, c.nodes[leader].cmd.Process.Kill())
	c.nodes[leader].stop()
}
