package samepage_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/transport/nats"
)

// Alice founds a room, bob joins it, and alice learns that he has her message.
func Example() {
	url, dir, stop := startServer() // any NATS server with JetStream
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

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func startServer() (url, dir string, stop func()) {
	dir, err := os.MkdirTemp("", "samepage-example")
	check(err)
	server, err := embedded.Start(embedded.Config{DataDir: filepath.Join(dir, "server")})
	check(err)
	return server.URL(), dir, func() {
		server.Close()
		check(os.RemoveAll(dir))
	}
}
