//go:build integration

package logcheck

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

func (s *natsSite) settled(stream jetstream.Stream) (info *jetstream.StreamInfo) {
	await(s.t, "the replicas", func() bool {
		var err error
		info, err = stream.Info(context.Background())
		ready := err == nil && info.Cluster.Leader != "" && len(info.Cluster.Replicas) == 2
		return ready && info.Cluster.Replicas[0].Current && info.Cluster.Replicas[1].Current && info.Cluster.Replicas[0].Lag+info.Cluster.Replicas[1].Lag == 0
	})
	return info
}

// transplant gives a stopped node the messages that a stopped lone server holds.
func (s *natsSite) transplant(node int, from *natsSite, stream string) {
	messages := filepath.Join("jetstream", "$G", "streams", stream, "msgs")
	ok(s.t, os.RemoveAll(filepath.Join(s.dirs[node], messages)))
	ok(s.t, os.CopyFS(filepath.Join(s.dirs[node], messages), os.DirFS(filepath.Join(from.dirs[0], messages))))
}

func TestADivergedReplicaIsNamed(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]startNATS{"current": testservers.NATS, "2.9": testservers.DebianNATSWith} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			divergeOneReplica(t, start)
		})
	}
}

func divergeOneReplica(t *testing.T, start startNATS) {
	site, other := newNATS(t, 3, start), newNATS(t, 1, start)
	orders, holed := site.create(jetstream.StreamConfig{Name: "ORDERS"}, "a b c d e"), site.create(jetstream.StreamConfig{Name: "HOLED"}, "a b c d e")
	expect(t, site.config("ORDERS"), "consistent 1-5 1-5 1-5")
	expect(t, site.config("HOLED"), "consistent 1-5 1-5 1-5")
	headless := site.create(jetstream.StreamConfig{Name: "HEADLESS"}, "a b c d e")
	expect(t, site.config("HEADLESS"), "consistent 1-5 1-5 1-5")
	await(t, "the consumers to go", func() bool { return site.settled(orders).State.Consumers == 0 })

	// A work queue keeps its messages, and its followers cannot be read.
	jobs := site.create(jetstream.StreamConfig{Name: "JOBS", Retention: jetstream.WorkQueuePolicy}, "a b")
	if r := must(run(t, site.config("JOBS"))); r.Verdict != chain.Unconfirmed || r.Records != 2 || len(r.Warnings) != 2 || site.settled(jobs).State.Msgs != 2 {
		t.Fatalf("%+v", r)
	}

	// n2 gets another third message of the same size in one stream, and none in another.
	other.create(jetstream.StreamConfig{Name: "ORDERS"}, "a b X d e")
	ok(t, other.create(jetstream.StreamConfig{Name: "HOLED"}, "a b c d e").DeleteMsg(t.Context(), 3))
	// In a third, which has no limits, it lacks the first two.
	ok(t, other.create(jetstream.StreamConfig{Name: "HEADLESS"}, "a b c d e").Purge(t.Context(), jetstream.WithPurgeSequence(3)))
	other.nodes[0].Stop()
	site.nodes[1].Stop()
	down := site.config("ORDERS")
	down.patience = hasty
	if r := must(run(t, down)); r.Verdict != chain.Unconfirmed || r.Views[1].Error == "" {
		t.Fatalf("%+v", r)
	}
	site.transplant(1, other, "ORDERS")
	site.transplant(1, other, "HOLED")
	site.transplant(1, other, "HEADLESS")
	site.nodes[1].Start(t)
	site.settled(headless)
	site.settled(orders)
	site.settled(holed)
	expect(t, site.config("ORDERS"), "forked replaced 3 ORDERS@n1,ORDERS@n3 ORDERS@n2")
	// Writes keep the followers from being up to date, which must hide nothing.
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go func() {
		for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			_ = site.js.Conn().Publish("HOLED.x", nil) // a lost one does no harm
		}
	}()
	for stream, want := range map[string]string{
		"HOLED":    "forked missing 3 HOLED@n1,HOLED@n3 HOLED@n2",
		"HEADLESS": "forked missing 1 HEADLESS@n1,HEADLESS@n3 HEADLESS@n2",
	} {
		lost := site.config(stream)
		lost.patience = 10 * hasty
		var r *Report
		await(t, "every replica to be read", func() bool { r = must(run(t, lost)); return r.Verdict != chain.Unconfirmed })
		if gist(r) != want {
			t.Fatalf("%+v", r)
		}
	}
}

