//go:build integration

package logcheck

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

type redisNode struct {
	*testservers.Server
	t      *testing.T
	client *redis.Client
}

func newRedis(t *testing.T) *redisNode {
	server := testservers.Redis(t)
	n := &redisNode{server, t, redis.NewClient(&redis.Options{Addr: server.Addr(), ReadTimeout: time.Minute})}
	t.Cleanup(func() { _ = n.client.Close() })
	return n
}

func (n *redisNode) do(commands ...string) {
	n.t.Helper()
	for _, command := range commands {
		var args []any
		for word := range strings.FieldsSeq(command) {
			args = append(args, word)
		}
		ok(n.t, n.client.Do(context.Background(), args...).Err())
	}
}

// add adds an entry under each of the ids.
func (n *redisNode) add(key, ids string) {
	for id := range strings.FieldsSeq(ids) {
		n.do("XADD " + key + " " + id + " order " + id)
	}
}

func (n *redisNode) replicate(primary *redisNode) {
	host, port, _ := net.SplitHostPort(primary.Addr())
	n.do("REPLICAOF " + host + " " + port)
	await(n.t, "replication", func() bool {
		return strings.Contains(n.client.Info(context.Background()).Val(), "master_link_status:up")
	})
}

func redisConfig(key string, patience time.Duration, nodes ...*redisNode) Config {
	cfg := Config{patience: patience}
	for _, n := range nodes {
		cfg.Sources = append(cfg.Sources, n.URL+"/"+key)
	}
	return cfg
}

func TestARedisFailoverThatLosesAcknowledgedWritesIsForked(t *testing.T) {
	t.Parallel()
	primary, standby := newRedis(t), newRedis(t)
	primary.add("s", "* * *")
	standby.replicate(primary)
	both := redisConfig("s", time.Minute, primary, standby)
	both.State = filepath.Join(t.TempDir(), "state")
	expect(t, both, "consistent 1-3 1-3")
	watching := follow(t, redisConfig("s", hasty, primary, standby))
	watching.until("consistent 1-3 1-3")

	// The link is cut, and the primary goes on acknowledging.
	primary.do("ACL SETUSER default -psync -sync", "CLIENT KILL TYPE replica")
	primary.add("s", "* *")
	both.patience = hasty
	expect(t, both, "unconfirmed 1-5 1-3")
	watching.until("unconfirmed 1-5 1-3")
	survivor := both
	survivor.Sources = both.Sources[1:]
	expect(t, survivor, "unconfirmed 1-3")

	standby.do("REPLICAOF NO ONE")
	expect(t, survivor, "forked rolled_back 4 --state s")
	standby.add("s", "99999999999999-0")
	if r := expect(t, redisConfig("s", hasty, primary, standby), "forked replaced 4 s s"); r.Fork.ID == "" || r.Fork.Sides[1].ID != "99999999999999-0" {
		t.Fatalf("%+v", r.Fork)
	}
	watching.until("forked replaced 4")

	// The old primary comes back as a replica, and only the state knows.
	primary.replicate(standby)
	expect(t, redisConfig("s", time.Minute, primary, standby), "consistent 1-4 1-4")
	expect(t, both, "forked rolled_back 4 s,s --state")
}

func TestRedisLossesAreExcusedOnlyIfAdmitted(t *testing.T) {
	t.Parallel()
	a, b := newRedis(t), newRedis(t)
	for key, c := range map[string]struct{ ids, then, want string }{
		"trimmed":   {"1 2 3 4 5", "XTRIM trimmed MAXLEN 2", "consistent 1-5 4-5"},
		"drained":   {"1 2 3 4 5", "XTRIM drained MAXLEN 0", "unconfirmed 1-5 0-0"},
		"deleted":   {"1 2 3 4 5", "XDEL deleted 3 5", "consistent 1-5 1-4"},
		"lost":      {"1 2 4 5", "PING", "forked missing 3 lost lost"},
		"headless":  {"3 4 5", "PING", "forked missing 1 headless headless"},
		"masked":    {"1 3 4 5", "XDEL masked 4", "forked missing 4 masked masked"},
		"reordered": {"1 2 3 4", "XADD reordered 5 5 order", "forked replaced 5 reordered reordered"},
	} {
		a.add(key, "1 2 3 4 5")
		b.add(key, c.ids)
		b.do(c.then)
		expect(t, redisConfig(key, hasty, a, b), c.want)
	}
	a.do("SET text hello")
	refused(t, redisConfig("text", hasty, a, b), "another type")
	refused(t, redisConfig("none", hasty, a, b), "does not exist")
	b.Stop()
	refused(t, redisConfig("lost", hasty, a, b), "cannot reach")
}

func TestRedisUnderWritesTrimmingAndXDELIsNeverForked(t *testing.T) {
	t.Parallel()
	primary, standby := newRedis(t), newRedis(t)
	primary.add("s", "*")
	standby.replicate(primary)
	ctx, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			id := primary.client.XAdd(ctx, &redis.XAddArgs{Stream: "s", MaxLen: 400, Values: []any{"n", n}}).Val()
			if n%7 == 0 {
				primary.client.XDel(ctx, "s", id)
				time.Sleep(time.Millisecond)
			}
		}
	})
	cfg := redisConfig("s", time.Minute, primary, standby)
	watching := follow(t, redisConfig("s", 3*hasty, primary, standby))
	state := filepath.Join(t.TempDir(), "state")
	for range 15 {
		for _, cfg.State = range []string{"", state} {
			if r := must(run(t, cfg)); r.Verdict == chain.Forked {
				t.Fatalf("%+v", r)
			}
		}
		watching.until("consistent")
	}
}

func TestARedisPasswordIsShownNowhere(t *testing.T) {
	const password = "correct/horse"
	certs := testservers.NewCerts(t, t.TempDir())
	server := testservers.Redis(t, "--requirepass", password, "--tls-port", "PORT", "--tls-cert-file", certs.CertFile, "--tls-key-file", certs.KeyFile, "--tls-auth-clients", "no")
	cfg := Config{Sources: []string{"rediss://" + server.Addr() + "/s?db=2"}, State: filepath.Join(t.TempDir(), "state")}
	refused(t, cfg, "certificate")
	t.Setenv("SAMEPAGE_CA", certs.CAFile)
	t.Setenv("SAMEPAGE_PASSWORD", password)
	refused(t, cfg, "refuses the login")
	t.Setenv("SAMEPAGE_REDIS_PASSWORD", password)
	s := must(newRedisSource(must(parseAddress(cfg.Sources[0])), &cfg)).(*redisSource)
	defer s.close()
	ok(t, s.client.Do(t.Context(), "XADD", "s", "1", "a", "b").Err())

	t.Setenv("SAMEPAGE_REDIS_PASSWORD", "")
	cfg.Sources[0] = strings.Replace(cfg.Sources[0], "://", "://:correct%2Fhorse@", 1)
	r := expect(t, cfg, "consistent 1-1")
	shown := bytes.NewBuffer(must(json.Marshal(r)))
	ok(t, r.WriteHTML(shown))
	fmt.Fprint(shown, r.card(nil), string(must(os.ReadFile(cfg.State))))
	if strings.Contains(shown.String(), "horse") {
		t.Fatal(shown)
	}
}

func TestAStoredStateOfARedisStreamStillHolds(t *testing.T) {
	t.Parallel()
	n := newRedis(t)
	n.add("s", "1-1 1-2 5-0")
	agreesWithStored(t, redisConfig("s", hasty, n), "redis.state", "consistent 1-3")
}
