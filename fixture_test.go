package samepage_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
)

var keepAs = flag.String("keep-stores", "", "write this version's stores to this new `directory` under testdata")

// kept is what a store showed in the version that wrote it.
type kept struct {
	Status   samepage.Status
	Messages []samepage.Message
}

// Every directory under testdata holds stores of a released format. They are
// never rewritten: a new format adds a directory, by -keep-stores.
func TestStoresOfEveryFormatStillWork(t *testing.T) {
	files, _ := filepath.Glob("testdata/v*/*.db.gz")
	if len(files) < 2 {
		t.Fatalf("only %q", files)
	}
	for _, file := range files {
		t.Run(file, func(t *testing.T) {
			c := newChat(t)
			alice := c.openKept(file)

			// Its keys still work: it takes the room to a new server, with the
			// message that it had stored and not sent.
			alice.reopen()
			c.ok(alice.Recover(c.ctx))
			c.ok(alice.Remove(c.ctx, "bob"))
			dave := alice.admit("dave")
			c.ok(alice.WaitAcked(c.ctx, alice.say("years later")...))
			dave.hasTexts("years later")
			alice.hasTexts("first", "second", "after the recovery", "missed by carol", "unsent", "years later")
		})
	}
}

// A paused member's store, with a text waiting, goes on as well as the others.
func TestKeptStoresAtAHoleStillWork(t *testing.T) {
	c := newChat(t)
	alice, bob := c.openKept("testdata/v2/hole/alice.db.gz"), c.openKept("testdata/v2/hole/bob.db.gz")
	c.openKept("testdata/v2/hole/watcher.db.gz")
	if waiting := bob.status().Waiting; len(waiting) != 1 || waiting[0].Text != "waiting" {
		t.Fatalf("waiting: %+v", waiting)
	}
	alice.reopen()
	c.ok(alice.Recover(c.ctx))
	bob.reopen()
	c.eventually("sent", func() bool { return len(bob.status().Waiting) == 0 })
	c.settle(alice, bob)
	alice.hasTexts("first", "expired", "last", "waiting")
	bob.hasTexts("first", "expired", "last", "waiting")
}

// openKept opens a copy of a fixture offline, and checks what it shows and exports.
func (c *chat) openKept(file string) *user {
	// Fields that a fixture lacks came after its format.
	want := kept{Status: samepage.Status{Protocol: 1, Dismissed: []string{}, Waiting: []samepage.Waiting{}}}
	text, err := os.ReadFile(strings.TrimSuffix(file, ".db.gz") + ".json")
	c.ok(err)
	c.ok(json.Unmarshal(text, &want))
	u := c.newUser()
	c.ok(os.WriteFile(filepath.Join(u.opts.Dir, want.Status.Room.String()+".db"), gunzip(c, file), 0o600))
	u.Room, err = samepage.Open(samepage.Options{Dir: u.opts.Dir}, want.Status.Room)
	c.ok(err)
	got := kept{u.status(), u.history()}
	if want.Status.Protocol == 1 { // format 1 had no safety number
		if len(got.Status.SafetyNumber) != 35 {
			c.Errorf("safety number %q", got.Status.SafetyNumber)
		}
		want.Status.SafetyNumber = got.Status.SafetyNumber
	}
	if !reflect.DeepEqual(inUTC(got), inUTC(want)) {
		c.Errorf("%s:\ngot  %+v\nwant %+v", file, got, want)
	}

	var transcript bytes.Buffer
	c.ok(u.Export(c.ctx, &transcript, samepage.ExportOptions{Reveal: len(got.Messages) > 0}))
	report, err := audit.Run(c.ctx, []audit.Input{{Name: file, Reader: &transcript}}, audit.Options{EverySignature: true})
	c.ok(err)
	if report.Verdict != want.Status.Verdict {
		c.Errorf("audit: %+v", report)
	}
	return u
}

