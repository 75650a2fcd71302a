// Package conform runs the public conformance suite on a test server, and
// checks what this project asks of its own transports besides.
package conform

import (
	"testing"
	"time"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/transporttest"
)

// Run holds the transport for srv to the contract in package transport. It
// restarts the server, so nothing else may be using it. expire, which may be
// nil, makes the server drop all but a room's last keep entries.
func Run(t *testing.T, srv *testservers.Server, expire func(room transport.Room, keep int) error) {
	transporttest.Run(t, transporttest.Server{
		Dial:    func() (transport.Transport, error) { return srv.Dial(t), nil },
		Stop:    func() error { srv.Stop(); return nil },
		Start:   func() error { srv.Start(t); return nil },
		Expire:  expire,
		Timeout: 3 * time.Minute,
	})
	t.Run("LimitsAndWording", func(t *testing.T) { limitsAndWording(t, srv) })
}

// limitsAndWording leaves the server stopped.
func limitsAndWording(t *testing.T, srv *testservers.Server) {
	tr, room, create := srv.Dial(t), tt.NewRoom(), transport.Options{Create: true}
	_, err := tr.Open(tt.Context(t), room, transport.Options{})
	tt.ExpectError(t, err, transport.ErrNoRoom, string(room))
	tt.ExpectError(t, tr.Remove(tt.Context(t), room), transport.ErrNoRoom, string(room))
	_, err = tr.Open(tt.Context(t), "a.b c/>@", create)
	tt.ExpectError(t, err, transport.ErrRefused, "UUID")

	s, other := tt.Open(t, tr, room, create), tt.Open(t, tr, room, create)
	if s.MaxPacket() < 4<<20 {
		t.Errorf("MaxPacket is %d, under 4 MiB", s.MaxPacket())
	}
	tt.ExpectError(t, s.Publish(tt.Context(t), tt.Packets("huge", 1, s.MaxPacket()+1)), transport.ErrTooLarge, "bytes")
	_ = s.Close()
	tt.ExpectError(t, tt.Failure(t, s), nil, "closed")
	tt.ExpectError(t, s.Publish(tt.Context(t), tt.Packets("alice", 1, 100)), nil, "closed")
	_ = tr.Close()
	tt.ExpectError(t, tt.Failure(t, other), nil, "closed")
	_, err = tr.Open(tt.Context(t), room, create)
	tt.ExpectError(t, err, nil, "closed")

	srv.Stop()
	_, err = srv.Dial(t).Open(tt.Context(t), room, create)
	tt.ExpectError(t, err, nil, "cannot reach")
}

// Converse has three members talk through srv while upset disturbs it.
func Converse(t *testing.T, srv *testservers.Server, upset func(transport.Room)) {
	tt.Converse(t, func() transport.Transport { return srv.Dial(t) }, upset)
}
