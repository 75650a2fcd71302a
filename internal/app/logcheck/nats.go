package logcheck

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
)

const (
	// natsPatience is how long a server may take over a request. In a cluster,
	// silence is the only sign that a node has died, or that there is no leader.
	natsPatience = 3 * time.Second
	natsTries    = 4
)

var errNoLeader = errors.New("the stream has no leader")

// natsSource is a JetStream stream, with a replica for each of its peers.
type natsSource struct {
	address
	link    *link.Shared[*natsconn.Conn]
	conn    *natsconn.Conn // of the last survey
	created time.Time      // of the stream, at the last survey
	lastSeq uint64
	peers   map[string]*peer
}

func newNATSSource(a address, cfg *Config) (source, error) {
	if a.query != "" || strings.ContainsAny(a.stream, " .*>/\\\t\r\n") {
		return nil, fmt.Errorf("%s does not end in a stream's name; give the name, not a subject (the bucket B is the stream KV_B)", a.name)
	}
	opts, err := dial.NATSOptions(a.server, cfg.Note)
	if err != nil {
		return nil, err
	}
	dialer, err := natsconn.NewDialer(a.server, opts)
	if err != nil {
		return nil, err
	}
	return &natsSource{address: a, link: link.NewShared(dialer.String(), dialer.Dial, opts.Files()...), peers: map[string]*peer{}}, nil
}

func (s *natsSource) close() {
	for _, p := range s.peers {
		p.release()
	}
	s.link.Close()
}

// lookUp connects if need be, and waits out an election.
func (s *natsSource) lookUp(ctx context.Context) (stream jetstream.Stream, err error) {
	for try := range natsTries {
		conn, failure := s.link.Get(ctx)
		if failure != nil {
			return nil, failure
		}
		s.conn = conn
		err = s.conn.Ask(ctx, natsPatience, func(ctx context.Context) (err error) {
			stream, err = s.conn.JS.Stream(ctx, s.stream)
			return err
		})
		if err == nil {
			if group := stream.CachedInfo().Cluster; group == nil || group.Leader != "" || len(group.Replicas) == 0 {
				return stream, nil
			}
			err = errNoLeader
		}
		if errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, natsgo.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) {
			break
		}
		if err := natsconn.Sleep(ctx, time.Duration(try)*natsPatience/6); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("cannot look up %s: %w; check that JetStream is on, that most of its servers are up, and that the login may use $JS.API", s.name, brief(err))
}

// briefError is a server's error, worded for one line.
type briefError struct{ error }

func (e briefError) Error() string { return natsconn.Brief(e.error) }
func (e briefError) Unwrap() error { return e.error }

func brief(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("the server does not answer")
	}
	return briefError{err}
}

func (s *natsSource) survey(ctx context.Context) ([]replica, error) {
	stream, err := s.lookUp(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		absent := fmt.Errorf("%s does not exist; check the stream's name, and the login's account", s.name)
		return []replica{{name: s.name, read: nothing, rewritten: true, absent: absent}}, nil
	} else if err != nil {
		return nil, err
	}
	info := stream.CachedInfo()
	rewritten := !info.Created.Equal(s.created) || info.State.LastSeq < s.lastSeq
	s.created, s.lastSeq = info.Created, info.State.LastSeq

	leader, peers := "", []*jetstream.PeerInfo{{Current: true}}
	if group := info.Cluster; group != nil && len(group.Replicas) > 0 {
		leader, peers[0].Name, peers = group.Leader, group.Leader, append(peers, group.Replicas...)
	}
	slices.SortFunc(peers, func(a, b *jetstream.PeerInfo) int { return strings.Compare(a.Name, b.Name) })
	var replicas []replica
	for _, node := range peers {
		r := replica{name: s.name, size: info.State.Msgs, rewritten: rewritten, follower: node.Name != leader || info.Config.Mirror != nil,
			current: node.Current, inStep: !info.Config.AllowMsgTTL} // each server expires a message by its own clock
		r.appendOnly = appendOnly(&info.Config)
		r.unlimited = info.Config.MaxAge <= 0 && info.Config.MaxMsgs <= 0 && info.Config.MaxBytes <= 0
		if len(peers) > 1 {
			r.name = s.stream + "@" + node.Name
		}
		switch consumed := info.Config.Retention != jetstream.LimitsPolicy; {
		case consumed && node.Name == leader:
			r.read, r.inStep = s.getter(stream), false
		case consumed:
			r.err = errors.New("NATS lets only the leader's copy of a work queue or interest stream be read without consuming it")
			r.closed, r.still = true, true
		case node.Offline:
			r.err = errors.New("its server is offline")
		default:
			if s.peers[node.Name] == nil {
				s.peers[node.Name] = &peer{source: s, node: node.Name, inactiveLimit: min(time.Minute, cmp.Or(info.Config.ConsumerLimits.InactiveThreshold, time.Minute))}
			}
			r.read = s.peers[node.Name].reader(len(peers), info.State.LastSeq, node.Name == leader)
		}
		replicas = append(replicas, r)
	}
	return replicas, nil
}

