package logcheck

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// natsSite is one real server, or a cluster of them.
type natsSite struct {
	t     *testing.T
	nodes []*testservers.Server
	dirs  []string
	url   string
	js    jetstream.JetStream
}

type startNATS func(t testing.TB, config string) *testservers.Server

func newNATS(t *testing.T, nodes int, start startNATS) *natsSite {
	s := &natsSite{t: t}
	var addrs, routes, urls []string
	for i := range nodes {
		addrs = append(addrs, testservers.FreeAddr(t))
		routes = append(routes, `"nats://`+addrs[i]+`"`)
	}
	for i := range nodes {
		s.dirs = append(s.dirs, t.TempDir())
		config := fmt.Sprintf("server_name: n%d\njetstream { store_dir: %q }\n", i+1, s.dirs[i])
		if nodes > 1 {
			config += fmt.Sprintf("cluster { name: c, listen: %s, routes: [%s] }", addrs[i], strings.Join(routes, ","))
		}
		s.nodes = append(s.nodes, start(t, config))
		urls = append(urls, s.nodes[i].URL)
	}
	s.url = strings.Join(urls, ",")
	nc := must(natsgo.Connect(s.url, natsgo.MaxReconnects(-1), natsgo.ReconnectWait(20*time.Millisecond)))
	t.Cleanup(nc.Close)
	s.js = must(jetstream.New(nc, jetstream.WithDefaultTimeout(time.Second)))
	return s
}

// create makes a stream with a copy on each node, and publishes each word to it.
func (s *natsSite) create(cfg jetstream.StreamConfig, words string) (stream jetstream.Stream) {
	cfg.Subjects, cfg.Replicas = []string{cfg.Name + ".*"}, len(s.nodes)
	await(s.t, "the stream", func() bool {
		var err error
		stream, err = s.js.CreateStream(context.Background(), cfg)
		return err == nil
	})
	s.publish(cfg.Name, words)
	return stream
}

func (s *natsSite) publish(stream, words string) {
	for word := range strings.FieldsSeq(words) {
		await(s.t, "a publish", func() bool {
			_, err := s.js.Publish(context.Background(), stream+".x", []byte(word), jetstream.WithMsgID(word))
			return err == nil
		})
	}
}

func (s *natsSite) config(stream string) Config {
	return Config{Sources: []string{s.url + "/" + stream}, patience: 20 * time.Second}
}

func TestNATSServer(t *testing.T) {
	t.Parallel()
	site := newNATS(t, 1, testservers.NATS)
	cfg := site.config("S")
	cfg.State, cfg.patience = filepath.Join(t.TempDir(), "state"), hasty
	refused(t, cfg, "does not exist")
	refused(t, Config{Sources: []string{"nats://" + testservers.FreeAddr(t) + "/S"}}, "cannot reach")

	stream := site.create(jetstream.StreamConfig{Name: "S", MaxMsgs: 5}, "a b c d e")
	refused(t, site.config("S"), "single copy")
	expect(t, cfg, "consistent 1-5")
	site.publish("S", "f g")
	ok(t, stream.DeleteMsg(t.Context(), 4))
	ok(t, stream.DeleteMsg(t.Context(), 7))
	if r := expect(t, cfg, "consistent 3-6"); len(r.Notes) != 1 {
		t.Fatalf("%+v", r)
	}
	ok(t, stream.Purge(t.Context()))
	site.publish("S", "h i")
	expect(t, cfg, "unconfirmed 8-9")
	expect(t, cfg, "consistent 8-9")

	ok(t, site.js.DeleteStream(t.Context(), "S"))
	expect(t, cfg, "forked rolled_back 8 --state S")
	site.create(jetstream.StreamConfig{Name: "S"}, "a b c d e f g h")
	expect(t, cfg, "forked rolled_back 9 --state S")
	site.publish("S", "x")
	expect(t, cfg, "forked replaced 9 S --state")
}

func TestAMirrorIsComparedWithItsOrigin(t *testing.T) {
	t.Parallel()
	site := newNATS(t, 1, testservers.NATS)
	site.create(jetstream.StreamConfig{Name: "S"}, "a")
	for range 5 { // more than one request's bytes
		must(site.js.Publish(t.Context(), "S.big", make([]byte, 900_000), jetstream.WithExpectStream("S")))
	}
	must(site.js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "M", Mirror: &jetstream.StreamSource{Name: "S"}}))
	cfg := site.config("S")
	cfg.Sources = append(cfg.Sources, site.url+"/M")
	expect(t, cfg, "consistent 1-6 1-6")
}
