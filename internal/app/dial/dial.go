// Package dial picks the transport for a server's URL, and gives it the
// settings found in the environment, and the login if it belongs to that server.
package dial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/transport"
	"github.com/samepage-go/samepage/transport/nats"
	"github.com/samepage-go/samepage/transport/xmpp"
)

// Transport is what every real transport offers.
type Transport interface {
	transport.Transport
	transport.Remover
	io.Closer
}

// Source is where a server's URL came from, which decides how far it is trusted.
type Source int

const (
	// Named is a URL that the user typed.
	Named Source = iota
	// Stored is a room's server, as its store or an invite token gives it.
	Stored
	// Second is a room's cross-check server, from the same places.
	Second
)

// Warn takes one line for the user.
type Warn func(line string)

func (w Warn) Write(line []byte) (int, error) {
	w(strings.TrimSuffix(string(line), "\n"))
	return len(line), nil
}

// Dial returns the transport for a URL that the user named, for a command that
// has no home. It checks the URL and the environment, and leaves connecting to
// the first Open. Warnings go to stderr.
func Dial(url string) (Transport, error) {
	s, err := new(Home).Dial(Complete(url), Named, func(line string) { _, _ = fmt.Fprintln(os.Stderr, "samepage:", line) })
	if err != nil {
		return nil, err
	}
	return s, nil
}

// NATSOptions returns the settings for a NATS server that the user named, with
// the login if it belongs there.
func NATSOptions(url string, warn Warn) (natsconn.Options, error) {
	choice, err := new(Home).choose(Complete(url), Named, warn)
	if err != nil {
		return natsconn.Options{}, err
	}
	if choice.withheld != "" {
		warn(choice.withheld)
	}
	return choice.nats(warn)
}

// Server is the transport for one URL.
type Server struct {
	Transport
	withheld string       // why it has no login, although there is one
	used     func() error // notes that it has taken its login
}

// Dial returns the transport for url. It has the environment's login only if
// that belongs to the server.
func (h *Home) Dial(url string, source Source, warn Warn) (*Server, error) {
	choice, err := h.choose(url, source, warn)
	if err != nil {
		return nil, err
	}
	s := &Server{withheld: choice.withheld, used: func() error { return h.record(choice) }}
	switch {
	case !choice.servers.xmpp():
		s.Transport, err = dialNATS(url, choice, warn)
	case s.Withheld():
		s.Transport = noAccount{}
	default:
		s.Transport, err = dialXMPP(url, choice, warn)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Withheld reports whether there is a login that this server does not get.
func (s *Server) Withheld() bool { return s.withheld != "" }

// Progress is when the connection last moved more than keep-alives.
func (s *Server) Progress() time.Time {
	if meter, ok := s.Transport.(transport.Meter); ok {
		return meter.Progress()
	}
	return time.Time{}
}

// Open adds to a refusal why no login was sent.
func (s *Server) Open(ctx context.Context, room transport.Room, opts transport.Options) (transport.Stream, error) {
	stream, err := s.Transport.Open(ctx, room, opts)
	if s.Withheld() && errors.Is(err, transport.ErrRefused) {
		return nil, fmt.Errorf("%w (%s)", err, s.withheld)
	}
	if err != nil {
		return nil, err
	}
	if err := s.used(); err != nil {
		_ = stream.Close() // it has carried nothing
		return nil, err
	}
	return stream, nil
}

func dialNATS(url string, c choice, warn Warn) (Transport, error) {
	opts, err := c.nats(warn)
	if err != nil {
		return nil, err
	}
	return nats.New(url, nats.Options(opts))
}

func dialXMPP(url string, c choice, warn Warn) (Transport, error) {
	set, l := c.settings, c.login
	if !l.isAccount() || l.password.empty() {
		return nil, fmt.Errorf("an XMPP server needs an account: set %[1]sUSER to user@domain, and %[1]sPASSWORD or %[1]sPASSWORD_FILE", set)
	}
	plaintext, err := set.flag("XMPP_PLAINTEXT")
	if err != nil {
		return nil, err
	}
	opts := xmpp.Options{JID: l.user, CAFile: set.get("CA"), Plaintext: plaintext, Warnings: log.New(warn, "", 0)}
	opts.Password, opts.PasswordFile = l.password.option()
	return xmpp.New(url, opts)
}

// noAccount stands in for an XMPP server that may not have the login. It lets
// a room open and show what it has stored.
type noAccount struct{}

var errNoAccount = fmt.Errorf("%w: an XMPP server needs an account", transport.ErrRefused)

func (noAccount) Open(context.Context, transport.Room, transport.Options) (transport.Stream, error) {
	return nil, errNoAccount
}
func (noAccount) Remove(context.Context, transport.Room) error { return errNoAccount }
func (noAccount) Close() error                                 { return nil }
