// Package nats carries rooms over NATS JetStream, version 2.9 or later.
//
// A room is one file-backed stream, named samepage-UUID, on the subject
// samepage.UUID. A message holds one packet or, in a bulk send, a bundle of
// them. The rooms of one Transport share one connection, which the next Open
// makes again if it fails.
package nats

import (
	"context"
	"log"
	"regexp"
	"time"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/transport"
)

// Options holds a Transport's credentials and settings. Give at most one of
// CredsFile, User with a password, and a token. Credentials are sent only to a
// server that asks for them, and files are read again at each login.
type Options struct {
	// CredsFile is the path of a NATS credentials file (a JWT and its seed), or
	// of a file that holds a user's nkey seed alone.
	CredsFile string
	// User and Password log in to a server that has a list of users.
	User, Password string
	// Token logs in to a server that has one shared token.
	Token string
	// CAFile is the path of the PEM certificates to trust in place of the
	// system's. Setting it requires TLS, whatever the URL's scheme.
	CAFile string
	// Replicas is the number of copies kept of a new room, from 1 to 5. Zero
	// picks 3 on a cluster that can place them, and 1 otherwise.
	Replicas int
	// PasswordFile and TokenFile are paths of files that hold, on one line,
	// what Password and Token would.
	PasswordFile, TokenFile string
	// CertFile and KeyFile are the paths of a PEM client certificate and its
	// key. Setting them requires TLS.
	CertFile, KeyFile string
	// TLSFirst starts TLS before the server's greeting. Without it, a server
	// that wants this is recognised by its silence, which takes some seconds.
	TLSFirst bool
	// AlwaysLogin sends the credentials unasked. A server that admits guests
	// (no_auth_user) never asks, and puts them in the guests' account.
	AlwaysLogin bool
	// Domain is the JetStream domain that holds the rooms, if it is not that of
	// the server in the URL, which may be a leaf node.
	Domain string
	// InboxPrefix replaces _INBOX in the subjects of replies.
	InboxPrefix string
	// MaxBytes limits the size of a new room. Zero sets no limit, unless the
	// account demands one: then it is 256 MiB, or less if that does not fit.
	MaxBytes int64
	// Warnings, if not nil, gets a line before a password or token first
	// leaves this machine without TLS.
	Warnings *log.Logger
}

// Transport reaches one NATS server or cluster. It is safe for concurrent use.
type Transport struct {
	dialer *natsconn.Dialer
	opts   Options
	shared *link.Shared[*conn]
	pace   time.Duration // the length of a second, which tests shorten
}

var (
	_ transport.Transport = (*Transport)(nil)
	_ transport.Remover   = (*Transport)(nil)
	_ transport.Meter     = (*Transport)(nil)
)

// New returns a Transport for url: nats://HOST[:PORT], the same with tls, ws or
// wss, or several of those separated by commas for a cluster. It does no I/O.
func New(url string, opts Options) (*Transport, error) {
	dialer, err := natsconn.NewDialer(url, natsconn.Options(opts))
	if err != nil {
		return nil, err
	}
	t := &Transport{dialer: dialer, opts: opts, pace: time.Second}
	t.shared = link.NewShared(dialer.String(), t.connect, natsconn.Options(opts).Files()...)
	return t, nil
}

// Dial is New with no options, in the form that samepage.Options takes.
func Dial(url string) (transport.Transport, error) {
	t, err := New(url, Options{})
	if err != nil {
		return nil, err
	}
	return t, nil
}

// Open attaches to a room, connecting first if need be. If it creates the room
// and then fails, it removes the room again.
func (t *Transport) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	defer t.dialer.Link.Handshake()()
	s, err := t.attach(ctx, room)
	if err != nil {
		return nil, err
	}
	if err := s.manage(ctx, func(ctx context.Context) error { return s.open(ctx, opts) }); err != nil {
		s.fail(errStreamClosed)
		if s.created {
			t.discard(ctx, room)
		}
		return nil, err
	}
	return s, nil
}

// discardLimit bounds the clearing up after an Open, which ctx no longer does.
const discardLimit = 10 * time.Second

// discard removes a room that we created, unless someone has begun to use it.
func (t *Transport) discard(ctx context.Context, room transport.Room) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardLimit)
	defer cancel()
	// The caller is told why Open failed, which matters more than why this does.
	_ = t.administer(ctx, room, func(ctx context.Context, s *stream) error {
		for range 5 { // The deletion of our own consumer may be under way.
			info, err := s.info(ctx)
			if err != nil || info.State.LastSeq > 0 {
				return err
			}
			if info.State.Consumers == 0 {
				return s.remove(ctx)
			}
			_ = natsconn.Sleep(ctx, settleTime) // If ctx has ended, info says so.
		}
		return nil
	})
}

// Remove deletes a room and all its packets from the server.
func (t *Transport) Remove(ctx context.Context, room transport.Room) error {
	return t.administer(ctx, room, func(ctx context.Context, s *stream) error { return s.remove(ctx) })
}

// Progress is when bytes last moved to or from the server.
func (t *Transport) Progress() time.Time { return t.dialer.Link.Progress() }

// Close closes every stream and the connection. Later calls to Open fail.
func (t *Transport) Close() error {
	t.shared.Close()
	return nil
}

// administer makes requests about a room without reading it.
func (t *Transport) administer(ctx context.Context, room transport.Room, requests func(context.Context, *stream) error) error {
	s, err := t.attach(ctx, room)
	if err != nil {
		return err
	}
	defer s.fail(errStreamClosed)
	return s.manage(ctx, func(ctx context.Context) error { return requests(ctx, s) })
}

// roomName admits only what is safe inside a subject and a stream name.
var roomName = regexp.MustCompile(`^[0-9a-z-]{1,64}$`)

// attach returns a stream that is tied to a connection but reads nothing yet.
func (t *Transport) attach(ctx context.Context, room transport.Room) (*stream, error) {
	if !roomName.MatchString(string(room)) {
		return nil, link.Refused("%q is not a room's UUID", room)
	}
	c, err := t.shared.Get(ctx)
	if err != nil {
		return nil, err
	}
	return c.newStream(room)
}
