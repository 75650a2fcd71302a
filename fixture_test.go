package samepage_test

import (
	"bytes"
	"cmp"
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
			// Fields that a fixture lacks came after its format.
			want := kept{Status: samepage.Status{Protocol: 1, Dismissed: []string{}, Waiting: []samepage.Waiting{}}}
			text, err := os.ReadFile(strings.TrimSuffix(file, ".db.gz") + ".json")
			c.ok(err)
			c.ok(json.Unmarshal(text, &want))
			alice := c.newUser()
			c.ok(os.WriteFile(filepath.Join(alice.opts.Dir, want.Status.Room.String()+".db"), gunzip(c, file), 0o600))
			alice.Room, err = samepage.Open(samepage.Options{Dir: alice.opts.Dir}, want.Status.Room)
			c.ok(err)
			got := kept{alice.status(), alice.history()}
			if len(got.Status.SafetyNumber) != 35 {
				t.Errorf("safety number %q", got.Status.SafetyNumber)
			}
			want.Status.SafetyNumber = cmp.Or(want.Status.SafetyNumber, got.Status.SafetyNumber) // format 1 had none
			if !reflect.DeepEqual(inUTC(got), inUTC(want)) {
				t.Errorf("got  %+v\nwant %+v", got, want)
			}

			var transcript bytes.Buffer
			c.ok(alice.Export(c.ctx, &transcript, samepage.ExportOptions{Reveal: true}))
			report, err := audit.Run(c.ctx, []audit.Input{{Name: "alice", Reader: &transcript}}, audit.Options{EverySignature: true})
			if c.ok(err); report.Verdict != want.Status.Verdict {
				t.Errorf("audit: %+v", report)
			}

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

func inUTC(k kept) kept {
	for i := range k.Messages {
		k.Messages[i].Time = k.Messages[i].Time.UTC()
	}
	for i := range k.Status.Recoveries {
		k.Status.Recoveries[i].Time = k.Status.Recoveries[i].Time.UTC()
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

		alice.opts.Dial, alice.opts.Server = nil, ""
		alice.reopen()
		text, err := json.MarshalIndent(kept{alice.status(), alice.history()}, "", "\t")
		c.ok(err)
		c.ok(os.WriteFile(filepath.Join(dir, string(order)+".json"), append(text, '\n'), 0o644))
		data, err := os.ReadFile(filepath.Join(alice.opts.Dir, alice.ID().String()+".db"))
		c.ok(err)
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, err = w.Write(data)
		c.ok(err)
		c.ok(w.Close())
		c.ok(os.WriteFile(filepath.Join(dir, string(order)+".db.gz"), packed.Bytes(), 0o644))
	})
}
