//go:build integration

package nats_test

import (
	"runtime"
	"testing"

	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	tt "github.com/samepage-go/samepage/transport/transporttest"
)

func TestCluster(t *testing.T) {
	t.Parallel()
	tt.Run(t, testservers.Cluster(t))
}

func TestLeaderKilledInMidConversation(t *testing.T) {
	t.Parallel()
	srv := testservers.Cluster(t)
	tt.Converse(t, srv, func(room transport.Room) { srv.KillLeader(t, room) })
}

func TestDebianNATS(t *testing.T) {
	t.Parallel()
	tt.Run(t, testservers.DebianNATS(t))
}

func TestDebianLimits(t *testing.T) { testLimits(t, testservers.DebianNATSWith) }

func TestDebianGaps(t *testing.T) { testGaps(t, testservers.DebianNATS(t)) }

func TestClusterGaps(t *testing.T) { testGaps(t, testservers.Cluster(t)) }

func TestDebianLoweredLimit(t *testing.T) { testLoweredLimit(t, testservers.DebianNATS(t)) }

func TestClusterLoweredLimit(t *testing.T) { testLoweredLimit(t, testservers.Cluster(t)) }

func TestDebianHosted(t *testing.T) { testHosted(t, testservers.DebianNATSWith) }

func TestDebianRestartsNeverLookFinal(t *testing.T) { testRestarts(t, testservers.DebianNATS(t)) }

// The server is in another process, so its memory is not counted.
func BenchmarkIdleRooms(b *testing.B) {
	srv := testservers.DebianNATS(b)
	const n = 1000
	used := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	for b.Loop() {
		before, goroutines, tr := used(), runtime.NumGoroutine(), srv.Dial(b)
		for range n {
			tt.CatchUp(b, tt.Open(b, tr, tt.NewRoom(), create))
		}
		b.ReportMetric((used()-before)/n, "B/room")
		b.ReportMetric(float64(runtime.NumGoroutine()-goroutines)/n, "goroutines/room")
		must(b, tr.Close())
	}
}
