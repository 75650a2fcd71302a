package natsconn

import (
	"context"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Conn is a logged-in connection. It never reconnects, and it closes itself
// when no bytes have moved for link.Silence.
type Conn struct {
	NC *natsgo.Conn
	// JS has no time limit of its own: make its requests through Ask.
	JS jetstream.JetStream
	// URL is the server that it reached.
	URL string
	// API starts every subject of the JetStream API, and ends in a dot.
	API string
	// Withheld reports that there were credentials, and the server asked for none.
	Withheld bool
}

// Alive reports whether the connection can still be used.
func (c *Conn) Alive() bool { return !c.NC.IsClosed() }

// Close ends the connection.
func (c *Conn) Close() { c.NC.Close() }

// Ask runs request, which waits for the server. If the server itself takes
// longer than patience, Ask cancels it and returns context.DeadlineExceeded.
// The time that the request or its answer spends on a slow link, or behind
// other data, does not count.
func (c *Conn) Ask(ctx context.Context, patience time.Duration, request func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timer := time.AfterFunc(patience/4, func() {
		// The first round trip shows that the server has read the request, and
		// the second that all it has sent since then is here.
		for _, pause := range []time.Duration{patience * 5 / 8, patience / 8} {
			if err := c.roundTrip(ctx); err != nil {
				cancel(err)
			}
			if Sleep(ctx, pause) != nil {
				return
			}
		}
		cancel(context.DeadlineExceeded)
	})
	defer timer.Stop()
	err := request(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (c *Conn) roundTrip(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, forever) // The library insists on a limit.
	defer cancel()
	return c.NC.FlushWithContext(ctx)
}

// Sleep waits for d, or returns ctx's error if that ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
