package logcheck

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// drawsPerPeer makes the chance of never landing on a live peer about 2 in 10^9.
const drawsPerPeer = 20

// peer reads one server's copy of a stream, through a consumer on that server.
// NATS puts an unreplicated consumer on a random peer and then says which, so
// consumers are drawn until one lands there. It reads that server's own store.
type peer struct {
	source *natsSource
	node   string // "" for a stream that has one copy
	// inactiveLimit is how long a consumer outlives a run that was killed.
	inactiveLimit time.Duration

	consumer  string // "" if there is none
	maxBatch  int
	last      uint64 // the stream sequence after which the consumer goes on
	delivered uint64
}

// reader reads up to the leader's last sequence, or as far as the peer has got.
func (p *peer) reader(peers int, end uint64, leads bool) func(context.Context, key) iter.Seq2[batch, error] {
	return func(ctx context.Context, after key) iter.Seq2[batch, error] {
		return func(yield func(batch, error) bool) {
			err := p.place(ctx, peers, after.major)
			for more := true; more && err == nil; {
				var b batch
				b.records, more, err = p.pull(ctx)
				more = more && p.last < end
				if err == nil && !more && leads {
					b.end = key{major: end}
				}
				if !yield(b, nil) {
					return
				}
			}
			if err != nil {
				p.release()
				yield(batch{}, brief(err))
			}
		}
	}
}

// place makes sure of a consumer on the peer that goes on after a sequence.
func (p *peer) place(ctx context.Context, peers int, after uint64) error {
	s := p.source
	if p.consumer != "" && p.last == after {
		err := s.conn.Ask(ctx, natsPatience, func(ctx context.Context) error {
			consumer, err := s.conn.JS.Consumer(ctx, s.stream, p.consumer)
			if err == nil && !p.hosts(consumer.CachedInfo()) {
				err = errors.New("it has moved")
			}
			return err
		})
		if err == nil {
			return nil
		}
	}
	failures := 0
	for range drawsPerPeer * peers {
		p.release()
		p.consumer, p.last, p.delivered = "samepage-check-"+rand.Text()[:12], after, 0
		var consumer jetstream.Consumer
		// An interrupt waits for the answer, or the consumer could outlive its deletion.
		err := s.conn.Ask(context.WithoutCancel(ctx), natsPatience, func(ctx context.Context) (err error) {
			consumer, err = s.conn.JS.CreateConsumer(ctx, s.stream, jetstream.ConsumerConfig{Name: p.consumer, Replicas: 1, MemoryStorage: true,
				AckPolicy: jetstream.AckNonePolicy, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: after + 1,
				InactiveThreshold: p.inactiveLimit})
			return err
		})
		if err == nil && p.hosts(consumer.CachedInfo()) {
			p.maxBatch = min(batchRecords, cmp.Or(consumer.CachedInfo().Config.MaxRequestBatch, batchRecords))
			return nil
		}
		if err != nil {
			failures++
		}
		if failures == natsTries || ctx.Err() != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
	}
	return errors.New("the cluster puts no consumer on its server, which may be down or catching up")
}

func (p *peer) hosts(info *jetstream.ConsumerInfo) bool {
	return p.node == "" || info.Cluster != nil && info.Cluster.Leader == p.node
}

// release deletes the consumer. If that fails, the server does once it is inactive.
func (p *peer) release() {
	if s := p.source; p.consumer != "" {
		_ = s.conn.Ask(context.Background(), natsPatience/3, func(ctx context.Context) error { return s.conn.JS.DeleteConsumer(ctx, s.stream, p.consumer) })
		p.consumer = ""
	}
}

// pull takes one batch, and reports whether there may be more.
func (p *peer) pull(ctx context.Context) (records []record, more bool, err error) {
	conn := p.source.conn
	inbox := conn.NC.NewInbox()
	sub, err := conn.NC.SubscribeSync(inbox)
	if err != nil {
		return nil, false, err
	}
	defer func() { _ = sub.Unsubscribe() }() // it fails only if the connection has ended
	maxBytes := max(2*batchBytes, conn.NC.MaxPayload()+batchBytes)
	_ = sub.SetPendingLimits(-1, -1) // the request bounds them
	request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"no_wait":true}`, p.maxBatch, maxBytes)
	if err := conn.NC.PublishRequest(conn.API+"CONSUMER.MSG.NEXT."+p.source.stream+"."+p.consumer, inbox, request); err != nil {
		return nil, false, err
	}
	err = conn.Ask(ctx, 2*natsPatience, func(ctx context.Context) error {
		var f fields
		marker := "." + p.consumer + "."
		for taken := 0; taken < p.maxBatch; taken++ {
			m, err := sub.NextMsgWithContext(ctx)
			if err != nil {
				return err
			}
			if m.Reply == "" { // a status ends the batch
				more, err = afterStatus(m, taken)
				return err
			}
			sequence, delivered := parseReply(m.Reply, marker)
			if p.delivered++; delivered != p.delivered { // a gap in the reading is no gap in the stream
				return errors.New("messages were lost on their way from the server")
			}
			if records == nil {
				records = make([]record, 0, p.maxBatch)
			}
			if sequence > p.last { // an old server starts at its end, if that comes first
				p.last, records = sequence, append(records, hashMessage(&f, sequence, m.Subject, m.Header, m.Data))
			}
		}
		more = true
		return nil
	})
	return records, more, err
}

func afterStatus(m *natsgo.Msg, taken int) (more bool, err error) {
	status, why := m.Header.Get("Status"), m.Header.Get("Description")
	switch {
	case status == "404" || status == "408":
		return false, nil
	case taken > 0 && strings.Contains(why, "MaxBytes") || why == "Batch Completed":
		return true, nil
	}
	return false, fmt.Errorf("the server answers %s %s", status, why)
}

// parseReply reads the two sequences in a message's reply subject, or gives zeros.
// They follow the consumer's name and the count of deliveries.
func parseReply(reply, marker string) (stream, consumer uint64) {
	_, rest, _ := strings.Cut(reply, marker)
	var numbers [3]uint64
	for i := range numbers {
		var token string
		token, rest, _ = strings.Cut(rest, ".")
		numbers[i], _ = strconv.ParseUint(token, 10, 64)
	}
	return numbers[1], numbers[2]
}