func inUTC(k kept) kept {
	for i := range k.Messages {
		k.Messages[i].Time = k.Messages[i].Time.UTC()
	}
	for i := range k.Status.Recoveries {
		k.Status.Recoveries[i].Time = k.Status.Recoveries[i].Time.UTC()
	}
	for i := range k.Status.Members {
		k.Status.Members[i].MissingSince = k.Status.Members[i].MissingSince.UTC()
	}
	for i := range k.Status.Waiting {
		k.Status.Waiting[i].Time = k.Status.Waiting[i].Time.UTC()
	}
	for i := range k.Status.Alerts {
		k.Status.Alerts[i].Since = k.Status.Alerts[i].Since.UTC()
	}
	return k
}

func gunzip(c *chat, path string) []byte {
	packed, err := os.ReadFile(path)
	c.ok(err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	c.ok(err)
	data, err := io.ReadAll(r)
	c.ok(err)
	return data
}

func TestKeepStores(t *testing.T) {
	if *keepAs == "" {
		t.Skip("give -keep-stores to write fixtures for a new format")
	}
	dir := filepath.Join("testdata", *keepAs)
	if err := os.MkdirAll("testdata", 0o755); err != nil || os.Mkdir(dir, 0o755) != nil {
		t.Fatalf("cannot make %s, or it exists", dir)
	}
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		alice.admit("erin").say("first")
		c.ok(bob.Rekey(c.ctx))
		bob.say("second")
		c.settle(alice, bob, carol)
		c.ok(bob.MarkRead(c.ctx, bob.status().LastMessage))
		c.ok(alice.Recover(c.ctx, "erin"))
		c.settle(alice, bob, carol)
		bob.say("after the recovery")
		c.settle(alice, bob, carol)
		c.ok(carol.Close())
		alice.say("missed by carol")
		c.ok(alice.Remove(c.ctx, "carol"))
		c.eventually("acked", func() bool { s := alice.status(); return s.FullyAcked == s.Length })
		alice.sendWithoutEcho("unsent")
		alice.keep(filepath.Join(dir, string(order)))
	})
	t.Run("hole", func(t *testing.T) { keepHole(newChat(t), filepath.Join(dir, "hole")) })
}

func keepHole(c *chat, dir string) {
	alice := c.found(samepage.OrderAll, 3*time.Second)
	bob, watcher := alice.admit("bob"), c.newUser()
	var err error
	watcher.Room, err = samepage.Watch(c.ctx, watcher.opts, alice.ID(), samepage.WatchOptions{})
	c.ok(err)
	alice.say("first")
	c.settle(alice, bob, watcher)
	c.ok(bob.Close())
	alice.say("expired")
	alice.say("last")
	alice.alert(samepage.AlertNotFullyAcked) // so that time changes nothing
	watcher.alert(samepage.AlertNotFullyAcked)
	c.ok(os.Mkdir(dir, 0o755))
	alice.keep(filepath.Join(dir, "alice"))
	watcher.keep(filepath.Join(dir, "watcher"))

	conn, err := natsgo.Connect(c.server.URL())
	c.ok(err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	c.ok(err)
	config := (<-js.ListStreams(c.ctx).Info()).Config
	for _, config.MaxMsgs = range []int64{1, -1} {
		config.Discard = jetstream.DiscardOld
		_, err = js.UpdateStream(c.ctx, config)
		c.ok(err)
	}
	bob.reopen()
	bob.say("waiting")
	bob.keep(filepath.Join(dir, "bob"))
}

// keep takes a user offline, and writes its store and what that shows.
func (u *user) keep(path string) {
	c := u.chat
	u.opts.Dial, u.opts.Server = nil, ""
	u.reopen()
	text, err := json.MarshalIndent(kept{u.status(), u.history()}, "", "\t")
	c.ok(err)
	c.ok(os.WriteFile(path+".json", append(text, '\n'), 0o644))
	data, err := os.ReadFile(filepath.Join(u.opts.Dir, u.ID().String()+".db"))
	c.ok(err)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err = w.Write(data)
	c.ok(err)
	c.ok(w.Close())
	c.ok(os.WriteFile(path+".db.gz", packed.Bytes(), 0o644))
}
