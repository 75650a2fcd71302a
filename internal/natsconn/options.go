// Package natsconn connects and logs in to NATS, for the transport and for
// whatever else reads a NATS server with the user's settings.
package natsconn

import (
	"errors"
	"fmt"
	"log"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// Options has the fields of the transport's Options, which documents them, so
// that each converts to the other.
type Options struct {
	CredsFile               string
	User, Password          string
	Token                   string
	CAFile                  string
	Replicas                int
	PasswordFile, TokenFile string
	CertFile, KeyFile       string
	TLSFirst                bool
	AlwaysLogin             bool
	Domain                  string
	InboxPrefix             string
	MaxBytes                int64
	Warnings                *log.Logger
}

// Files lists the files that a login reads.
func (o Options) Files() []string {
	return []string{o.CredsFile, o.PasswordFile, o.TokenFile, o.CertFile, o.KeyFile}
}

var (
	subjectToken = regexp.MustCompile(`^[^\s.*>]*$`)
	subjectStart = regexp.MustCompile(`^([^\s.*>]+(\.[^\s.*>]+)*)?$`)
)

func (o Options) check() error {
	ways := 0
	for _, way := range []string{o.CredsFile, o.User, o.Token, o.TokenFile} {
		if way != "" {
			ways++
		}
	}
	switch {
	case ways > 1:
		return errors.New("more than one way to log in to NATS: give a credentials file, or a user and password, or a token")
	case o.Password != "" && o.PasswordFile != "":
		return errors.New("both a NATS password and a file that holds one: give only one of them")
	case o.Password+o.PasswordFile != "" && o.User == "":
		return errors.New("a NATS password without a user: give the user too")
	case (o.CertFile == "") != (o.KeyFile == ""):
		return errors.New("a client certificate needs its key, and a key its certificate: give both")
	case o.Replicas < 0 || o.Replicas > 5:
		return fmt.Errorf("%d replicas: NATS keeps from 1 to 5, and 0 picks for you", o.Replicas)
	case o.MaxBytes < 0:
		return fmt.Errorf("a room cannot hold %d bytes: give a size above 0, or none", o.MaxBytes)
	case !subjectToken.MatchString(o.Domain):
		return fmt.Errorf("%q is not a JetStream domain: give one word, with no dot or wildcard", o.Domain)
	case !subjectStart.MatchString(o.InboxPrefix):
		return fmt.Errorf("%q is not an inbox prefix: give a subject with no wildcard, such as _INBOX_alice", o.InboxPrefix)
	}
	return nil
}

var defaultPorts = map[string]string{"nats": "4222", "tls": "4222", "ws": "80", "wss": "443"}

// ParseURLs splits a list of servers at its commas, and returns each as
// SCHEME://HOST:PORT, followed by a path only if it is a WebSocket's.
func ParseURLs(list string) ([]string, error) {
	// Nothing that could hold a secret may reach an error message.
	if strings.ContainsAny(list, "@?#") {
		return nil, errors.New("a NATS URL must not hold a user, password or token, because invites repeat it: give nats://HOST:PORT, and the credentials apart")
	}
	var urls []string
	for part := range strings.SplitSeq(list, ",") {
		u, ok := parseURL(strings.TrimSpace(part))
		if !ok {
			return nil, errors.New("bad NATS URL: want nats://HOST:PORT, or the same with tls, ws or wss, with commas between a cluster's servers")
		}
		urls = append(urls, u.String())
	}
	return urls, nil
}

func parseURL(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	if err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" {
		return nil, false
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), defaultPorts[u.Scheme])
	}
	if strings.Trim(u.Path, "/") == "" {
		u.Path = ""
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	return u, err == nil && port > 0 && (u.Path == "" || isWebSocket(u))
}

func isWebSocket(u *url.URL) bool { return u.Scheme == "ws" || u.Scheme == "wss" }
