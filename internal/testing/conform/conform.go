// Package conform runs the public conformance suite on a test server.
package conform

import (
	"testing"

	"github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/transporttest"
)

// Run holds the transport for srv to the contract in package transport. It
// restarts the server, so nothing else may be using it. expire, which may be
// nil, makes the server drop all but a room's last keep entries.
func Run(t *testing.T, srv *testservers.Server, expire func(room transport.Room, keep int) error) {
	transporttest.Run(t, srv)
}

// Converse has three members talk through srv while upset disturbs it.
func Converse(t *testing.T, srv *testservers.Server, upset func(transport.Room)) {
	streamtest.Converse(t, func() transport.Transport { return srv.Dial(t) }, upset)
}
