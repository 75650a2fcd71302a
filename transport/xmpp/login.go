package xmpp

import (
	"context"
	"crypto/tls"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/xdg-go/stringprep"
	"mellium.im/sasl"
	mellium "mellium.im/xmpp"
	melliumstream "mellium.im/xmpp/stream"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

// login tries the server's addresses until one lets us in or refuses us.
func (t *Transport) login(ctx context.Context) (*conn, error) {
	config, err := link.TLSConfig(t.opts.CAFile)
	if err != nil {
		return nil, err
	}
	// The certificate must be for the account's domain, not for the URL's host, so
	// that a URL from an invite cannot lead the password elsewhere.
	config.ServerName = ascii(t.account.Domainpart())
	password := t.opts.Password
	if t.opts.PasswordFile != "" {
		if password, err = link.ReadSecret(t.opts.PasswordFile); err != nil {
			return nil, link.Refused("cannot read the password file: %v", err)
		}
	}
	var worst error
	for _, target := range t.server.targets(ctx, net.DefaultResolver.LookupSRV) {
		if target.directTLS && t.opts.Plaintext {
			continue
		}
		h := &handshake{transport: t, target: target, password: password}
		c, err := h.run(ctx, config.Clone())
		if err == nil || h.triedSASL {
			return c, err
		}
		if worst == nil || errors.Is(err, transport.ErrRefused) {
			worst = err
		}
	}
	return nil, worst
}

// handshake is one try at logging in. It watches the negotiation, to tell
// afterwards where that stopped.
type handshake struct {
	transport *Transport
	target    target
	password  string

	socket    *link.Conn
	triedSASL bool
}

// run connects, secures the stream, authenticates and binds a resource. The
// server picks the resource, so Transports that share an account never clash.
func (h *handshake) run(ctx context.Context, config *tls.Config) (c *conn, err error) {
	t := h.transport
	if h.socket, err = t.dialer.Dial(ctx, h.target.address); err != nil {
		return nil, t.unreachable(err, "")
	}
	defer context.AfterFunc(ctx, func() { _ = h.socket.Close() })()

	var stream net.Conn = h.socket
	features := []mellium.StreamFeature{h.sasl(), mellium.BindResource()}
	if h.target.directTLS {
		config.NextProtos = []string{"xmpp-client"}
		stream = tls.Client(h.socket, config)
	} else if !t.opts.Plaintext {
		features = append(features, startTLS(config))
	}
	session, err := mellium.NewClientSession(context.Background(), t.account, stream, features...)
	if err == nil && session.State()&mellium.Authn == 0 {
		err = errors.New("it offered no way to log in")
	}
	if err != nil {
		_ = h.socket.Close()
		return nil, h.explain(err)
	}
	return t.newConn(h.socket, session.Conn()), nil
}

// startTLS insists on TLS, even where the server leaves the choice to us.
func startTLS(config *tls.Config) mellium.StreamFeature {
	feature, offered := mellium.StartTLS(config), false
	parse, negotiate := feature.Parse, feature.Negotiate
	feature.Parse = func(ctx context.Context, d *xml.Decoder, start *xml.StartElement) (bool, any, error) {
		offered = true
		_, data, err := parse(ctx, d, start)
		return true, data, err
	}
	feature.Negotiate = func(ctx context.Context, s *mellium.Session, data any) (mellium.SessionState, io.ReadWriter, error) {
		if !offered {
			return 0, nil, errNoTLS
		}
		return negotiate(ctx, s, data)
	}
	return feature
}

// sasl logs in by SCRAM if that is offered, and else by PLAIN.
func (h *handshake) sasl() mellium.StreamFeature {
	t := h.transport
	// SCRAM hashes the password, so both sides must spell it alike. One that
	// SASLprep forbids can only have been stored as it is.
	prepared, err := stringprep.SASLprep.Prepare(h.password)
	if err != nil {
		prepared = h.password
	}
	feature := mellium.SASL("", prepared, sasl.ScramSha256, sasl.ScramSha1)
	if t.opts.Plaintext {
		feature.Necessary = 0
	}
	negotiate := feature.Negotiate
	feature.Negotiate = func(ctx context.Context, s *mellium.Session, data any) (mellium.SessionState, io.ReadWriter, error) {
		h.triedSASL = true
		if t.opts.Plaintext && t.opts.Warnings != nil && !t.isLocal(h.socket) {
			t.warned.Do(func() {
				t.opts.Warnings.Printf("the login of %s goes to %s without TLS, so anyone on the network may learn its password: turn plaintext off", t.account, t.server)
			})
		}
		if offered, _ := data.([]string); !slices.Contains(offered, sasl.ScramSha256.Name) && !slices.Contains(offered, sasl.ScramSha1.Name) {
			negotiate = mellium.SASL("", h.password, sasl.Plain).Negotiate
		}
		state, rw, err := negotiate(ctx, s, data)
		if err != nil && !cutOff(err) && !strings.Contains(err.Error(), "temporary-auth-failure") {
			err = rejection{err}
		}
		return state, rw, err
	}
	return feature
}

var errNoTLS = errors.New("no TLS")

// rejection is the server's reason for turning a login down.
type rejection struct{ error }

// cutOff reports whether err is the end of the stream, and not an answer.
func cutOff(err error) bool {
	_, network := errors.AsType[net.Error](err)
	_, syntax := errors.AsType[*xml.SyntaxError](err)
	_, stream := errors.AsType[melliumstream.Error](err)
	return network || syntax || stream || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

func (h *handshake) explain(err error) error {
	t := h.transport
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return link.Refused("the certificate of the XMPP server at %s is not trusted for %s (%s): check the account's domain, or give the server's CA file", t.server, t.account.Domainpart(), link.Brief(bad.Err))
	}
	_, rejected := errors.AsType[rejection](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case errors.Is(err, errNoTLS):
		return link.Refused("the XMPP server at %s does not offer TLS: give it a certificate, or allow plaintext if it is on this machine", t.server)
	case rejected:
		return link.Rejected(link.Refused("the XMPP server at %s rejected the credentials of %s (%s): check the JID and password", t.server, t.account, link.Brief(err)))
	case errors.Is(err, melliumstream.HostUnknown):
		return link.Refused("the XMPP server at %s does not serve %s: check the JID, or give your own server's address", t.server, t.account.Domainpart())
	case errors.Is(err, melliumstream.PolicyViolation):
		// This is how a server bans an address, and trying again would prolong that.
		return link.Rejected(link.Refused("the XMPP server at %s turned us away by policy (%s): ask its operator", t.server, link.Brief(err)))
	case notTLS && h.target.directTLS:
		return t.unreachable(err, "; if that port does not begin with TLS, give xmpp:// for xmpps://")
	case !h.socket.Answered() && !h.target.directTLS:
		return t.unreachable(err, "; if that port begins with TLS, give xmpps:// for xmpp://")
	case t.opts.Plaintext && !h.triedSASL && !cutOff(err):
		return link.Refused("the XMPP server at %s allows no login without TLS: turn plaintext off", t.server)
	}
	return t.unreachable(err, "")
}

func (t *Transport) unreachable(err error, hint string) error {
	return fmt.Errorf("cannot reach the XMPP server at %s (%s): check the address, and that the server is running%s", t.server, reason(err), hint)
}
