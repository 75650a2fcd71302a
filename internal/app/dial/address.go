package dial

import (
	"errors"
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/samepage-go/samepage/internal/natsconn"
	"github.com/samepage-go/samepage/transport/xmpp"
)

// Complete makes a URL of what people type for one: localhost:4222 and :4222
// are NATS servers, and example.org/rooms.example.org is an XMPP server. Other
// text comes back as it is, for Dial to judge.
func Complete(text string) string {
	parts := strings.Split(strings.TrimSpace(text), ",")
	scheme := "nats"
	for i, part := range parts {
		part = strings.TrimSpace(part)
		if given, rest, ok := strings.Cut(part, "://"); ok {
			// The servers after it take its scheme, so tls://a,b never means plain b.
			scheme = strings.ToLower(given)
			parts[i] = scheme + "://" + rest
			continue
		}
		if strings.HasPrefix(part, ":") {
			part = "localhost" + part
		}
		host, service, _ := strings.Cut(part, "/")
		switch {
		case i == 0 && host != "localhost" && !strings.ContainsAny(strings.Trim(host, "."), ".:"):
			return text
		case service != "":
			parts[i] = "xmpp://" + part
		default:
			parts[i] = scheme + "://" + host
		}
	}
	return strings.Join(parts, ",")
}

// server is a place where a login is taken, as SCHEME://HOST[:PORT].
type server string

// servers is those that one URL names: one, or the nodes of a cluster.
type servers []server

func parseServers(text string) (servers, error) {
	var urls []string
	var err error
	switch scheme, _, _ := strings.Cut(text, "://"); strings.ToLower(scheme) {
	case "nats", "tls", "ws", "wss":
		urls, err = natsconn.ParseURLs(text)
	case "xmpp", "xmpps":
		// New is the judge of an XMPP URL, and it does no I/O.
		urls = []string{text}
		_, err = xmpp.New(text, xmpp.Options{JID: "any@localhost", Password: "any"})
	default:
		// The URL is not repeated, in case it holds a password.
		err = errors.New("unknown kind of server URL: want nats://HOST:PORT (or tls, ws or wss), or xmpp://HOST:PORT/MUC-SERVICE (or xmpps)")
	}
	if err != nil {
		return nil, err
	}
	var list servers
	for _, text := range urls {
		u, err := url.Parse(text)
		if err != nil {
			return nil, err
		}
		host := strings.ToLower(u.Hostname())
		if host == "127.0.0.1" || host == "::1" {
			host = "localhost"
		}
		if u.Port() != "" {
			host = net.JoinHostPort(host, u.Port())
		}
		// An XMPP path names a chat service, which never sees the login. A
		// WebSocket's path may lead to another server behind the same proxy.
		if strings.HasPrefix(u.Scheme, "ws") {
			host += u.EscapedPath()
		}
		list = append(list, server(u.Scheme+"://"+host))
	}
	return list, nil
}

func (s server) xmpp() bool  { return strings.HasPrefix(string(s), "xmpp") }
func (l servers) xmpp() bool { return l[0].xmpp() }

// covers reports whether a login for s may go to other. It may go to the same
// place with TLS insisted on, and never the other way round.
func (s server) covers(other server) bool {
	return s == other || strings.Replace(string(s), "nats://", "tls://", 1) == string(other)
}

// cover reports whether a login for l may go to every one of others.
func (l servers) cover(others servers) bool {
	return others.all(func(other server) bool {
		return slices.ContainsFunc(l, func(s server) bool { return s.covers(other) })
	})
}

func (l servers) all(ok func(server) bool) bool {
	return !slices.ContainsFunc(l, func(s server) bool { return !ok(s) })
}
