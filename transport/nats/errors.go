package nats

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/transport"
)

var (
	errTransportClosed = fmt.Errorf("NATS transport: %w", net.ErrClosed)
	errStreamClosed    = fmt.Errorf("NATS stream: %w", net.ErrClosed)
)

// JetStream's error codes, from nats-server's errors.json.
const (
	codeAccountLimits   jetstream.ErrorCode = 10002
	codeNoPeers         jetstream.ErrorCode = 10005
	codeNoResources     jetstream.ErrorCode = 10023
	codeMaxConsumers    jetstream.ErrorCode = 10026
	codeMaxStreams      jetstream.ErrorCode = 10027
	codeNoMemory        jetstream.ErrorCode = 10028
	codeOffForAccount   jetstream.ErrorCode = 10039
	codeNoStorage       jetstream.ErrorCode = 10047
	codeInvalidConfig   jetstream.ErrorCode = 10052
	codeMessageTooLarge jetstream.ErrorCode = 10054
	codeStreamExists    jetstream.ErrorCode = 10058
	codeNoStream        jetstream.ErrorCode = 10059
	codeSubjectOverlap  jetstream.ErrorCode = 10065
	codeNotClustered    jetstream.ErrorCode = 10074
	codeOff             jetstream.ErrorCode = 10076
	codeStoreFailed     jetstream.ErrorCode = 10077
	codeSealed          jetstream.ErrorCode = 10109
	codeNeedsMaxBytes   jetstream.ErrorCode = 10113
	codeNoTier          jetstream.ErrorCode = 10120
	codeStreamTooLarge  jetstream.ErrorCode = 10122
)

func code(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}

func (c *conn) lost(cause error) error {
	if errors.Is(cause, natsgo.ErrConnectionClosed) {
		cause = c.NC.LastError()
	}
	if cause == nil {
		return fmt.Errorf("lost the connection to the NATS server at %s", c.URL)
	}
	return fmt.Errorf("lost the connection to the NATS server at %s (%s)", c.URL, natsconn.Brief(cause))
}

// explain sorts a JetStream error into those that a room acts on and those
// that pass. doing completes the words "could not".
func (s *stream) explain(doing string, err error) error {
	if err == nil {
		return nil
	}
	url, why := s.conn.URL, natsconn.Brief(err)
	quota := link.Refused("the NATS server at %s has reached a JetStream quota (%s): raise its limits or the stream's, or remove old rooms", url, why)
	guest := ""
	if s.conn.Withheld {
		guest = " (the server asked for no login, so none was sent; if it has a no_auth_user, set SAMEPAGE_NATS_ALWAYS_LOGIN=1)"
	}
	off := link.Refused("JetStream is off for this account on the NATS server at %s: start the server with -js, or enable it for the account%s", url, guest)
	switch code(err) {
	case codeNoStream:
		return fmt.Errorf("%w: %s is not on the NATS server at %s; check the URL and the account%s", transport.ErrNoRoom, s.room, url, guest)
	case codeOff, codeOffForAccount:
		return off
	case codeAccountLimits, codeNoResources, codeMaxStreams, codeNoMemory, codeNoStorage, codeNoTier, codeStreamTooLarge:
		return quota
	case codeMaxConsumers:
		return link.Refused("the NATS server at %s has reached a JetStream quota (%s): each member that is online needs a consumer, so raise max_consumers on the stream %s or in the account", url, why, s.name)
	case codeStoreFailed:
		// The same code reports a store that is closing down.
		if strings.Contains(why, "maximum") || strings.Contains(why, "no space") {
			return quota
		}
	case codeNotClustered:
		return link.Refused("the NATS server at %s is not in a cluster, so it cannot keep %d replicas: ask for 1", url, s.conn.opts.Replicas)
	case codeInvalidConfig, codeSubjectOverlap, codeSealed:
		return link.Refused("the NATS server at %s would not %s (%s): ask its operator about the stream %s", url, doing, why, s.name)
	}
	switch {
	case errors.Is(err, natsgo.ErrNoResponders) && s.conn.opts.Domain != "":
		return fmt.Errorf("the NATS server at %s reaches no JetStream domain %q: check the name, and that its leaf node connection is up", url, s.conn.opts.Domain)
	case errors.Is(err, natsgo.ErrNoResponders):
		if on, _ := s.conn.NC.ConnectedServerJetStream(); !on && s.conn.NC.IsConnected() {
			return off
		}
	case errors.Is(err, natsgo.ErrConnectionClosed):
		return s.conn.lost(err)
	case errors.Is(err, context.DeadlineExceeded):
		why = "no answer in time"
	}
	return fmt.Errorf("the NATS server at %s could not %s (%s): try again", url, doing, why)
}
