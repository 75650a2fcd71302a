package nats

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/transport"
)

const (
	// A pull asks for a window of bytes. It starts small, so that many rooms
	// catching up together do not swamp their one connection, and grows while
	// pulls come back full.
	minWindow  = 128 << 10
	fullWindow = 2 << 20
	// maxWindow fits the largest message that any server can be set to take.
	maxWindow = 128 << 20
	// pullCount is more entries than fit any window, so bytes alone end a pull.
	pullCount = 1 << 30
	// pullBeats is the life of a pull, in heartbeats.
	pullBeats = 15
	// earlyPulls is how often, with doubling pauses, a first pull is repeated:
	// it can outrun the news of our consumer from the node that holds it.
	earlyPulls = 9
)

// position is how far a stream has read.
type position struct {
	from      place  // the first entry wanted
	next      uint64 // the stream sequence wanted next
	end       uint64 // the last stream sequence at the opening
	holes     uint64 // sequences up to end that the server said it lacks
	delivered uint64 // the consumer's count of deliveries
	live      bool
}

// reader is a stream's reading state. One pull is open at a time, and none
// while the queue is full, which bounds the memory that a slow caller costs.
type reader struct {
	position
	queue    []transport.Entry
	queued   int // bytes in queue
	toldLive bool

	pulls  uint64 // the number of the latest pull
	window int    // the bytes it asked for
	left   int    // the bytes it may still bring; none once it has ended
	heard  time.Time
	owed   uint64 // the latest sequence that the server acknowledged to us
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
	if len(s.queue) == 0 && s.live == s.toldLive {
		return batch, false, nil
	}
	batch = transport.Batch{Entries: s.queue, Live: s.live}
	s.queue, s.queued, s.toldLive = nil, 0, s.live
	return batch, true, s.pull()
}

// pull asks for more, unless a pull is open or the queue is full.
func (s *stream) pull() error {
	if s.left > 0 || s.queued >= fullWindow {
		return nil
	}
	s.pulls++
	s.left, s.heard = s.window, time.Now()
	beat := s.conn.patience.heartbeat
	request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"expires":%d,"idle_heartbeat":%d}`, pullCount, s.window, pullBeats*beat, beat)
	reply := s.inbox + pullReply + strconv.FormatUint(s.pulls, 10)
	if err := s.conn.nc.PublishRequest("$JS.API.CONSUMER.MSG.NEXT."+s.name+"."+s.consumer, reply, request); err != nil {
		return lostError(s.conn.url, err)
	}
	return nil
}

func (s *stream) pullAgain() {
	err := s.life.Err()
	if err == nil {
		s.mu.Lock()
		s.left = 0
		err = s.pull()
		s.mu.Unlock()
	}
	if err != nil {
		s.fail(err)
	}
}

func (s *stream) onEntry(m *natsgo.Msg) error {
	d, ok := parseDelivery(m.Reply)
	if !ok || s.queued > maxWindow {
		return s.broken("it sent something that was not asked for")
	}
	fresh, err := s.advance(d)
	if err != nil {
		return s.broken(err.Error())
	}
	size := m.Size()
	if fresh {
		packets := unpack(message{m.Data, m.Header.Get(bundleHeader) == bundleVersion})
		at := place{seq: d.stream}
		if at.seq == s.from.seq && s.from.part < len(packets) {
			at = s.from // otherwise the message has changed, which its reader will see
		}
		for ; at.part < len(packets); at.part++ {
			s.queue = append(s.queue, transport.Entry{Cursor: at.cursor(), Data: packets[at.part]})
		}
		s.queued += size
		signal(s.readable)
	}
	s.heard = time.Now()
	// A pull that is used up to the byte ends without a word from the server.
	if s.left -= size; s.left <= 0 {
		s.window = min(2*s.window, fullWindow)
		return s.pull()
	}
	return nil
}

// advance checks that a delivery follows on from the last, and reports
// whether it is one that we want.
func (p *position) advance(d delivery) (fresh bool, err error) {
	if p.delivered++; d.consumer != p.delivered {
		return false, errors.New("a delivery was lost on the way")
	}
	if d.stream < p.next {
		// A replica that was behind at the opening starts from its own end.
		return false, nil
	}
	// Only holes that the server owned to at the opening are stepped over.
	// For any other, opening again finds out whether it is real.
	if gap := d.stream - p.next; gap > 0 {
		if gap > p.holes || d.stream > p.end+1 {
			return false, fmt.Errorf("it skipped message %d", p.next)
		}
		p.holes -= gap
	}
	p.next = d.stream + 1
	// The stream may end in a hole, and then end itself never comes.
	if d.stream >= p.end || (d.pending == 0 && p.end-d.stream <= p.holes) {
		p.live = true
	}
	return true, nil
}

// onStatus handles a heartbeat or the end of a pull.
func (s *stream) onStatus(id string, m *natsgo.Msg) error {
	if id != strconv.FormatUint(s.pulls, 10) {
		return nil
	}
	status, why := m.Header.Get("Status"), m.Header.Get("Description")
	switch {
	case status == "100":
		if m.Header.Get("Nats-Last-Consumer") != strconv.FormatUint(s.delivered, 10) {
			return s.broken("a delivery was lost on the way")
		}
		if !s.live {
			return s.broken("it stopped short of the room's end")
		}
		// A replica that is cut off from its leader still sends heartbeats.
		if s.owed < s.next {
			s.heard = time.Now()
		}
		return nil
	case status == "408" && why == "Request Timeout":
		s.window = minWindow
	case status == "409" && strings.Contains(why, "Exceeds MaxBytes") && s.window < maxWindow:
		if s.left == s.window { // The next entry is larger than the whole window.
			s.window = min(4*s.window, maxWindow)
		} else {
			s.window = min(2*s.window, fullWindow)
		}
	case status == "503" && s.conn.clustered && s.delivered == 0 && s.pulls <= earlyPulls:
		time.AfterFunc(time.Millisecond<<s.pulls, s.pullAgain)
		return nil
	case status == "503":
		return s.broken("it has dropped our reader")
	default:
		return s.broken(brief(errors.New(status + " " + why)))
	}
	s.left = 0
	return s.pull()
}

// watch fails the stream if an open pull has been silent for too long.
func (s *stream) watch() {
	s.mu.Lock()
	limit := s.conn.patience.heartbeat * 5 / 2
	if s.owed >= s.next {
		limit = s.conn.patience.echo
	}
	if s.left > 0 {
		limit -= time.Since(s.heard)
	}
	if limit > 0 && s.life.Err() == nil {
		s.watchdog.Reset(limit)
	}
	s.mu.Unlock()
	if limit <= 0 {
		s.fail(s.broken("it has gone silent"))
	}
}

// expect notes that the server has taken an entry, and so must deliver it.
func (s *stream) expect(seq uint64) {
	if s.owed < s.next && seq >= s.next {
		s.heard = time.Now()
		s.watchdog.Reset(s.conn.patience.echo)
	}
	s.owed = max(s.owed, seq)
}

func (s *stream) broken(why string) error {
	return fmt.Errorf("reading from the NATS server at %s broke off: %s", s.conn.url, why)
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
