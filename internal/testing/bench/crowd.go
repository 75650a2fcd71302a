package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const crowdCommand = "internal/testing/bench/crowd"

// gathering is what it cost a crowd to join.
type gathering struct {
	cpu        time.Duration // of all members
	download   byteCount     // of the member that received most
	operations string
}

func (b *bench) crowd() {
	url, _ := b.serve(b.newDir())
	small, large := b.size(100, 3), b.size(250, 4)
	ours := b.build(b.checkout(), crowdCommand)
	own := b.gather(ours, url, small, b.profileFlag("crowd")...)
	shared := b.gather(ours, url, small, "-shared")
	many := b.gather(ours, url, large)

	work := fmt.Sprintf("%d join at once", small)
	if b.released != "" {
		tree := b.releaseTree()
		check(os.CopyFS(filepath.Join(tree, crowdCommand), os.DirFS(filepath.Join(b.checkout(), crowdCommand))))
		old := b.gather(b.build(tree, crowdCommand), url, small)
		b.faster(work+", CPU, against the release", own.cpu, old.cpu, 5)
		b.aside(work+" in the release, the largest download", "%s", old.download)
	}
	under(&b.report, work+", largest download", own.download, 600_000, byteCount.String)
	under(&b.report, work+" by one token, largest download", shared.download, 250_000, byteCount.String)
	within(&b.report, fmt.Sprintf("%d join at once against %d, CPU", large, small), many.cpu, own.cpu, duration, 8)
	b.aside(work+" by one token, CPU time", "%s", duration(shared.cpu))
	b.aside(work+", operations", "%s by their own tokens, %s by one, and %s for %d", own.operations, shared.operations, many.operations, large)
	b.method("crowd", "one process holds every member, as a Room with a synced store and its own connection to `serve`, under the default policy. "+
		"The founder counts as one, and each joiner has its own token unless the row says otherwise. The CPU time is that whole process's, from founding and inviting until every member is `consistent`. "+
		"Downloads are counted on the sockets, with NATS's own bytes. The baseline is the same program built against the release. One run each.")
}

// profileFlag returns the arguments that make a crowd write a profile, if one is wanted.
func (b *bench) profileFlag(name string) []string {
	if b.profiles == "" {
		return nil
	}
	check(os.MkdirAll(b.profiles, 0o755))
	return []string{"-cpuprofile", filepath.Join(b.profiles, name+".pprof")}
}

func (b *bench) gather(program, url string, members int, args ...string) (g gathering) {
	args = append(args, b.newDir())
	received := make([]atomic.Int64, members)
	for i := range received {
		args = append(args, b.meter(url, &received[i]))
	}
	g.operations, g.cpu = b.tool("", program, args...)
	for i := range received {
		g.download = max(g.download, byteCount(received[i].Load()))
	}
	return g
}

// meter returns the URL of a relay to a server, which counts what the server sends.
func (b *bench) meter(url string, received *atomic.Int64) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	b.closeAtEnd(listener)
	relay := func(client net.Conn) {
		defer func() { _ = client.Close() }()
		server, err := net.Dial("tcp", strings.TrimPrefix(url, "nats://"))
		if err != nil {
			return // the client reports it
		}
		go func() {
			_, _ = io.Copy(server, client)
			_ = server.Close()
		}()
		_, _ = io.Copy(io.MultiWriter(byteMeter{received}, client), server)
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client)
		}
	}()
	return "nats://" + listener.Addr().String()
}

type byteMeter struct{ bytes *atomic.Int64 }

func (c byteMeter) Write(p []byte) (int, error) {
	c.bytes.Add(int64(len(p)))
	return len(p), nil
}

func (b *bench) bigProbe() {
	members := strconv.Itoa(b.size(100, 3))
	work := "`probe --members " + members + "`, CPU"
	_, ours := b.tool("", b.built(), "probe", "--members", members)
	if b.released == "" {
		b.note(work, "%s", duration(ours))
	} else {
		_, old := b.tool("", b.build(b.releaseTree(), "cmd/samepage"), "probe", "--members", members)
		b.faster(work+", against the release", ours, old, 5)
	}
	b.method("probe100", "the command with its embedded server, against the release's. One run each.")
}
