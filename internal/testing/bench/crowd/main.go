// Command crowd is the benchmark's crowd. It founds a room, has all the others join
// at once, and exits when every member knows that everyone has acked everything:
//
//	crowd [-shared] [-cpuprofile FILE] DIR URL...
//
// There is one member for each URL. The benchmark builds this file against the
// released library too, so it names nothing that came later.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime/pprof"
	"sync"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

func main() {
	shared := flag.Bool("shared", false, "let everyone join by one token")
	profile := flag.String("cpuprofile", "", "write a profile to this `file`")
	flag.Parse()
	if *profile != "" {
		f, err := os.Create(*profile)
		check(err)
		check(pprof.StartCPUProfile(f))
		defer pprof.StopCPUProfile()
	}
	if flag.NArg() < 3 {
		check(errors.New("give a directory, and a server's URL for each member"))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Minute)
	defer cancel()
	rooms := gather(ctx, flag.Arg(0), flag.Args()[1:], *shared)
	var epoch samepage.Epoch
	for _, room := range rooms {
		for {
			status, err := room.Status(ctx)
			check(err)
			if epoch = status.Epoch; status.Verdict == samepage.Consistent && len(status.Members) == len(rooms) {
				break
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	fmt.Println(epoch - 1) // the operations that it took
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "crowd:", err)
		os.Exit(1)
	}
}

func gather(ctx context.Context, dir string, urls []string, shared bool) []*samepage.Room {
	name := func(i int) string { return fmt.Sprintf("member%04d", i+1) }
	options := func(i int) samepage.Options {
		return samepage.Options{Dir: filepath.Join(dir, name(i)), Server: urls[i],
			Dial: func(url string) (transport.Transport, error) { return nats.New(url, nats.Options{}) }}
	}
	founder, err := samepage.Create(ctx, options(0), name(0), samepage.Policy{})
	check(err)
	rooms, tokens := make([]*samepage.Room, len(urls)), make([]string, len(urls))
	rooms[0] = founder
	for i := 1; i < len(urls); i++ {
		switch {
		case !shared:
			tokens[i], err = founder.Invite(ctx, 0)
		case i == 1:
			tokens[i], err = any(founder).(sharer).InviteMany(ctx, 0, len(urls)-1)
		default:
			tokens[i] = tokens[1]
		}
		check(err)
	}
	var joiners sync.WaitGroup
	for i := 1; i < len(urls); i++ {
		joiners.Go(func() {
			room, err := samepage.Join(ctx, options(i), tokens[i], name(i))
			check(err)
			rooms[i] = room
		})
	}
	joiners.Wait()
	return rooms
}

// sharer is a Room of a version whose tokens can have several uses.
type sharer interface {
	InviteMany(ctx context.Context, ttl time.Duration, uses int) (string, error)
}
