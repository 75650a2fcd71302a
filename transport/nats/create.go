package nats

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
)

const (
	// maxReaders allows for a full room in which every member has just left a
	// consumer or two behind. A stream that names no limit gets 1,000.
	maxReaders = 8192
	// The size of a room, for an account that demands one, and the least that
	// it is cut down to.
	defaultBytes = 256 << 20
	leastBytes   = 1 << 20
	// maxNotice is the largest entry of a notice board (transport.Options.Keep).
	maxNotice = 4 << 10
	// placeTries is how often a cluster is asked for three replicas before a room
	// makes do with one. A new leader takes its peers for offline until they report.
	placeTries = 10
)

// create makes the room's stream. What the user left open gives way, setting by
// setting, to what the server and the account allow.
func (s *stream) create(ctx context.Context, keep int) (*jetstream.StreamInfo, error) {
	opts := s.conn.opts
	config := jetstream.StreamConfig{
		Name:         s.name,
		Subjects:     []string{s.subject},
		Storage:      jetstream.FileStorage,
		Discard:      jetstream.DiscardNew, // At a limit, refuse packets and keep the history.
		DenyDelete:   true,
		DenyPurge:    true,
		MaxConsumers: maxReaders,
		MaxBytes:     opts.MaxBytes,
		Replicas:     max(opts.Replicas, 1),
	}
	demanded := int64(defaultBytes)
	if keep > 0 {
		config.MaxMsgs, config.Discard, config.MaxMsgSize = int64(keep), jetstream.DiscardOld, maxNotice
		config.MaxBytes, demanded = 0, 2*maxNotice*int64(keep)
	}
	if opts.Replicas == 0 && s.conn.clustered {
		config.Replicas = 3
	}
	s.created = true
	for tries := 1; ; tries++ {
		var made jetstream.Stream
		// Making a replicated stream includes an election.
		err := s.conn.Ask(ctx, 3*s.conn.patience.request, func(ctx context.Context) (err error) {
			made, err = s.conn.JS.CreateStream(ctx, config)
			return err
		})
		c := code(err)
		mayShrink := opts.MaxBytes == 0 && config.MaxBytes > leastBytes
		mayThin := opts.Replicas == 0 && config.Replicas > 1
		switch {
		case err == nil:
			return made.CachedInfo(), nil
		case c == codeStreamExists: // Someone else made it first.
			s.created = false
			return s.info(ctx)
		case c == codeMaxConsumers && config.MaxConsumers > 0:
			config.MaxConsumers = 0
		case c == codeNeedsMaxBytes && config.MaxBytes == 0:
			config.MaxBytes = demanded
		case mayShrink && (c == codeNoStorage || c == codeStreamTooLarge):
			config.MaxBytes /= 4
		case mayThin && c == codeNoPeers && tries < placeTries:
			if err := natsconn.Sleep(ctx, settleTime); err != nil {
				return nil, err
			}
		case mayThin && (c == codeNoPeers || c == codeNoResources || c == codeNotClustered || c == codeNoTier):
			config.Replicas = 1
		case c == codeNoPeers:
			return nil, link.Refused("the NATS cluster at %s cannot place %d replicas (%s): start more nodes, or ask for fewer", s.conn.URL, config.Replicas, natsconn.Brief(err))
		default:
			return nil, s.explain("create the room", err)
		}
	}
}
