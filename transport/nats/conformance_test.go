package nats_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/samepage-go/samepage/internal/testservers"
	"github.com/samepage-go/samepage/internal/transporttest"
	"github.com/samepage-go/samepage/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEmbedded(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.Embedded(t))
}

func TestCluster(t *testing.T) {
	t.Parallel()
	transporttest.Run(t, testservers.Cluster(t))
}

func TestLeaderKilledInMidConversation(t *testing.T) {
	t.Parallel()
	srv := testservers.Cluster(t)
	transporttest.Converse(t, srv, func(room transport.Room) { srv.KillLeader(t, room) })
}
