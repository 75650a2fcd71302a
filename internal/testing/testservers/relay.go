package testservers

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Relay passes TCP connections on to a test's server, and can make them go
// dead without closing them, as a failed network does.
type Relay struct {
	Addr    string
	freezes atomic.Int64
}

// NewRelay starts a relay to the server at addr.
func NewRelay(t testing.TB, addr string) *Relay {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	r := &Relay{Addr: l.Addr().String()}
	var wg sync.WaitGroup
	t.Cleanup(func() {
		check(t, l.Close())
		wg.Wait()
	})
	wg.Go(func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", addr)
			if err != nil {
				_ = client.Close()
				continue
			}
			hangUp := func() { _, _ = client.Close(), server.Close() }
			context.AfterFunc(t.Context(), hangUp)
			born := r.freezes.Load()
			wg.Go(func() { defer hangUp(); r.copy(server, client, born) })
			wg.Go(func() { defer hangUp(); r.copy(client, server, born) })
		}
	})
	return r
}

// Freeze makes the present connections swallow everything. New ones work.
func (r *Relay) Freeze() { r.freezes.Add(1) }

func (r *Relay) copy(to, from net.Conn, born int64) {
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		if err == nil && r.freezes.Load() == born {
			_, err = to.Write(buf[:n])
		}
		if err != nil {
			return
		}
	}
}