func appendOnly(c *jetstream.StreamConfig) bool {
	removesSingly := c.MaxMsgsPerSubject > 0 || c.AllowRollup || c.AllowMsgTTL || c.AllowMsgSchedules
	return c.DenyDelete && c.DenyPurge && !removesSingly && c.Retention == jetstream.LimitsPolicy && c.Mirror == nil
}

// getter reads the leader's copy message by message. A consumer would take
// messages from a stream that keeps them only until they are consumed.
func (s *natsSource) getter(stream jetstream.Stream) func(context.Context, key) iter.Seq2[batch, error] {
	end := stream.CachedInfo().State.LastSeq
	return func(ctx context.Context, after key) iter.Seq2[batch, error] {
		return func(yield func(batch, error) bool) {
			var f fields
			for last := after.major; last < end; {
				var m *jetstream.RawStreamMsg
				err := s.conn.Ask(ctx, natsPatience, func(ctx context.Context) (err error) {
					m, err = s.getFromLeader(ctx, last+1)
					return err
				})
				if err != nil {
					yield(batch{}, brief(err))
					return
				} else if m == nil || m.Sequence <= last {
					break
				}
				last = m.Sequence
				if !yield(batch{records: []record{hashMessage(&f, last, m.Subject, m.Header, m.Data)}}, nil) {
					return
				}
			}
			yield(batch{end: key{major: end}}, nil)
		}
	}
}

// getFromLeader returns the first message from a sequence on, or nil. The
// client's own GetMsg may be answered by any replica, and adds headers.
func (s *natsSource) getFromLeader(ctx context.Context, from uint64) (*jetstream.RawStreamMsg, error) {
	answer, err := s.conn.NC.RequestWithContext(ctx, s.conn.API+"STREAM.MSG.GET."+s.stream, fmt.Appendf(nil, `{"seq":%d,"next_by_subj":">"}`, from))
	if err != nil {
		return nil, err
	}
	var reply struct {
		Error   *jetstream.APIError
		Message struct {
			Subject    string
			Seq        uint64
			Hdrs, Data []byte
		}
	}
	switch err := json.Unmarshal(answer.Data, &reply); {
	case err != nil:
		return nil, err
	case reply.Error != nil && reply.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound:
		return nil, nil
	case reply.Error != nil:
		return nil, reply.Error
	}
	m := &jetstream.RawStreamMsg{Subject: reply.Message.Subject, Sequence: reply.Message.Seq, Data: reply.Message.Data}
	if len(reply.Message.Hdrs) > 0 {
		m.Header, err = natsgo.DecodeHeadersMsg(reply.Message.Hdrs)
	}
	return m, err
}

func hashMessage(f *fields, sequence uint64, subject string, header natsgo.Header, data []byte) record {
	addField(f, "", subject)
	addField(f, " ", data)
	if len(header) == 0 {
		return f.finish(key{major: sequence}, 0)
	}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		// These are conditions for publishing, which a mirror drops.
		if strings.HasPrefix(name, "Nats-Expected-") || strings.HasPrefix(name, "Nats-Batch-") {
			continue
		}
		for _, value := range header[name] {
			addField(f, " ", name)
			addField(f, ": ", value)
		}
	}
	return f.finish(key{major: sequence}, 0)
}
