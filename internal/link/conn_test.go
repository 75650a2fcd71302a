package link_test

import (
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/testing/testservers"
)

// limit is short, but a fifth of it still lets a busy machine greet.
const limit = 2500 * time.Millisecond

// connect returns a connection, over the given network, to a server that
// greets and then does serve.
func connect(t *testing.T, network testservers.Link, serve func(net.Conn)) (*link.Dialer, *link.Conn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	go func() {
		for {
			c, err := l.Accept()
			if err != nil {
				return
			}
			if _, err := c.Write([]byte("!")); err == nil {
				serve(c)
			}
			_ = c.Close()
		}
	}()
	relay := testservers.NewRelay(t, l.Addr().String())
	relay.SetLink(network)
	d := &link.Dialer{Limit: limit}
	c, err := d.Dial(t.Context(), relay.Addr)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	_, err = c.Read(make([]byte, 1))
	must(t, err)
	return d, c
}

func TestSlowTransfersOutlastTheLimit(t *testing.T) {
	t.Parallel()
	const size = 1 << 20 // The kernel takes all of it at once.
	network := testservers.Link{BitsPerSecond: 8 * size / 4}
	for name, c := range map[string]struct{ up, down int64 }{"up": {size, 1}, "down": {1, size}} {
		t.Run(name, func(t *testing.T) {
			if name == "up" && runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
				t.Skip("this system does not tell what waits in its send buffer")
			}
			t.Parallel()
			start := time.Now()
			d, conn := connect(t, network, func(server net.Conn) {
				_, _ = io.CopyN(io.Discard, server, c.up)
				_, _ = server.Write(make([]byte, c.down))
			})
			_, err := conn.Write(make([]byte, c.up))
			must(t, err)
			_, err = io.CopyN(io.Discard, conn, c.down)
			must(t, err)
			if last := d.Progress().Sub(start); last < limit {
				t.Errorf("the last progress was %v in, of a transfer of 4 s", last)
			}
		})
	}
}

func TestSwallowedPingsAreNoSignOfLife(t *testing.T) {
	t.Parallel()
	d, c := connect(t, testservers.Link{}, func(server net.Conn) { _, _ = io.Copy(io.Discard, server) })
	var err error
	greeted := d.Progress()
	for i := 0; err == nil && i < 300; i++ {
		time.Sleep(100 * time.Millisecond)
		_, err = c.Write([]byte("PING\r\n"))
	}
	if err == nil || !strings.Contains(err.Error(), "silent for 2.5s") || greeted.IsZero() || d.Progress() != greeted {
		t.Fatalf("error %v, progress at %v", err, d.Progress())
	}
}

func TestSmallAnswersAreProgressOnlyInAHandshake(t *testing.T) {
	t.Parallel()
	d, c := connect(t, testservers.Link{}, func(server net.Conn) { _, _ = io.Copy(server, server) })
	pingCounts := func() bool {
		before, ping := d.Progress(), []byte("PING\r\n")
		time.Sleep(20 * time.Millisecond) // for a coarse clock
		_, err := c.Write(ping)
		must(t, err)
		_, err = io.ReadFull(c, ping)
		must(t, err)
		return d.Progress() != before
	}
	done := d.Handshake()
	during := pingCounts()
	done()
	if after := pingCounts(); !during || after {
		t.Errorf("a ping counts during a handshake: %v, and after it: %v", during, after)
	}
}
