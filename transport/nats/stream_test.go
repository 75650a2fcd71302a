package nats_test

import (
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	tt "github.com/samepage-go/samepage/internal/streamtest"
	"github.com/samepage-go/samepage/internal/testing/conform"
	"github.com/samepage-go/samepage/internal/testing/testservers"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
)

// operator is the server as its operator's own client sees it.
func operator(t testing.TB, srv *testservers.Server) jetstream.JetStream {
	t.Helper()
	opts := []natsgo.Option{natsgo.UserInfo(srv.User, srv.Password), natsgo.NoReconnect()}
	if srv.CAFile != "" {
		opts = append(opts, natsgo.RootCAs(srv.CAFile))
	}
	nc, err := natsgo.Connect(srv.URL, opts...)
	must(t, err)
	js, err := jetstream.New(nc)
	must(t, err)
	t.Cleanup(nc.Close)
	return js
}

func streamOf(t *testing.T, srv *testservers.Server, room transport.Room) jetstream.Stream {
	t.Helper()
	js, err := operator(t, srv).Stream(tt.Context(t), "samepage-"+string(room))
	must(t, err)
	return js
}

func consumers(t *testing.T, js jetstream.Stream) (infos []*jetstream.ConsumerInfo) {
	t.Helper()
	list := js.ListConsumers(tt.Context(t))
	for info := range list.Info() {
		infos = append(infos, info)
	}
	must(t, list.Err())
	return infos
}

func TestWhatTheServerHolds(t *testing.T) {
	t.Parallel()
	srv, room := testservers.Embedded(t), tt.NewRoom()
	tr := srv.Dial(t)
	s := tt.Open(t, tr, room, create)
	tt.Open(t, tr, room, create)
	tt.Publish(t, s, []byte("hello"))
	js := streamOf(t, srv, room)
	if c := js.CachedInfo().Config; c.Storage != jetstream.FileStorage || c.Replicas != 1 || c.Discard != jetstream.DiscardNew || !c.DenyDelete || !c.DenyPurge {
		t.Errorf("the stream is %+v", c)
	}
	m, err := js.GetMsg(tt.Context(t), 1)
	must(t, err)
	if string(m.Data) != "hello" || len(m.Header) > 0 {
		t.Errorf("the message is %+v", m)
	}
	infos := consumers(t, js)
	if len(infos) != 2 || !infos[0].Config.MemoryStorage || infos[0].Config.AckPolicy != jetstream.AckNonePolicy {
		t.Fatalf("the consumers are %+v", infos)
	}

	// One is deleted by closing its stream, and one by closing the transport.
	must(t, s.Close())
	must(t, tr.Close())
	for tries := 0; len(consumers(t, js)) > 0; tries++ {
		if tries == 1000 { // That is well before they would expire.
			t.Fatal("consumers were left behind")
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestReplicas(t *testing.T) {
	t.Parallel()
	srv := testservers.Cluster(t)
	opts := nats.Options{User: srv.User, Password: srv.Password, CAFile: srv.CAFile}
	for asked, want := range map[int]int{0: 3, 1: 1} {
		opts.Replicas = asked
		room := tt.NewRoom()
		tt.Open(t, dial(t, srv.URL, opts), room, create)
		if got := streamOf(t, srv, room).CachedInfo().Config.Replicas; got != want {
			t.Errorf("asked for %d replicas and got %d, want %d", asked, got, want)
		}
	}
	opts.Replicas = 5
	tt.ExpectError(t, openError(t, srv.URL, opts), transport.ErrRefused, "cannot place 5 replicas")
}

func TestLostConsumerFailsTheStream(t *testing.T) {
	t.Parallel()
	srv, room := testservers.Embedded(t), tt.NewRoom()
	s := tt.Open(t, srv.Dial(t), room, create)
	js := streamOf(t, srv, room)
	must(t, js.DeleteConsumer(tt.Context(t), consumers(t, js)[0].Name))
	tt.ExpectError(t, tt.Failure(t, s), nil, "broke off")
}

func TestStolenDeliveryFailsTheStream(t *testing.T) {
	t.Parallel()
	srv, room := testservers.Embedded(t), tt.NewRoom()
	s := tt.Open(t, srv.Dial(t), room, create)
	// The reader stops pulling once its queue is full, so the next is ours.
	want := tt.Packets("alice", 12, 1<<20)
	tt.Publish(t, s, want...)
	js := streamOf(t, srv, room)
	consumer, err := js.Consumer(tt.Context(t), consumers(t, js)[0].Name)
	must(t, err)
	_, err = consumer.Next()
	must(t, err)

	var got []transport.Entry
	for err == nil && len(got) < len(want)-1 {
		var batch transport.Batch
		batch, err = s.Next(tt.Context(t))
		got = append(got, batch.Entries...)
	}
	tt.ExpectError(t, err, nil, "lost on the way")
	tt.Expect(t, got, want[:len(got)])
}

// A server that is going down or coming up must not be taken at its word that
// it has no JetStream, or no such room.
func TestRestartsNeverLookFinal(t *testing.T) { testRestarts(t, testservers.Embedded(t)) }

func testRestarts(t *testing.T, srv *testservers.Server) {
	t.Parallel()
	conform.Converse(t, srv, func(transport.Room) {
		for range 20 {
			srv.Restart(t)
			time.Sleep(30 * time.Millisecond)
		}
	})
}
