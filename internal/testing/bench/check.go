package main

import (
	"bufio"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/redis/go-redis/v9"
	"github.com/zeebo/blake3"

	checker "github.com/samepage-go/samepage/check"
)

const (
	checkRuns   = 9
	checkMemory = 100 * megabyte
)

func (b *bench) checkLogs() {
	b.checkPackets()
	b.checkNATS()
	b.checkRedis()
	b.checkFiles()
	b.method("check", "the command from start to exit, by turns with its baseline; the median of %d. A bare read takes every copy at once with the "+
		"usual client, and throws the records away; its consumers are placed before the clock starts. The servers share the cores. "+
		"Package check has three members, and takes two claims for every 10,000 packets; its baseline hashes each packet and its link.", checkRuns)
}

// checkOnce runs the command, which must find n records consistent.
func (b *bench) checkOnce(n int, args ...string) usage {
	out, used := b.command(nil, append([]string{"check", "--json"}, args...)...)
	var found struct{ Records int }
	check(json.Unmarshal([]byte(out), &found))
	require(found.Records == n, "the check covered %d records of %d", found.Records, n)
	return used
}

// checkAgainst holds the command to a bare read. prepare returns a reader for each copy.
func (b *bench) checkAgainst(what string, n int, sources []string, prepare func() []func() int) {
	var ours, bare []time.Duration
	var peak byteCount
	for range checkRuns {
		readers := prepare()
		failures := make([]error, len(readers))
		bare = append(bare, timed(func() {
			var reading sync.WaitGroup
			for i, read := range readers {
				reading.Go(func() { failures[i] = try(func() { require(read() == n, "a bare read fell short") }) })
			}
			reading.Wait()
		}))
		check(errors.Join(failures...))
		used := b.checkOnce(n, sources...)
		ours, peak = append(ours, used.Wall), max(peak, used.Peak)
	}
	within(&b.report, fmt.Sprintf("`check`, %s records, %s", number(n), what), median(ours), median(bare), duration, 1.5)
	b.aside("`check`, "+what+", peak memory", "%s", peak)
	require(peak < checkMemory, "`check` took %s on %s", peak, what)
}

func (b *bench) checkNATS() {
	const nodes = 3
	n := b.size(200_000, 100)
	var routes []*url.URL
	for range nodes {
		routes = append(routes, must(url.Parse("nats://"+freeAddress())))
	}
	var address string
	for i := range nodes {
		s := must(server.NewServer(&server.Options{ServerName: fmt.Sprint("n", i+1), Host: "127.0.0.1", Port: server.RANDOM_PORT, NoLog: true, NoSigs: true,
			JetStream: true, StoreDir: b.newDir(), Routes: routes, Cluster: server.ClusterOpts{Name: "bench", Host: "127.0.0.1", Port: must(strconv.Atoi(routes[i].Port()))}}))
		s.Start()
		b.atEnd(func() { s.Shutdown(); s.WaitForShutdown() })
		require(s.ReadyForConnections(time.Minute), "a NATS server did not start")
		address = s.ClientURL()
	}
	nc := must(natsgo.Connect(address))
	b.atEnd(nc.Close)
	impatient := must(jetstream.New(nc, jetstream.WithDefaultTimeout(time.Second/2)))
	b.await("the cluster", func() bool {
		_, err := impatient.CreateStream(b.ctx, jetstream.StreamConfig{Name: "LOG", Replicas: nodes})
		return err == nil
	})
	js := must(jetstream.New(nc))
	for i := range n {
		must(js.PublishAsync("LOG", fmt.Appendf(nil, "%10d%s", i, text[10:]), jetstream.WithStallWait(time.Minute)))
	}
	<-js.PublishAsyncComplete()
	b.checkOnce(n, address+"/LOG") // it waits for the replicas

	b.checkAgainst("three NATS replicas", n, []string{address + "/LOG"}, func() (readers []func() int) {
		for placed := map[string]bool{}; len(placed) < nodes; {
			consumer := must(js.CreateConsumer(b.ctx, "LOG", jetstream.ConsumerConfig{Replicas: 1, MemoryStorage: true, AckPolicy: jetstream.AckNonePolicy}))
			if node := consumer.CachedInfo().Cluster.Leader; !placed[node] {
				placed[node] = true
				readers = append(readers, func() (count int) {
					messages := must(consumer.Messages(jetstream.PullMaxMessages(4096)))
					defer messages.Stop()
					for ; count < n; count++ {
						must(messages.Next())
					}
					return count
				})
			}
		}
		return readers
	})
}

