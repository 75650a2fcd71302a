package nats_test

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
)

const packetSize = 550

// bare makes a stream for the client library to publish to directly.
func bare(b *testing.B, srv *testservers.Server) (jetstream.JetStream, jetstream.Stream) {
	js := operator(b, srv)
	stream, err := js.CreateStream(b.Context(), jetstream.StreamConfig{Name: "bare"})
	must(b, err)
	return js, stream
}

// timed adds the time that f takes to total.
func timed(total *time.Duration, f func()) {
	start := time.Now()
	f()
	*total += time.Since(start)
}

func BenchmarkPublish(b *testing.B) {
	srv, packets := testservers.Embedded(b), tt.Packets("alice", 2000, packetSize)
	js, _ := bare(b, srv)
	s := tt.Open(b, srv.Dial(b), tt.NewRoom(), create)
	var ours, theirs time.Duration
	for b.Loop() {
		timed(&ours, func() {
			tt.Publish(b, s, packets...)
			tt.Read(b, s, len(packets))
		})
		timed(&theirs, func() {
			for _, p := range packets {
				_, err := js.PublishAsync("bare", p)
				must(b, err)
			}
			<-js.PublishAsyncComplete()
		})
	}
	b.ReportMetric(float64(b.N*len(packets))/ours.Seconds(), "packets/s")
	b.ReportMetric(theirs.Seconds()/ours.Seconds(), "x-bare-rate")
}

func BenchmarkEcho(b *testing.B) {
	srv, packets := testservers.Embedded(b), tt.Packets("alice", 1, packetSize)
	js, stream := bare(b, srv)
	consumer, err := stream.OrderedConsumer(b.Context(), jetstream.OrderedConsumerConfig{})
	must(b, err)
	messages, err := consumer.Messages()
	must(b, err)
	defer messages.Stop()
	s := tt.Open(b, srv.Dial(b), tt.NewRoom(), create)
	tt.CatchUp(b, s)
	var ours, theirs time.Duration
	for b.Loop() {
		timed(&ours, func() {
			must(b, s.Publish(b.Context(), packets))
			_, err := s.Next(b.Context())
			must(b, err)
		})
		timed(&theirs, func() {
			_, err := js.Publish(b.Context(), "bare", packets[0])
			must(b, err)
			_, err = messages.Next()
			must(b, err)
		})
	}
	b.ReportMetric(float64(ours.Microseconds())/float64(b.N), "µs/echo")
	b.ReportMetric(ours.Seconds()/theirs.Seconds(), "x-bare-time")
}

func BenchmarkCatchUp(b *testing.B) {
	const n = 100_000
	srv, room := testservers.NATS(b, jetStream), tt.NewRoom()
	s := tt.Open(b, srv.Dial(b), room, create)
	tt.Publish(b, s, tt.Packets("alice", n, packetSize)...)
	must(b, s.Close())
	for b.Loop() {
		s := tt.Open(b, srv.Dial(b), room, transport.Options{})
		for batch := (transport.Batch{}); !batch.Live; {
			var err error
			batch, err = s.Next(b.Context())
			must(b, err)
		}
		must(b, s.Close())
	}
	b.ReportMetric(float64(b.N*n)/b.Elapsed().Seconds(), "packets/s")
}

// BenchmarkOpen is what a short-lived command pays: connect, open and close.
func BenchmarkOpen(b *testing.B) {
	srv, room := testservers.Embedded(b), tt.NewRoom()
	tt.Open(b, srv.Dial(b), room, create)
	for b.Loop() {
		tr := srv.Dial(b)
		tt.CatchUp(b, tt.Open(b, tr, room, transport.Options{}))
		must(b, tr.Close())
	}
}