// NATS counts a message that its disk has lost as deleted.
func TestAHoleInAStreamThatForbidsDeletionsIsALoss(t *testing.T) {
	t.Parallel()
	site, other := newNATS(t, 1, testservers.NATS), newNATS(t, 1, testservers.NATS)
	cfg, limits := site.config("S"), jetstream.StreamConfig{Name: "S", MaxMsgs: 6}
	cfg.State, cfg.patience = filepath.Join(t.TempDir(), "state"), hasty
	stream := site.create(limits, "a b c d e")
	expect(t, cfg, "consistent 1-5")

	// A deletion from before the ban is none of its business, nor is retention.
	ok(t, stream.DeleteMsg(t.Context(), 3))
	banned := stream.CachedInfo().Config
	banned.DenyDelete, banned.DenyPurge = true, true
	must(site.js.UpdateStream(t.Context(), banned))
	expect(t, cfg, "consistent 1-5")
	site.publish("S", "f g h")
	expect(t, cfg, "consistent 2-8")

	holed := other.create(jetstream.StreamConfig{Name: "S"}, "a b c d e f g h")
	for _, sequence := range []uint64{1, 3, 6} {
		ok(t, holed.DeleteMsg(t.Context(), sequence))
	}
	other.nodes[0].Stop()
	site.nodes[0].Stop()
	site.transplant(0, other, "S")
	site.nodes[0].Start(t)
	follow(t, cfg).until("forked missing 6 --state S")
	expect(t, cfg, "forked missing 6 --state S")
}

func TestAHealthyClusterUnderWritesDeletionsAndElectionsIsNeverForked(t *testing.T) {
	t.Parallel()
	site := newNATS(t, 3, testservers.NATS)
	streams := []jetstream.StreamConfig{{Name: "LOG", MaxMsgs: 300, DenyDelete: true, DenyPurge: true}, {Name: "KV", MaxMsgsPerSubject: 1}, {Name: "PURGED"}}
	ctx, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	var written atomic.Int64
	followers := map[string]*follower{}
	for _, cfg := range streams {
		site.create(cfg, "first")
		writers.Go(func() {
			for n := 0; ctx.Err() == nil; n++ {
				_ = site.js.Conn().Publish(fmt.Sprintf("%s.%d", cfg.Name, n*n%37), fmt.Append(nil, n)) // an election loses some
				if cfg.Name == "PURGED" && n%100 == 0 {
					_ = site.js.Conn().PublishRequest("$JS.API.STREAM.PURGE.PURGED", "unheard", []byte(`{"keep":50}`)) // likewise
				}
				written.Add(1)
				time.Sleep(2 * time.Millisecond)
			}
		})
		following := site.config(cfg.Name)
		following.patience = usualPatience
		followers[cfg.Name] = follow(t, following)
	}
	dir := t.TempDir()
	for range 5 {
		for _, stream := range streams {
			_, _ = site.js.Conn().Request("$JS.API.STREAM.LEADER.STEPDOWN."+stream.Name, nil, time.Second) // the last election may not be over
			cfg := site.config(stream.Name)
			for _, cfg.State = range []string{"", filepath.Join(dir, stream.Name)} {
				if r := must(run(t, cfg)); r.Verdict == chain.Forked || len(r.Views) != 3 {
					t.Fatalf("after %d writes: %+v", written.Load(), r)
				}
			}
			followers[stream.Name].until("consistent")
		}
	}
	stop()
	writers.Wait()
	for _, stream := range streams {
		await(t, "a consistent "+stream.Name, func() bool { return must(run(t, site.config(stream.Name))).Verdict == chain.Consistent })
	}
}
