package scripts

import (
	"context"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/rogpeppe/go-internal/testscript"
)

// `stream expire` lets all of $ROOM's history expire, and `stream limit BYTES`
// lowers its largest message, as the operator of $SERVER would.
func streamCmd(ts *testscript.TestScript, _ bool, args []string) {
	ctx, cancel := context.WithTimeout(context.Background(), eventually)
	defer cancel()
	conn, err := nats.Connect(ts.Getenv("SERVER"))
	ts.Check(err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	ts.Check(err)
	stream, err := js.Stream(ctx, "samepage-"+ts.Getenv("ROOM"))
	ts.Check(err)
	config := stream.CachedInfo().Config

	switch args[0] {
	case "expire":
		brief := config
		brief.MaxAge, brief.Duplicates = 100*time.Millisecond, 100*time.Millisecond
		_, err = js.UpdateStream(ctx, brief)
		for err == nil && stream.CachedInfo().State.Msgs > 0 {
			time.Sleep(50 * time.Millisecond)
			_, err = stream.Info(ctx)
		}
		ts.Check(err)
	case "limit":
		limit, err := strconv.ParseInt(args[1], 10, 32)
		ts.Check(err)
		config.MaxMsgSize = int32(limit)
	default:
		ts.Fatalf("usage: stream expire|limit BYTES")
	}
	_, err = js.UpdateStream(ctx, config)
	ts.Check(err)
}
