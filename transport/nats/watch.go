package nats

import (
	"context"
	"errors"
	"strconv"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/internal/natsconn"
)

// In seconds: how long the server keeps a consumer that has no pull open, such
// as that of a reader that died, and how soon a live reader reminds it.
const (
	consumerExpiry = 60
	keepAfter      = 25
)

// emptyPull is a pull that no message fits, and that the server answers at once.
var emptyPull = []byte(`{"batch":1,"max_bytes":1,"no_wait":true}`)

// watcher notices a consumer that has gone silent, and keeps ours from expiring.
type watcher struct {
	watchdog *time.Timer
	keeper   *time.Timer
	heard    time.Time
	hinted   bool               // the consumer has spoken of messages that have not come
	inquiry  context.CancelFunc // ends the inquiry into a silence, if there is one
}

// keep runs when the server may have finished our pull long ago, because what
// it sent is still crossing a slow link or waiting for a slow caller.
func (s *stream) keep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() == nil {
		s.keeper.Reset(keepAfter * s.conn.second)
		// It fails only if the connection has gone.
		_ = s.conn.NC.PublishRequest(s.consumerAPI("MSG.NEXT"), s.inbox+"kept", emptyPull)
	}
}

// hear notes a sign of life from the consumer.
func (s *stream) hear() {
	s.heard = time.Now()
	if s.inquiry != nil {
		s.inquiry()
	}
}

// expect notes that the server has taken an entry, and so must deliver it.
func (s *stream) expect(seq uint64) {
	waited := s.waiting()
	if s.owed = max(s.owed, seq); !waited && s.waiting() {
		s.hear()
		s.rearm()
	}
}

func (s *stream) onHeartbeat(h natsgo.Header) error {
	if h.Get("Nats-Last-Consumer") != strconv.FormatUint(s.delivered, 10) {
		return s.broken("a delivery was lost on the way")
	}
	s.keeper.Reset(keepAfter * s.conn.second)
	// A replica that is cut off from its leader still sends heartbeats.
	if !s.waiting() {
		passed, _ := strconv.ParseUint(h.Get("Nats-Last-Stream"), 10, 64) // 0 hints at nothing
		s.hinted = passed >= s.next && passed > s.lost
		s.hear()
		s.rearm()
	}
	return nil
}

// calm is how much longer the consumer may be silent before we ask why.
func (s *stream) calm() time.Duration {
	limit := s.conn.patience.heartbeat * 3 / 2
	if s.count == 0 {
		return limit // With no pull open, it has nothing to say.
	}
	if s.waiting() || s.hinted {
		limit = s.conn.second
	}
	return limit - time.Since(s.heard)
}

func (s *stream) rearm() {
	if s.life.Err() == nil {
		s.watchdog.Reset(s.calm())
	}
}

// watch fails the stream if an open pull stays silent, unless the link is to
// blame, or the messages that were due are gone.
func (s *stream) watch() {
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	s.mu.Lock()
	inquire := s.inquiry == nil && s.calm() <= 0
	if inquire {
		s.inquiry = cancel
	} else if s.inquiry == nil {
		s.rearm()
	}
	due := s.waiting() || s.hinted
	s.mu.Unlock()
	if !inquire {
		return
	}

	err := s.conn.Ask(ctx, s.conn.patience.echo, func(ctx context.Context) error {
		if due {
			s.survey(ctx)
		}
		<-ctx.Done()
		return ctx.Err()
	})
	if errors.Is(err, context.DeadlineExceeded) {
		s.fail(s.broken("it has gone silent"))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inquiry = nil
	s.rearm()
}

// survey asks what the stream holds, and ends the inquiry if nothing is due
// after all. ctx ends when the consumer speaks, which makes the answer stale.
func (s *stream) survey(ctx context.Context) {
	info, err := s.info(ctx)
	// A delivery that came just before the answer gets time to be handled.
	if err != nil || natsconn.Sleep(ctx, settleTime) != nil {
		return
	}
	s.mu.Lock()
	if ctx.Err() == nil {
		s.hinted = false
		if err = s.review(info.State); !s.waiting() {
			s.hear()
			signal(s.readable)
		}
	}
	s.mu.Unlock()
	if err != nil {
		s.fail(err)
	}
}
