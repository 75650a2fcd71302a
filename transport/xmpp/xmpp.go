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
	"log"
	"net"
	"regexp"
	"sync"
	"time"

	"mellium.im/xmpp/jid"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

// Options holds a Transport's account and settings.
type Options struct {
	// JID is the account, as user@domain. Several Transports may share one.
	JID string
	// Password is the account's password.
	Password string
	// PasswordFile, in place of Password, is the path of a file that holds it on
	// one line. It is read at each login.
	PasswordFile string
	// CAFile is the path of the PEM certificates to trust in place of the
	// system's. The server's certificate must be for the JID's domain.
	CAFile string
	// Plaintext connects without TLS, which exposes the account to anyone on
	// the network. It is for servers on this machine.
	Plaintext bool
	// Warnings, if not nil, gets one line before the first login that leaves
	// this machine without TLS.
	Warnings *log.Logger
}

// Transport reaches one XMPP server. It is safe for concurrent use.
type Transport struct {
	server  address
	account jid.JID
	opts    Options
	timing  timing
	isLocal func(net.Conn) bool

	dialer link.Dialer
	conn   *link.Shared[*conn]
	limits limits
	warned sync.Once
}

var (
	_ transport.Transport = (*Transport)(nil)
	_ transport.Remover   = (*Transport)(nil)
	_ transport.Meter     = (*Transport)(nil)
)

type timing struct {
	// ping is the silence in a room after which we ask if we are still in it.
	ping time.Duration
	// patience is how long the server may work on an answer, apart from the
	// time that the question and the answer spend on their way.
	patience time.Duration
}

// New returns a Transport for url, which is xmpp://HOST[:PORT]/SERVICE. HOST
// is the account's server, and SERVICE the domain of the multi-user chat
// service. With no port, HOST's SRV records are tried first. The scheme xmpps
// is for a port that speaks TLS from its first byte. New does no I/O.
func New(url string, opts Options) (*Transport, error) {
	server, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	account, err := jid.Parse(opts.JID)
	switch {
	case err != nil || account.Localpart() == "":
		return nil, errors.New("XMPP needs an account: give its JID, as user@domain")
	case opts.Password == "" && opts.PasswordFile == "":
		return nil, fmt.Errorf("no password for the XMPP account %s: give one", account.Bare())
	case opts.Password != "" && opts.PasswordFile != "":
		return nil, errors.New("both an XMPP password and a file that holds one: give only one of them")
	case opts.Plaintext && server.directTLS:
		return nil, errors.New("an xmpps URL means TLS: give an xmpp URL, or turn plaintext off")
	case opts.Plaintext && opts.CAFile != "":
		return nil, errors.New("a CA file has no use on a plaintext XMPP connection: drop one of the two settings")
	}
	t := &Transport{server: server, account: account.Bare(), opts: opts, isLocal: link.Local, timing: timing{ping: 20 * time.Second, patience: link.Silence}}
	t.conn = link.NewShared("the XMPP server at "+server.String(), t.login, opts.PasswordFile)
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
	defer t.dialer.Handshake()()
	c, err := t.conn.Get(ctx)
	if err != nil {
		return nil, err
	}
	s, err := c.open(ctx, address, opts, seq)
	if err != nil {
		return nil, err
	}
	if opts.Keep > 0 {
		return s.asBoard(ctx)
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
	c, err := t.conn.Get(ctx)
	if err != nil {
		return err
	}
	if address, _, err = c.locate(ctx, address); err != nil {
		return err
	}
	return c.explain("delete", address, c.destroy(ctx, address))
}

// Progress is when the connection last moved more than keep-alives.
func (t *Transport) Progress() time.Time { return t.dialer.Progress() }

// Close closes every stream and the connection. Later calls to Open fail.
func (t *Transport) Close() error {
	t.conn.Close()
	return nil
}

// roomName admits only what every server leaves unchanged in an address.
var roomName = regexp.MustCompile(`^[0-9a-z-]{1,64}$`)

// roomAddress is a room's bare JID.
type roomAddress string

func (t *Transport) roomAddress(room transport.Room) (roomAddress, error) {
	if !roomName.MatchString(string(room)) {
		return "", link.Refused("%q is not a room's UUID", room)
	}
	return roomAddress(string(room) + "@" + t.server.service), nil
}
