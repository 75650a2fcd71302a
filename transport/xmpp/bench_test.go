//go:build integration

package xmpp_test

import (
	"testing"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

func BenchmarkProsody(b *testing.B)  { benchmark(b, testservers.Prosody(b)) }
func BenchmarkEjabberd(b *testing.B) { benchmark(b, testservers.Ejabberd(b)) }

func benchmark(b *testing.B, srv *testservers.Server) {
	packets := tt.Packets("alice", 1000, 550)
	for _, c := range []struct {
		name string
		n    int
	}{{"Echo", 1}, {"Publish", len(packets)}} {
		b.Run(c.name, func(b *testing.B) {
			s := tt.Open(b, srv.Dial(b), tt.NewRoom(), create)
			tt.CatchUp(b, s)
			for b.Loop() {
				tt.Publish(b, s, packets[:c.n]...)
				tt.Read(b, s, c.n)
			}
			b.ReportMetric(float64(b.N*c.n)/b.Elapsed().Seconds(), "packets/s")
		})
	}
	b.Run("CatchUp", func(b *testing.B) {
		tr, room := srv.Dial(b), tt.NewRoom()
		tt.Publish(b, tt.Open(b, tr, room, create), packets...)
		for b.Loop() {
			tt.CatchUp(b, tt.Open(b, tr, room, transport.Options{}))
		}
		b.ReportMetric(float64(b.N*len(packets))/b.Elapsed().Seconds(), "packets/s")
	})
}
