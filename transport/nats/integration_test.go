//go:build integration

package nats_test

import (
	"os"
	"runtime"
	"testing"
	"time"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/conform"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

func TestCluster(t *testing.T) {
	t.Parallel()
	conforms(t, testservers.Cluster(t))
}

func TestLeaderKilledInMidConversation(t *testing.T) {
	t.Parallel()
	srv := testservers.Cluster(t)
	conform.Converse(t, srv, func(room transport.Room) { srv.KillLeader(t, room) })
}

func TestDebianNATS(t *testing.T) {
	t.Parallel()
	conforms(t, testservers.DebianNATS(t))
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

// The real limits, on the worst link, against `samepage serve` with TLS and a
// password. Each packet takes 33 s, longer than any limit; with
// SAMEPAGE_LARGEST=1 it is the largest message, and takes over two minutes.
func TestWorstLink(t *testing.T) {
	t.Parallel()
	size := 260 << 10
	if os.Getenv("SAMEPAGE_LARGEST") != "" {
		size = 1<<20 + 1<<10
	}
	srv, proxied := testservers.Serve(t), testservers.WorstLink
	proxied.Buffered = true
	reach := func(far *testservers.Server) transport.Transport { return far.Dial(t) }
	debian, cluster := testservers.DebianNATS(t), testservers.Cluster(t)
	together(t, map[string]func(*testing.T){
		"Down":    func(t *testing.T) { cross(t, srv, testservers.WorstLink, size, false, reach) },
		"Up":      func(t *testing.T) { cross(t, srv, testservers.WorstLink, size, true, reach) },
		"Proxied": func(t *testing.T) { cross(t, srv, proxied, size, true, reach) },
		"Dead":    func(t *testing.T) { deadIsNoticed(t, srv, reach) },
		"HastyServer": func(t *testing.T) {
			far, _ := testservers.NATS(t, "authorization { token: right }").Over(t, testservers.Link{RoundTrip: 3 * time.Second})
			tt.ExpectError(t, openError(t, far.URL, nats.Options{Token: "right"}), nil, "raise the timeout")
		},
		"HastyWriter": func(t *testing.T) {
			hasty, room := testservers.NATS(t, jetStream+"max_payload: 16MB"), tt.NewRoom()
			tt.Publish(t, tt.Open(t, hasty.Dial(t), room, create), tt.Packets("large", 1, 16<<20)...)
			far, _ := hasty.Over(t, testservers.Link{BitsPerSecond: 4_000_000})
			tt.ExpectError(t, tt.Failure(t, tt.Open(t, far.Dial(t), room, create)), nil, "raise write_deadline")
		},
		"DebianDown":  func(t *testing.T) { cross(t, debian, testservers.WorstLink, size, false, reach) },
		"ClusterDown": func(t *testing.T) { cross(t, cluster, testservers.WorstLink, size, false, reach) },
		"ClusterUp":   func(t *testing.T) { cross(t, cluster, testservers.WorstLink, size, true, reach) },
	})
}
