// Package nats carries rooms over NATS JetStream, version 2.9 or later.
//
// A room is one file-backed stream, named samepage-UUID, on the subject
// samepage.UUID. A message holds one packet or, in a bulk send, a bundle of
// them. The rooms of one Transport share one connection, which the next Open
// makes again if it fails.
package nats

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/samepage-go/samepage/transport"
)

// Options holds a Transport's credentials and settings. Give at most one of
// CredsFile, User with Password, and Token.
type Options struct {
	// CredsFile is the path of a NATS credentials file (a JWT and its seed).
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
}

// Transport reaches one NATS server or cluster. It is safe for concurrent use.
type Transport struct {
	urls []string
	opts Options
	ping time.Duration

	life context.Context
	stop context.CancelCauseFunc

	mu      sync.Mutex
	conn    *conn
	dialing *attempt
}

var (
	_ transport.Transport = (*Transport)(nil)
	_ transport.Remover   = (*Transport)(nil)
)

// New returns a Transport for url: nats://HOST[:PORT] or tls://HOST[:PORT], or
// several of those separated by commas for a cluster. It does no I/O.
func New(url string, opts Options) (*Transport, error) {
	urls, err := parseURLs(url)
	if err != nil {
		return nil, err
	}
	if err := opts.check(); err != nil {
		return nil, err
	}
	t := &Transport{urls: urls, opts: opts, ping: pingInterval}
	t.life, t.stop = context.WithCancelCause(context.Background())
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

// Open attaches to a room, connecting first if need be.
func (t *Transport) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	s, err := t.attach(ctx, room)
	if err != nil {
		return nil, err
	}
	if err := s.manage(ctx, func(ctx context.Context) error { return s.open(ctx, opts) }); err != nil {
		s.fail(errStreamClosed)
		return nil, err
	}
	return s, nil
}

// Remove deletes a room and all its packets from the server.
func (t *Transport) Remove(ctx context.Context, room transport.Room) error {
	s, err := t.attach(ctx, room)
	if err != nil {
		return err
	}
	defer s.fail(errStreamClosed)
	return s.manage(ctx, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, s.conn.patience.request)
		defer cancel()
		return s.explain("delete the room", s.conn.js.DeleteStream(ctx, s.name))
	})
}

// Close closes every stream and the connection. Later calls to Open fail.
func (t *Transport) Close() error {
	t.stop(errTransportClosed)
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

// roomName admits only what is safe inside a subject and a stream name.
var roomName = regexp.MustCompile(`^[0-9a-z-]{1,64}$`)

// attach returns a stream that is tied to a connection but reads nothing yet.
func (t *Transport) attach(ctx context.Context, room transport.Room) (*stream, error) {
	if !roomName.MatchString(string(room)) {
		return nil, fmt.Errorf("%w: %q is not a room's UUID", transport.ErrRefused, room)
	}
	c, err := t.connect(ctx)
	if err != nil {
		return nil, err
	}
	return c.newStream(room)
}

func parseURLs(list string) ([]string, error) {
	// Nothing that could hold a secret may reach an error message.
	if strings.ContainsAny(list, "@?#") {
		return nil, errors.New("a NATS URL must not hold a user, password or token, because invites repeat it: give nats://HOST:PORT, and the credentials apart")
	}
	var urls []string
	for part := range strings.SplitSeq(list, ",") {
		u, err := url.Parse(strings.TrimSpace(part))
		if err != nil || (u.Scheme != "nats" && u.Scheme != "tls") || u.Hostname() == "" || strings.Trim(u.Path, "/") != "" || !validPort(u.Port()) {
			return nil, errors.New("bad NATS URL: want nats://HOST:PORT or tls://HOST:PORT, with commas between a cluster's servers")
		}
		host := strings.TrimSuffix(u.Host, ":")
		if u.Port() == "" {
			host = fmt.Sprintf("%s:%d", host, natsgo.DefaultPort)
		}
		urls = append(urls, u.Scheme+"://"+host)
	}
	return urls, nil
}

// validPort reports whether digits, which may be absent, name a TCP port.
func validPort(digits string) bool {
	n, err := strconv.ParseUint(digits, 10, 16)
	return digits == "" || (err == nil && n > 0)
}

func (o Options) check() error {
	ways := 0
	for _, secret := range []string{o.CredsFile, o.User, o.Token} {
		if secret != "" {
			ways++
		}
	}
	switch {
	case ways > 1:
		return errors.New("more than one way to log in to NATS: give a credentials file, or a user and password, or a token")
	case o.Password != "" && o.User == "":
		return errors.New("a NATS password without a user: give the user too")
	case o.Replicas < 0 || o.Replicas > 5:
		return fmt.Errorf("%d replicas: NATS keeps from 1 to 5, and 0 picks for you", o.Replicas)
	}
	return nil
}
