package nats

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"unicode"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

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
)

func refused(format string, args ...any) error {
	return fmt.Errorf("%w: %s", transport.ErrRefused, fmt.Sprintf(format, args...))
}

// brief makes an error's text, part of which the server chose, fit one line.
func brief(err error) string {
	text := err.Error()
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		text = api.Description
	} else if op, ok := errors.AsType[*net.OpError](err); ok {
		text = op.Err.Error()
	}
	return fmt.Sprintf("%.200s", strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, strings.TrimPrefix(text, "nats: ")))
}

func code(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}

func connectError(url string, err error) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return refused("the certificate of the NATS server at %s is not trusted (%s): check the host name, or give its CA file", url, brief(bad.Err))
	}
	text := strings.ToLower(err.Error())
	switch {
	case strings.Contains(text, "authorization violation"), strings.Contains(text, "authentication expired"), strings.Contains(text, "authentication revoked"):
		return refused("the NATS server at %s rejected the credentials (%s): check the user and password, token or credentials file", url, brief(err))
	case errors.Is(err, natsgo.ErrSecureConnWanted):
		return refused("the NATS server at %s does not offer TLS: turn it on there, or use nats:// and no CA file", url)
	case strings.Contains(text, "certificate required"), strings.Contains(text, "bad certificate"):
		return refused("the NATS server at %s wants a client certificate, which samepage cannot give: let it log in with a password, token or credentials file", url)
	}
	return fmt.Errorf("cannot reach the NATS server at %s (%s): check the address, and that the server is running", url, brief(err))
}

func lostError(url string, cause error) error {
	if cause == nil {
		return fmt.Errorf("lost the connection to the NATS server at %s", url)
	}
	return fmt.Errorf("lost the connection to the NATS server at %s (%s)", url, brief(cause))
}

// explain sorts a JetStream error into those that a room acts on and those
// that pass. doing completes the words "could not".
func (s *stream) explain(doing string, err error) error {
	if err == nil {
		return nil
	}
	url, why := s.conn.url, brief(err)
	quota := refused("the NATS server at %s has reached a JetStream quota (%s): raise its limits or remove old rooms", url, why)
	off := refused("JetStream is off for this account on the NATS server at %s: start the server with -js, or enable it for the account", url)
	switch code(err) {
	case codeNoStream:
		return fmt.Errorf("%w: %s is not on the NATS server at %s; check the URL and the account", transport.ErrNoRoom, s.room, url)
	case codeOff, codeOffForAccount:
		return off
	case codeAccountLimits, codeNoResources, codeMaxConsumers, codeMaxStreams, codeNoMemory, codeNoStorage, codeNoTier:
		return quota
	case codeStoreFailed:
		// The same code reports a store that is closing down.
		if strings.Contains(why, "maximum") || strings.Contains(why, "no space") {
			return quota
		}
	case codeMessageTooLarge:
		return fmt.Errorf("%w: raise max_msg_size on the stream %s", transport.ErrTooLarge, s.name)
	case codeNotClustered:
		return refused("the NATS server at %s is not in a cluster, so it cannot keep %d replicas: ask for 1", url, s.conn.replicas)
	case codeInvalidConfig, codeSubjectOverlap, codeSealed, codeNeedsMaxBytes:
		return refused("the NATS server at %s would not %s (%s): ask its operator about the stream %s", url, doing, why, s.name)
	}
	switch {
	case errors.Is(err, natsgo.ErrNoResponders):
		if on, _ := s.conn.nc.ConnectedServerJetStream(); !on && s.conn.nc.IsConnected() {
			return off
		}
	case errors.Is(err, context.DeadlineExceeded):
		why = "no answer in time"
	}
	return fmt.Errorf("the NATS server at %s could not %s (%s): try again", url, doing, why)
}
