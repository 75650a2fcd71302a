// Package xmpp carries rooms over an unmodified XMPP server.
//
// A room is a persistent multi-user chat (XEP-0045) named by its UUID. History
// comes from the room's archive (XEP-0313), and self-pings (XEP-0410) notice
// being dropped. Packets travel in messages that have no body, split to fit
// the smallest stanza limit that a server may set. The rooms of one Transport
// share one connection, which the next Open makes again if it fails.
package xmpp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"mellium.im/xmpp/jid"

	"github.com/samepage-go/samepage/transport"
)

// Options holds a Transport's account and settings.
type Options struct {
	// JID is the account, as user@domain. Several Transports may share one.
	JID string
	// Password is the account's password.
	Password string
	// CAFile is the path of the PEM certificates to trust in place of the
	// system's. The server's certificate must be for the JID's domain.
	CAFile string
	// Plaintext connects without TLS, which exposes the account to anyone on
	// the network. It is for servers on this machine.
	Plaintext bool
}

// Transport reaches one XMPP server. It is safe for concurrent use.
type Transport struct {
	server  address
	account jid.JID
	opts    Options
	timing  timing

	life context.Context
	stop context.CancelFunc

	mu      sync.Mutex
	conn    *conn
	dialing *attempt
}

var (
	_ transport.Transport = (*Transport)(nil)
	_ transport.Remover   = (*Transport)(nil)
)

type timing struct {
	// ping is the silence in a room after which we ask if we are still in it.
	ping time.Duration
	// patience is how long an answer is waited for. It must allow for a
	// flight of packets ahead of the question, through a rate limit.
	patience time.Duration
}

// New returns a Transport for url, which is xmpp://HOST[:PORT]/SERVICE. HOST
// is the account's server, and SERVICE the domain of the multi-user chat
// service. With no port, HOST's SRV records are tried first. It does no I/O.
func New(url string, opts Options) (*Transport, error) {
	server, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	account, err := jid.Parse(opts.JID)
	switch {
	case err != nil || account.Localpart() == "":
		return nil, errors.New("XMPP needs an account: give its JID, as user@domain")
	case opts.Password == "":
		return nil, fmt.Errorf("no password for the XMPP account %s: give one", account.Bare())
	case opts.Plaintext && opts.CAFile != "":
		return nil, errors.New("a CA file has no use on a plaintext XMPP connection: drop one of the two settings")
	}
	t := &Transport{server: server, account: account.Bare(), opts: opts, timing: timing{ping: 20 * time.Second, patience: 30 * time.Second}}
	t.life, t.stop = context.WithCancel(context.Background())
	return t, nil
}

// Open joins a room, connecting first if need be.
func (t *Transport) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	address, err := t.roomAddress(room)
	if err != nil {
		return nil, err
	}
	seq, err := newSequencer(opts.From)
	if err != nil {
		return nil, err
	}
	c, err := t.connect(ctx)
	if err != nil {
		return nil, err
	}
	s, err := c.open(ctx, address, opts.Create, seq)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Remove destroys a room, and with it its archive. Only the account that
// created the room may.
func (t *Transport) Remove(ctx context.Context, room transport.Room) error {
	address, err := t.roomAddress(room)
	if err != nil {
		return err
	}
	c, err := t.connect(ctx)
	if err != nil {
		return err
	}
	if _, err := c.features(ctx, address); err != nil {
		return c.explain("find", address, err)
	}
	return c.explain("delete", address, c.destroy(ctx, address))
}

// Close closes every stream and the connection. Later calls to Open fail.
func (t *Transport) Close() error {
	t.stop()
	t.mu.Lock()
	c, dialing := t.conn, t.dialing
	t.conn = nil
	t.mu.Unlock()
	if dialing != nil {
		<-dialing.done
	}
	if c != nil {
		c.close()
	}
	return nil
}

// attempt is one try at connecting, shared by all who wait for it.
type attempt struct {
	done chan struct{}
	conn *conn
	err  error
}

func (t *Transport) connect(ctx context.Context) (*conn, error) {
	t.mu.Lock()
	if t.life.Err() != nil {
		t.mu.Unlock()
		return nil, errTransportClosed
	}
	if c := t.conn; c != nil && c.life.Err() == nil {
		t.mu.Unlock()
		return c, nil
	}
	a := t.dialing
	if a == nil {
		a = &attempt{done: make(chan struct{})}
		t.dialing = a
		go t.try(a)
	}
	t.mu.Unlock()
	select {
	case <-a.done:
		return a.conn, a.err
	case <-ctx.Done():
		return nil, fmt.Errorf("connecting to the XMPP server at %s: %w", t.server, ctx.Err())
	}
}

func (t *Transport) try(a *attempt) {
	defer close(a.done)
	a.conn, a.err = t.login()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.dialing = nil
	if t.life.Err() != nil {
		if a.conn != nil {
			a.conn.close()
		}
		a.conn, a.err = nil, errTransportClosed
	}
	t.conn = a.conn
}

// roomName admits only what every server leaves unchanged in an address.
var roomName = regexp.MustCompile(`^[0-9a-z-]{1,64}$`)

// roomAddress is a room's bare JID.
type roomAddress string

func (t *Transport) roomAddress(room transport.Room) (roomAddress, error) {
	if !roomName.MatchString(string(room)) {
		return "", refused("%q is not a room's UUID", room)
	}
	return roomAddress(string(room) + "@" + t.server.service), nil
}

// address is a parsed server URL.
type address struct {
	host    string
	port    string // empty if the URL has none
	service string
}

func (a address) String() string {
	if a.port == "" {
		return a.host
	}
	return net.JoinHostPort(a.host, a.port)
}

func parseURL(text string) (address, error) {
	// Nothing that could hold a secret may reach an error message.
	if strings.ContainsAny(text, "@?#") {
		return address{}, errors.New("an XMPP URL must not hold an account or password, because invites repeat it: give xmpp://HOST:PORT/MUC-SERVICE, and the account apart")
	}
	bad := errors.New("bad XMPP URL: want xmpp://HOST[:PORT]/MUC-SERVICE, such as xmpp://example.org/conference.example.org")
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "xmpp" || u.Hostname() == "" {
		return address{}, bad
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return address{}, bad
	}
	service, err := jid.Parse(strings.ToLower(strings.Trim(u.Path, "/")))
	if err != nil || !service.Equal(service.Domain()) || strings.ContainsFunc(service.String(), unfitForDomain) {
		return address{}, bad
	}
	return address{host: u.Hostname(), port: u.Port(), service: service.String()}, nil
}

func unfitForDomain(r rune) bool {
	return r != '.' && r != '-' && r != '_' && !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
}
