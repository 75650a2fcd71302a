package natsconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/samepage-go/samepage/internal/link"
	"github.com/samepage-go/samepage/transport"
)

const (
	// forever stands in for the client library's time limits, which would
	// mistake a slow link for a dead one. link.Conn tells them apart.
	forever = 100 * 365 * 24 * time.Hour
	// nodeLimit is how long one of several servers may take to pick up.
	nodeLimit = 5 * time.Second
)

// Dialer connects to one server, or to any of a cluster's that were listed. It
// never connects to those that a cluster advertises, which nobody vouched for.
type Dialer struct {
	// Link makes the sockets, and tells whether bytes are moving.
	Link link.Dialer

	urls     []string
	opts     Options
	local    func(net.Conn) bool
	tlsFirst atomic.Bool // the server was found to speak only after TLS
	warned   sync.Once
}

// NewDialer checks a list of URLs and the options. It does no I/O.
func NewDialer(list string, opts Options) (*Dialer, error) {
	urls, err := ParseURLs(list)
	if err != nil {
		return nil, err
	}
	if err := opts.check(); err != nil {
		return nil, err
	}
	return &Dialer{urls: urls, opts: opts, local: link.Local}, nil
}

func (d *Dialer) String() string { return "the NATS server at " + strings.Join(d.urls, ",") }

// Dial tries the servers in random order. If all fail, a refusal is reported
// before a server that is merely down. ctx bounds the connecting alone.
func (d *Dialer) Dial(ctx context.Context) (*Conn, error) {
	var worst error
	for _, i := range rand.Perm(len(d.urls)) {
		c, err := d.dial(ctx, d.urls[i])
		if err == nil {
			return c, nil
		}
		if !errors.Is(worst, transport.ErrRefused) {
			worst = err
		}
	}
	return nil, worst
}

// dial connects to one server, and tries again in another way if the first
// try shows that the server wants it.
func (d *Dialer) dial(ctx context.Context, url string) (*Conn, error) {
	login, err := d.opts.read()
	if err != nil {
		return nil, err
	}
	address, _ := parseURL(url)
	h := &handshake{dialer: d, url: *address, login: login, tlsFirst: d.opts.TLSFirst || d.tlsFirst.Load()}
	nc, err := h.run(ctx)

	if err != nil && h.mute() && !h.tlsFirst && !isWebSocket(address) {
		h.tlsFirst = true // It may be waiting for TLS before it greets.
		nc, err = h.run(ctx)
	}
	if errors.Is(err, natsgo.ErrNkeysNotSupported) && !h.asked() {
		h.login.nkey = ""
		nc, err = h.run(ctx)
	}
	if err != nil && strings.Contains(err.Error(), "expected 'PONG', got 'PING'") {
		nc, err = h.run(ctx) // The server stalled, and its first ping overtook its answer.
	}
	if _, early := errors.AsType[tls.RecordHeaderError](err); early && h.tlsFirst && !d.opts.TLSFirst {
		err = errors.New("it greeted late") // We guessed wrong, which is no refusal.
	}
	d.tlsFirst.Store(h.tlsFirst && err == nil)
	if err != nil {
		return nil, connectError(url, cmp.Or(ctx.Err(), err))
	}

	c := &Conn{NC: nc, URL: url, API: "$JS.API.", Withheld: login.any() && !h.given}
	if d.opts.Domain != "" {
		c.API = "$JS." + d.opts.Domain + ".API."
	}
	if c.JS, err = jetstream.NewWithAPIPrefix(nc, c.API, jetstream.WithDefaultTimeout(forever)); err != nil {
		nc.Close()
		return nil, err
	}
	return c, nil
}

// socket connects to host, with less patience if there are others to try.
func (d *Dialer) socket(ctx context.Context, host string) (*link.Conn, error) {
	if len(d.urls) == 1 {
		return d.Link.Dial(ctx, host)
	}
	ctx, cancel := context.WithTimeout(ctx, nodeLimit)
	defer cancel()
	return d.Link.Dial(ctx, host)
}

// settings are the client library's options that no server changes.
func (d *Dialer) settings() natsgo.Options {
	o := natsgo.GetDefaultOptions()
	o.Name, o.InboxPrefix = "samepage", d.opts.InboxPrefix
	// What was in flight at a reconnection would be lost unnoticed.
	o.AllowReconnect = false
	o.IgnoreDiscoveredServers, o.SkipHostLookup = true, true
	o.Timeout, o.FlusherTimeout = forever, 0
	// Pings make an idle server speak, and show a busy one that we are alive.
	// Their answers may wait behind any amount of data.
	o.PingInterval, o.MaxPingsOut = cmp.Or(d.Link.Limit, link.Silence)/3, math.MaxInt
	o.AsyncErrorCB = func(*natsgo.Conn, *natsgo.Subscription, error) {}
	return o
}

func connectError(url string, err error) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return link.Refused("the certificate of the NATS server at %s is not trusted (%s): check the host name, or give its CA file", url, Brief(bad.Err))
	}
	text, why := strings.ToLower(err.Error()), Brief(err)
	says := func(words ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(text, w) })
	}
	switch {
	case says("authorization violation", "authentication expired", "authentication revoked"):
		return link.Rejected(link.Refused("the NATS server at %s rejected the credentials (%s): check the user and password, token, credentials file or client certificate", url, why))
	case errors.Is(err, natsgo.ErrNkeysNotSupported):
		return link.Rejected(link.Refused("the NATS server at %s wants a login, but takes no nkeys: give a user and password, or a token", url))
	case says("remote error: tls: ") && says("certificate"):
		return link.Rejected(link.Refused("the NATS server at %s wants a client certificate from an authority that it trusts (%s): give one, with its key", url, why))
	case errors.Is(err, natsgo.ErrSecureConnWanted), says("does not look like a tls handshake"):
		return link.Refused("the NATS server at %s does not offer TLS in the way asked for: turn it on there, or use nats:// or ws:// with no CA file, client certificate or TLS-first setting", url)
	case says("authentication timeout"), errors.Is(err, natsgo.ErrTLS) && says("eof", "reset", "broken pipe"):
		return fmt.Errorf("the NATS server at %s hung up during the handshake (%s): on a slow link, raise the timeout in its tls and authorization blocks", url, why)
	}
	return fmt.Errorf("cannot reach the NATS server at %s (%s): check the address, and that the server is running", url, why)
}

// Brief makes an error's text, part of which the server chose, fit one line.
func Brief(err error) string {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		err = errors.New(api.Description)
	}
	return strings.TrimPrefix(link.Brief(err), "nats: ")
}
