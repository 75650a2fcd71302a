package nats

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/transport"
)

const (
	// A pull asks for a window of bytes. It starts small, so that many rooms
	// catching up together do not swamp their one connection. It grows while
	// pulls fill within quickPull, and shrinks when they do not, because a
	// server hangs up on a client that takes 10 s over what it was sent.
	minWindow  = 64 << 10
	fullWindow = 2 << 20
	quickPull  = 4 * time.Second
	// maxQueued fits the largest message that any server can be set to take.
	maxQueued = 128 << 20
	// pullCount is more messages than fit any window.
	pullCount = 1 << 30
	// pullLife is long, because an open pull's heartbeats may be the only sign
	// of life while a proxy works through a large upload.
	pullLife = time.Hour
	// earlyPulls is how often, with doubling pauses, a first pull is repeated:
	// it can outrun the news of our consumer from the node that holds it.
	earlyPulls = 9
)

// reader is a stream's reading state. One pull is open at a time, and none
// while the queue is full, which bounds the memory that a slow caller costs.
type reader struct {
	position
	queue    []transport.Entry
	queued   int // bytes in queue
	toldLive bool

	maxBatch int  // the most messages that the server lets a pull ask for
	window   int  // the most bytes that a pull asks for
	large    bool // the next message is larger than that, so it is pulled alone

	pulls uint64 // the number of the latest pull
	began time.Time
	count int // the messages it may still bring; none once it has ended
	left  int // the bytes it may still bring, unless large
}

func (s *stream) Next(ctx context.Context) (transport.Batch, error) {
	for {
		batch, ok, err := s.take()
		if err != nil {
			s.fail(err)
			return transport.Batch{}, context.Cause(s.life)
		}
		if ok {
			return batch, nil
		}
		select {
		case <-s.readable:
		case <-s.life.Done():
		case <-ctx.Done():
			return transport.Batch{}, ctx.Err()
		}
	}
}

func (s *stream) take() (batch transport.Batch, ok bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.life.Err(); err != nil {
		return batch, false, err
	}
	if len(s.queue) == 0 && s.live == s.toldLive && !s.gap {
		return batch, false, nil
	}
	batch = transport.Batch{Entries: s.queue, Live: s.live, Gap: s.gap, Past: s.past}
	s.queue, s.queued, s.toldLive = nil, 0, s.live
	s.gap, s.past = false, false
	return batch, true, s.pull()
}

// pull asks for more, unless a pull is open or the queue is full.
func (s *stream) pull() error {
	if s.count > 0 || s.queued >= fullWindow {
		return nil
	}
	s.pulls++
	s.count, s.left, s.began = s.maxBatch, s.window, time.Now()
	if s.large {
		s.count, s.left = 1, 0
	}
	s.hear()
	s.rearm()
	s.keeper.Reset(keepAfter * s.conn.second)
	request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"expires":%d,"idle_heartbeat":%d}`, s.count, s.left, pullLife, s.conn.patience.heartbeat)
	reply := s.inbox + pullReply + strconv.FormatUint(s.pulls, 10)
	if err := s.conn.NC.PublishRequest(s.consumerAPI("MSG.NEXT"), reply, request); err != nil {
		return s.conn.lost(err)
	}
	return nil
}

// pullOn follows a pull that came back full with one that suits the link.
func (s *stream) pullOn() error {
	if time.Since(s.began) < quickPull {
		s.window = min(2*s.window, fullWindow)
	} else {
		s.window = max(s.window/2, minWindow)
	}
	s.count, s.large = 0, false
	return s.pull()
}

func (s *stream) pullAgain() {
	err := s.life.Err()
	if err == nil {
		s.mu.Lock()
		s.count = 0
		err = s.pull()
		s.mu.Unlock()
	}
	if err != nil {
		s.fail(err)
	}
}

func (s *stream) onEntry(m *natsgo.Msg) error {
	d, ok := parseDelivery(m.Reply)
	if !ok || s.queued > maxQueued {
		return s.broken("it sent something that was not asked for")
	}
	if s.delivered++; d.consumer != s.delivered {
		return s.broken("a delivery was lost on the way")
	}
	size := m.Size()
	// A replica that was behind at the opening starts from its own end.
	if d.stream >= s.next {
		packets := unpack(message{m.Data, m.Header.Get(bundleHeader) == bundleVersion})
		queue, err := s.advance(s.queue, d.stream, packets)
		if err != nil {
			return err
		}
		s.queue, s.queued = queue, s.queued+size
		signal(s.readable)
	}
	s.hinted = d.pending > 0
	s.hear()
	// A pull that is used up exactly ends without a word from the server.
	s.count, s.left = s.count-1, s.left-size
	if s.count <= 0 || s.left <= 0 {
		return s.pullOn()
	}
	return nil
}

// onStatus handles a heartbeat or the end of a pull.
func (s *stream) onStatus(id string, m *natsgo.Msg) error {
	if id != strconv.FormatUint(s.pulls, 10) {
		return nil
	}
	status, why := m.Header.Get("Status"), m.Header.Get("Description")
	full := status == "409" && strings.Contains(why, "Exceeds MaxBytes") && !s.large
	switch {
	case status == "100":
		return s.onHeartbeat(m.Header)
	case status == "408" && why == "Request Timeout":
		s.window = minWindow
	case full && s.left == s.window:
		s.large = true
	case full:
		return s.pullOn()
	case status == "503" && s.conn.clustered && s.delivered == 0 && s.pulls <= earlyPulls:
		time.AfterFunc(time.Millisecond<<s.pulls, s.pullAgain)
		return nil
	case status == "503":
		return s.broken("it has dropped our reader")
	default:
		return s.broken(natsconn.Brief(errors.New(status + " " + why)))
	}
	s.count = 0
	return s.pull()
}

func (s *stream) broken(why string) error {
	return fmt.Errorf("reading from the NATS server at %s broke off: %s", s.conn.URL, why)
}

// delivery is what the server says of an entry, in its reply subject.
type delivery struct{ stream, consumer, pending uint64 }

// parseDelivery reads either form of the subject:
//
//	$JS.ACK.stream.consumer.count.sseq.cseq.time.pending
//	$JS.ACK.domain.account.stream.consumer.count.sseq.cseq.time.pending[.more]
func parseDelivery(reply string) (d delivery, ok bool) {
	rest, ok := strings.CutPrefix(reply, "$JS.ACK.")
	dots := strings.Count(rest, ".")
	if !ok || (dots != 6 && dots < 8) {
		return d, false
	}
	var tokens [9]string
	for i := range tokens {
		tokens[i], rest, _ = strings.Cut(rest, ".")
	}
	numbers := tokens[3:]
	if dots != 6 {
		numbers = tokens[5:]
	}
	var err [3]error
	d.stream, err[0] = strconv.ParseUint(numbers[0], 10, 63)
	d.consumer, err[1] = strconv.ParseUint(numbers[1], 10, 63)
	d.pending, err[2] = strconv.ParseUint(numbers[3], 10, 64)
	return d, errors.Join(err[:]...) == nil
}
