package natsconn

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"net"
	"net/url"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/internal/link"
)

// handshake is one try at connecting to one server. The client library would
// send its credentials to any server, and does not show the server's greeting
// until it has. So a handshake hands it a socket, and listens in.
type handshake struct {
	dialer   *Dialer
	url      url.URL
	login    login
	tlsFirst bool

	socket    *link.Conn
	ear       *ear
	encrypted bool // TLS is certain, whatever the server's greeting says
	early     bool // TLS came before the greeting
	given     bool // the credentials were sent
}

func (h *handshake) run(ctx context.Context) (nc *natsgo.Conn, err error) {
	if h.socket, err = h.dialer.socket(ctx, h.url.Host); err != nil {
		return nil, err
	}
	socket := h.socket
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	defer func() {
		if err != nil {
			_ = socket.Close()
		}
	}()

	h.ear = &ear{Conn: &spool{Conn: socket}}
	settings := h.dialer.settings()
	settings.CustomDialer = h
	if err := h.secure(&settings); err != nil {
		return nil, err
	}
	h.identify(&settings)
	return settings.Connect()
}

// secure does a TLS handshake that comes before the greeting, and leaves one
// that comes after it to the client library.
func (h *handshake) secure(settings *natsgo.Options) error {
	opts, address := h.dialer.opts, h.url
	h.encrypted = address.Scheme == "tls" || address.Scheme == "wss" || h.tlsFirst || opts.CAFile != "" || opts.CertFile != ""
	h.early = h.tlsFirst || (h.encrypted && isWebSocket(&address))
	config := h.login.tls.Clone()
	config.ServerName = address.Hostname()

	if isWebSocket(&address) {
		address.Scheme = "ws" // The library need not know that TLS lies beneath.
	} else if h.encrypted {
		settings.Secure, settings.TLSConfig, settings.TLSHandshakeFirst = true, config, h.early
	}
	settings.Url = address.String()
	if !h.early {
		return nil
	}
	secured := tls.Client(h.ear.Conn, config)
	h.ear.Conn = secured
	return secured.Handshake()
}

// identify offers the credentials through callbacks, which run once the server
// has greeted. An nkey has none: it is used if the greeting holds a challenge.
func (h *handshake) identify(settings *natsgo.Options) {
	l := h.login
	switch {
	case l.user != "":
		settings.UserInfo = func() (string, string) { return h.ifAsked(l.user), h.expose(h.ifAsked(l.password)) }
	case l.token != "":
		settings.TokenHandler = func() string { return h.expose(h.ifAsked(l.token)) }
	case l.jwt != "":
		settings.UserJWT = func() (string, error) { return h.ifAsked(l.jwt), nil }
	}
	settings.Nkey = l.nkey
	settings.SignatureCB = func(challenge []byte) ([]byte, error) {
		h.given = true
		return l.key.Sign(challenge)
	}
}

func (h *handshake) asked() bool { return h.dialer.opts.AlwaysLogin || h.ear.greeting().AuthRequired }

func (h *handshake) ifAsked(credential string) string {
	if h.given = h.asked(); h.given {
		return credential
	}
	return ""
}

// expose returns a secret, after a warning if the network can read it.
func (h *handshake) expose(secret string) string {
	d := h.dialer
	upgraded := h.ear.greeting().TLSRequired && !isWebSocket(&h.url)
	if secret == "" || h.encrypted || upgraded || d.local(h.socket) || d.opts.Warnings == nil {
		return secret
	}
	d.warned.Do(func() {
		d.opts.Warnings.Printf("the password or token for %s crosses the network without TLS, so it can be overheard; use tls:// or wss://", &h.url)
	})
	return secret
}

// mute reports whether the server took the connection and sent nothing.
func (h *handshake) mute() bool { return h.socket != nil && !h.socket.Answered() }

// Dial gives the client library the socket that is open already.
func (h *handshake) Dial(_, address string) (net.Conn, error) {
	if address != h.url.Host {
		return nil, errors.New("it named another server")
	}
	return h.ear, nil
}

// SkipTLSHandshake tells the client library whether TLS is done already.
func (h *handshake) SkipTLSHandshake() bool { return h.early }

// maxGreeting is far more than a server says before a login.
const maxGreeting = 1 << 20

// ear keeps what a server sends, up to the end of its greeting.
type ear struct {
	net.Conn
	heard []byte
	info  *greeting
}

// greeting is the part of a server's first INFO that decides on a login.
type greeting struct {
	AuthRequired bool `json:"auth_required"`
	TLSRequired  bool `json:"tls_required"`
}

func (e *ear) Read(p []byte) (int, error) {
	n, err := e.Conn.Read(p)
	if e.info != nil {
		return n, err
	}
	if e.heard = append(e.heard, p[:n]...); len(e.heard) > maxGreeting {
		return 0, errors.New("its greeting is not NATS")
	}
	// On a WebSocket, an HTTP response and a frame's header come first.
	_, rest, _ := bytes.Cut(e.heard, []byte("INFO {"))
	if line, _, whole := bytes.Cut(rest, []byte("\n")); whole {
		e.info, e.heard = &greeting{}, nil
		_ = json.Unmarshal(append([]byte("{"), line...), e.info) // The library reports a bad one.
	}
	return n, err
}

func (e *ear) greeting() greeting {
	if e.info == nil {
		return greeting{}
	}
	return *e.info
}
