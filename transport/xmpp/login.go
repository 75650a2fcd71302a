package xmpp

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"mellium.im/sasl"
	mellium "mellium.im/xmpp"
	melliumstream "mellium.im/xmpp/stream"
)

const (
	dialTimeout  = 3 * time.Second
	greetTimeout = 5 * time.Second
	loginTimeout = 20 * time.Second
)

// login connects, secures the stream, authenticates and binds a resource. The
// server picks the resource, so Transports that share an account never clash.
func (t *Transport) login() (*conn, error) {
	config, err := t.tlsConfig()
	if err != nil {
		return nil, err
	}
	socket, err := t.dial()
	if err != nil {
		return nil, t.unreachable(err)
	}
	defer context.AfterFunc(t.life, func() { _ = socket.Close() })()

	h := handshake{socket: socket}
	features := []mellium.StreamFeature{h.sasl(t.opts), mellium.BindResource()}
	if !t.opts.Plaintext {
		features = append(features, h.startTLS(config))
	}
	h.allow(greetTimeout)
	session, err := mellium.NewClientSession(context.Background(), t.account, socket, features...)
	if err == nil && session.State()&mellium.Authn == 0 {
		err = errors.New("it offered no way to log in")
	}
	if err != nil {
		_ = socket.Close()
		return nil, t.loginError(&h, err)
	}
	_ = socket.SetDeadline(time.Time{}) // If the socket is dead, reading will tell.
	return newConn(socket, session.Conn(), t.server.String(), t.timing), nil
}

func (t *Transport) dial() (net.Conn, error) {
	targets := []string{t.server.String()}
	if t.server.port == "" {
		targets = append(t.lookupSRV(), net.JoinHostPort(t.server.host, "5222"))
	}
	var first error
	for _, target := range targets {
		socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(t.life, "tcp", target)
		if err == nil {
			return socket, nil
		}
		if first == nil {
			first = err
		}
	}
	return nil, first
}

func (t *Transport) lookupSRV() (targets []string) {
	if t.server.host == "localhost" || net.ParseIP(t.server.host) != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(t.life, dialTimeout)
	defer cancel()
	// A host with no records is tried on the standard port.
	_, records, _ := net.DefaultResolver.LookupSRV(ctx, "xmpp-client", "tcp", t.server.host)
	for _, r := range records {
		if r.Target != "." {
			targets = append(targets, net.JoinHostPort(r.Target, strconv.Itoa(int(r.Port))))
		}
	}
	return targets
}

// tlsConfig checks the certificate against the account's domain, not the URL's
// host, so that a URL from an invite cannot lead the password elsewhere.
func (t *Transport) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.account.Domainpart(), MinVersion: tls.VersionTLS12}
	if t.opts.CAFile == "" {
		return config, nil
	}
	pem, err := os.ReadFile(t.opts.CAFile)
	if err != nil {
		return nil, refused("cannot read the CA file: %v", err)
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM(pem) {
		return nil, refused("the CA file %s holds no certificate: give one in PEM form", t.opts.CAFile)
	}
	return config, nil
}

// handshake watches the negotiation, to tell afterwards where it stopped.
type handshake struct {
	socket    net.Conn
	triedSASL bool
}

func (h *handshake) allow(d time.Duration) {
	_ = h.socket.SetDeadline(time.Now().Add(d)) // If the socket is dead, reading will tell.
}

// startTLS insists on TLS, even where the server leaves the choice to us.
func (h *handshake) startTLS(config *tls.Config) mellium.StreamFeature {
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
		h.allow(loginTimeout)
		return negotiate(ctx, s, data)
	}
	return feature
}

func (h *handshake) sasl(opts Options) mellium.StreamFeature {
	feature := mellium.SASL("", opts.Password, sasl.ScramSha256, sasl.ScramSha1, sasl.Plain)
	if opts.Plaintext {
		feature.Necessary = 0
	}
	negotiate := feature.Negotiate
	feature.Negotiate = func(ctx context.Context, s *mellium.Session, data any) (mellium.SessionState, io.ReadWriter, error) {
		h.triedSASL = true
		h.allow(loginTimeout)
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

func (t *Transport) loginError(h *handshake, err error) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return refused("the certificate of the XMPP server at %s is not trusted for %s (%s): check the account's domain, or give the server's CA file", t.server, t.account.Domainpart(), brief(bad.Err))
	}
	_, rejected := errors.AsType[rejection](err)
	switch {
	case errors.Is(err, errNoTLS):
		return refused("the XMPP server at %s does not offer TLS: give it a certificate, or allow plaintext if it is on this machine", t.server)
	case rejected:
		return refused("the XMPP server at %s rejected the credentials of %s (%s): check the JID and password", t.server, t.account, brief(err))
	case errors.Is(err, melliumstream.HostUnknown):
		return refused("the XMPP server at %s does not serve %s: check the JID, or give your own server's address", t.server, t.account.Domainpart())
	case errors.Is(err, melliumstream.PolicyViolation):
		return refused("the XMPP server at %s turned us away by policy (%s): ask its operator", t.server, brief(err))
	case t.opts.Plaintext && !h.triedSASL && !cutOff(err):
		return refused("the XMPP server at %s allows no login without TLS: turn plaintext off", t.server)
	}
	return t.unreachable(err)
}

func (t *Transport) unreachable(err error) error {
	return fmt.Errorf("cannot reach the XMPP server at %s (%s): check the address, and that the server is running", t.server, brief(err))
}
