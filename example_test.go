package samepage_test

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/transport/nats"
)

// Alice founds a room, bob joins it, and alice learns that he has her message.
func Example() {
	url, dir, stop := startServer()
	defer stop()
	ctx := context.Background()

	alice, err := samepage.Create(ctx, samepage.Options{Dir: filepath.Join(dir, "alice"), Server: url, Dial: nats.Dial}, "alice", samepage.Policy{})
	check(err)
	defer alice.Close()
	token, err := alice.Invite(ctx, 0)
	check(err)
	bob, err := samepage.Join(ctx, samepage.Options{Dir: filepath.Join(dir, "bob"), Dial: nats.Dial}, token, "bob")
	check(err)
	defer bob.Close()

	sent, err := alice.Send(ctx, "hello")
	check(err)
	for event, err := range bob.Events(ctx) {
		check(err)
		if event.Type == samepage.EventMessage {
			fmt.Printf("%s: %s\n", event.Message.Sender, event.Message.Text)
			break
		}
	}
	check(alice.WaitAcked(ctx, sent...))
	status, err := alice.Status(ctx)
	check(err)
	fmt.Println(status.Verdict)
	// Output:
	// alice: hello
	// consistent
}

// A call protects its frames with a key from the room. Carol cannot open what was
// said before she joined, nor bob what is said after his removal.
func ExampleRoom_ExportKey() {
	url, dir, stop := startServer()
	defer stop()
	ctx := context.Background()
	options := func(name string) samepage.Options {
		return samepage.Options{Dir: filepath.Join(dir, name), Server: url, Dial: nats.Dial}
	}
	room, err := samepage.Create(ctx, options("alice"), "alice", samepage.Policy{})
	check(err)
	defer room.Close()
	alice := newCaller(ctx, "alice", room)
	admit := func(name string) *caller {
		token, err := alice.room.Invite(ctx, 0)
		check(err)
		room, err := samepage.Join(ctx, options(name), token, name)
		check(err)
		return newCaller(ctx, name, room)
	}

	bob := admit("bob")
	defer bob.room.Close()
	alice.follow(ctx, bob.epoch)
	first := alice.seal("just us two")
	bob.hear(first)

	carol := admit("carol")
	defer carol.room.Close()
	alice.follow(ctx, carol.epoch)
	bob.follow(ctx, carol.epoch)
	second := alice.seal("welcome, carol")
	carol.hear(first)
	carol.hear(second)
	bob.hear(second)

	check(alice.room.Remove(ctx, "bob"))
	alice.follow(ctx, second.epoch+1)
	carol.follow(ctx, second.epoch+1)
	third := alice.seal("bob has gone")
	bob.hear(third)
	carol.hear(third)
	// Output:
	// bob hears: just us two
	// carol has no key for epoch 2
	// carol hears: welcome, carol
	// bob hears: welcome, carol
	// bob has no key for epoch 4
	// carol hears: bob has gone
}

// frame travels by any way but the room, such as through a media server.
type frame struct {
	epoch  samepage.Epoch
	sealed []byte
}

// caller is one member of a call. A real one would follow the events on a
// goroutine of its own, and forget an epoch's key a few seconds after the next.
type caller struct {
	name  string
	room  *samepage.Room
	seen  samepage.Seq
	epoch samepage.Epoch
	keys  map[samepage.Epoch]cipher.AEAD
}

func newCaller(ctx context.Context, name string, room *samepage.Room) *caller {
	c := &caller{name: name, room: room, keys: map[samepage.Epoch]cipher.AEAD{}}
	c.fetchKey(ctx)
	return c
}

func (c *caller) fetchKey(ctx context.Context) {
	key, err := c.room.ExportKey(ctx, "example.org call frames", nil, 32)
	check(err)
	block, err := aes.NewCipher(key.Key)
	check(err)
	c.keys[key.Epoch], err = cipher.NewGCMWithRandomNonce(block)
	check(err)
	c.epoch = key.Epoch
}

// follow fetches the key whenever it changes, until it has reached an epoch.
func (c *caller) follow(ctx context.Context, until samepage.Epoch) {
	for event, err := range c.room.EventsAfter(ctx, c.seen) {
		check(err)
		c.seen = event.Seq
		if event.Type == samepage.EventEpoch {
			c.fetchKey(ctx)
		}
		if c.epoch >= until {
			return
		}
	}
}

func (c *caller) seal(sound string) frame {
	return frame{c.epoch, c.keys[c.epoch].Seal(nil, nil, []byte(sound), nil)}
}

func (c *caller) hear(f frame) {
	key := c.keys[f.epoch]
	if key == nil {
		fmt.Printf("%s has no key for epoch %d\n", c.name, f.epoch)
		return
	}
	sound, err := key.Open(nil, nil, f.sealed, nil)
	check(err)
	fmt.Printf("%s hears: %s\n", c.name, sound)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// startServer runs a NATS server inside this process. Any with JetStream will do.
func startServer() (url, dir string, stop func()) {
	dir, err := os.MkdirTemp("", "samepage-example")
	check(err)
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: dir, NoSigs: true})
	check(err)
	s.Start()
	if !s.ReadyForConnections(time.Minute) {
		log.Fatal("the NATS server did not start")
	}
	return s.ClientURL(), dir, func() {
		s.Shutdown()
		s.WaitForShutdown()
		check(os.RemoveAll(dir))
	}
}
