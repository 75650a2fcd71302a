package main

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	bolt "go.etcd.io/bbolt"

	"github.com/samepage-go/samepage"
)

const (
	bareSubject = "bare"
	sendRuns    = 3
)

// bareStream makes a stream for the NATS client to use with nothing on top.
func (b *bench) bareStream(url string) (jetstream.JetStream, jetstream.Stream) {
	conn := must(natsgo.Connect(url))
	b.atEnd(conn.Close)
	js := must(jetstream.New(conn))
	return js, must(js.CreateStream(b.ctx, jetstream.StreamConfig{Name: bareSubject, Storage: jetstream.FileStorage}))
}

func (b *bench) acknowledged(future jetstream.PubAckFuture) {
	select {
	case <-future.Ok():
	case err := <-future.Err():
		check(err)
	case <-b.ctx.Done():
		check(b.ctx.Err())
	}
}

func (b *bench) echo() {
	url, _ := b.serve(b.newDir())
	room := must(samepage.Create(b.ctx, options(b.newDir(), url), "alice", samepage.Policy{}))
	b.closeAtEnd(room)

	js, stream := b.bareStream(url)
	echoes := must(must(stream.OrderedConsumer(b.ctx, jetstream.OrderedConsumerConfig{})).Messages())
	b.atEnd(echoes.Stop)
	db := must(bolt.Open(filepath.Join(b.newDir(), "bare.db"), 0o600, nil))
	b.closeAtEnd(db)
	var key uint64
	commit := func(value []byte) {
		key++
		check(db.Update(func(tx *bolt.Tx) error {
			return must(tx.CreateBucketIfNotExists([]byte(bareSubject))).Put(binary.BigEndian.AppendUint64(nil, key), value)
		}))
	}

	runs := b.size(2000, 5)
	var ours, bare []time.Duration
	b.profile("echo", func() {
		for range runs {
			ours = append(ours, timed(func() { must(room.Send(b.ctx, text)) }))
			var future jetstream.PubAckFuture
			bare = append(bare, timed(func() {
				commit([]byte(text))
				future = must(js.PublishAsync(bareSubject, []byte(text)))
				commit(must(echoes.Next(jetstream.NextContext(b.ctx))).Data())
			}))
			b.acknowledged(future)
		}
	})
	within(&b.report, "One send, until its echo is stored", median(ours), median(bare), duration, 1.5)
	b.method("echo", "Room.Send in a room of one on `serve`, in turns with a bbolt commit, a bare JetStream publish and echo, and another commit; the medians of %s.", number(runs))
}

func (b *bench) send() {
	url, _ := b.serve(b.newDir())
	home := b.newDir()
	sender := func(args ...string) string {
		out, _ := b.command(nil, append([]string{"--home", home}, args...)...)
		return strings.TrimSpace(out)
	}
	homes := b.roomOfThree(url, home)
	for _, other := range homes {
		b.daemon("--home", other, "run")
	}
	sender("send", "--wait", "everyone is online")
	js, _ := b.bareStream(url)

	n := b.size(20_000, 20)
	lines := strings.Repeat(text+"\n", n)
	var ours, bare, cpu []time.Duration
	for range sendRuns {
		_, used := b.command(strings.NewReader(lines), "--home", home, "send", "-")
		ours, cpu = append(ours, used.Wall), append(cpu, used.CPU)
		sender("send", "--wait", "everyone has caught up")
		bare = append(bare, timed(func() {
			futures := make([]jetstream.PubAckFuture, n)
			for i := range futures {
				futures[i] = must(js.PublishAsync(bareSubject, []byte(text), jetstream.WithStallWait(time.Minute)))
			}
			for _, future := range futures {
				b.acknowledged(future)
			}
		}))
	}
	var status struct {
		Room   string
		Length int
	}
	check(json.Unmarshal([]byte(sender("status", "--json")), &status))
	require(status.Length > sendRuns*n, "the room has only %d packets", status.Length)
	stored := must(js.Stream(b.ctx, "samepage-"+status.Room)).CachedInfo().State.Msgs
	b.profileSend(url, home, n)

	rate := func(d time.Duration) string { return figure(float64(n)/d.Seconds()) + "/s" }
	share := 100 * float64(median(bare)) / float64(median(ours))
	b.target(fmt.Sprintf("`send -`, %s lines, three members", number(n)), rate(median(ours)), rate(median(bare)), figure(share)+"%", "≥70%", share >= 70)
	b.aside("`send -`, the sender's CPU time for each line", "%s", duration(median(cpu)/time.Duration(n)))
	b.aside("`send -`, lines for each message on the server", "%s", figure(float64(sendRuns*n)/float64(stored)))
	b.method("send", "the command from start to exit, while the other two members `run` on the same machine, in turns with bare pipelined publishing "+
		"of the same texts to the same `serve`; the medians of %d.", sendRuns)
}

// roomOfThree founds a room from home, and returns the other two members' homes.
func (b *bench) roomOfThree(url, home string) (others []string) {
	founder := must(samepage.Create(b.ctx, options(roomsIn(home), url), "alice", samepage.Policy{}))
	defer func() { check(founder.Close()) }()
	for _, name := range []string{"bob", "carol"} {
		other := b.newDir()
		check(must(samepage.Join(b.ctx, options(roomsIn(other), url), must(founder.Invite(b.ctx, 0)), name)).Close())
		others = append(others, other)
	}
	return others
}

// profileSend does the command's work again in this process, for the profiler.
func (b *bench) profileSend(url, home string, n int) {
	if b.profiles == "" {
		return
	}
	room := b.openSynced(options(roomsIn(home), url), must(samepage.Rooms(roomsIn(home)))[0])
	b.closeAtEnd(room)
	texts := make([]string, n)
	for i := range texts {
		texts[i] = text
	}
	b.profile("send", func() { must(room.Send(b.ctx, texts...)) })
}

func (b *bench) probe() {
	var walls []time.Duration
	var peak byteCount
	runs := b.size(9, 1)
	for range runs {
		_, used := b.command(nil, "probe")
		walls, peak = append(walls, used.Wall), max(peak, used.Peak)
	}
	under(&b.report, "`probe`", median(walls), 3*time.Second, duration)
	under(&b.report, "`probe`, peak memory", peak, 150*megabyte, byteCount.String)
	b.method("probe", "the command, with its embedded server; the median time and the highest peak of %d.", runs)
}