func (b *bench) checkRedis() {
	const page = 2048
	n := b.size(500_000, 100)
	if _, err := exec.LookPath("redis-server"); err != nil {
		b.note("`check` on Redis", "not measured: redis-server is not installed")
		return
	}
	var sources []string
	var readers []func() int
	for range 2 {
		address := freeAddress()
		cmd := exec.Command("redis-server", "--bind", "127.0.0.1", "--port", strings.TrimPrefix(address, "127.0.0.1:"), "--save", "", "--dir", b.newDir())
		check(cmd.Start())
		b.atEnd(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
		b.await("Redis", func() bool {
			conn, err := net.Dial("tcp", address)
			return err == nil && conn.Close() == nil
		})
		client := redis.NewClient(&redis.Options{Addr: address, Protocol: 2, ReadTimeout: time.Minute})
		b.closeAtEnd(client)
		pipeline := client.Pipeline()
		for i := 1; i <= n; i++ {
			if pipeline.XAdd(b.ctx, &redis.XAddArgs{Stream: "log", ID: fmt.Sprint(i), Values: []string{"text", text}}); i%page == 0 || i == n {
				must(pipeline.Exec(b.ctx))
			}
		}
		sources = append(sources, "redis://"+address+"/log")
		readers = append(readers, func() (count int) {
			for from := "-"; count < n; {
				entries := must(client.XRangeN(b.ctx, "log", from, "+", page).Result())
				count, from = count+len(entries), "("+entries[len(entries)-1].ID
			}
			return count
		})
	}
	b.checkAgainst("two Redis nodes", n, sources, func() []func() int { return readers })
}

func (b *bench) checkFiles() {
	n, dir := b.size(10_000_000, 1000), b.newDir()
	log, state := filepath.Join(dir, "log"), filepath.Join(dir, "state")
	f := must(os.Create(log))
	b.closeAtEnd(f)
	w := bufio.NewWriter(f)
	for i := range n {
		fmt.Fprintf(w, "%10d%s\n", i, text[10:50])
	}
	check(w.Flush())
	first := b.checkOnce(n, log, "--state", state)
	used := b.checkOnce(n, log, log, "--state", state)
	under(&b.report, fmt.Sprintf("`check --state`, %s lines, peak memory", number(n)), max(first.Peak, used.Peak), checkMemory, byteCount.String)
	b.aside("`check --state` of two such files, with lines of 50 bytes", "%s, and %s of CPU", duration(used.Wall), duration(used.CPU))
	b.aside("`--state`, for each record", "%s", byteCount(must(os.Stat(state)).Size()/int64(n)))
}

func (b *bench) checkPackets() {
	const claimEvery = 10_000
	n, packet, now := b.size(1_000_000, claimEvery), []byte(text), time.Now()
	newChecker := func(self int) *checker.Checker {
		key := func(i int) ed25519.PrivateKey {
			return ed25519.NewKeyFromSeed([]byte(strings.Repeat(fmt.Sprint(i), ed25519.SeedSize)))
		}
		c := must(checker.New(checker.Config{Group: []byte("bench"), Name: memberName(self), Key: key(self)}))
		for i := range 3 {
			check(c.Add(now, memberName(i), key(i).Public().(ed25519.PublicKey)))
		}
		return c
	}
	// feed gives a checker the packets, and stops now and then for claims.
	feed := func(c *checker.Checker, exchange func(round int)) {
		for i := 1; i <= n; i++ {
			if c.Packet(now, packet); i%claimEvery == 0 || i == n {
				exchange((i - 1) / claimEvery)
			}
		}
	}
	var claims [2][][]byte
	for i := range claims {
		other := newChecker(i + 1)
		feed(other, func(int) { claims[i] = append(claims[i], other.Claim()) })
	}

	var ours, bare []time.Duration
	for range checkRuns {
		var link [64]byte
		bare = append(bare, timed(func() {
			for range n {
				id := blake3.Sum256(packet)
				copy(link[32:], id[:])
				hash := blake3.Sum256(link[:])
				copy(link[:], hash[:])
			}
		}))
		c := newChecker(0)
		b.profile("check", func() {
			ours = append(ours, timed(func() {
				feed(c, func(round int) {
					check(errors.Join(c.Witness(now, claims[0][round]), c.Witness(now, claims[1][round])))
					c.Claim()
				})
			}))
		})
		require(c.Status(now).Verdict == "consistent", "the checker says %s", c.Status(now).Verdict)
	}
	within(&b.report, fmt.Sprintf("Package `check`, %s packets", number(n)), median(ours), median(bare), duration, 1.5)
}
