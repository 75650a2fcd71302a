package xmpp

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"golang.org/x/net/idna"
	"mellium.im/xmpp/jid"
)

// lookupLimit allows for a lost packet on a slow network.
const lookupLimit = 10 * time.Second

// address is a parsed server URL.
type address struct {
	host      string
	port      string // empty if the URL has none
	service   string
	directTLS bool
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
	if err != nil || u.Scheme != "xmpp" && u.Scheme != "xmpps" || u.Hostname() == "" {
		return address{}, bad
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return address{}, bad
	}
	service, err := jid.Parse(strings.ToLower(strings.Trim(u.Path, "/")))
	if err != nil || !service.Equal(service.Domain()) || strings.ContainsFunc(service.String(), unfitForDomain) {
		return address{}, bad
	}
	return address{host: u.Hostname(), port: u.Port(), service: service.String(), directTLS: u.Scheme == "xmpps"}, nil
}

func unfitForDomain(r rune) bool {
	return r != '.' && r != '-' && r != '_' && !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
}

// ascii is a domain as DNS and certificates spell it. XMPP itself uses Unicode.
func ascii(domain string) string {
	if spelled, err := idna.Lookup.ToASCII(domain); err == nil {
		return spelled
	}
	return domain // an IP address, or a name that only local rules allow
}

// target is one place to connect to.
type target struct {
	address   string
	directTLS bool
	priority  uint16
}

// lookupSRV is the type of net.Resolver's method.
type lookupSRV func(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)

// targets lists the places to try, best first. Without a port they are those of
// both kinds of SRV record (XEP-0368), and then the standard port.
func (a address) targets(ctx context.Context, lookup lookupSRV) []target {
	host, standard := ascii(a.host), "5222"
	if a.directTLS {
		standard = "5223"
	}
	last := target{address: net.JoinHostPort(host, cmp.Or(a.port, standard)), directTLS: a.directTLS}
	if a.port != "" || host == "localhost" || net.ParseIP(host) != nil {
		return []target{last}
	}

	ctx, cancel := context.WithTimeout(ctx, lookupLimit)
	defer cancel()
	find := func(service string, directTLS bool) (found []target) {
		_, records, _ := lookup(ctx, service, "tcp", host) // Having none is no fault.
		for _, r := range records {
			if r.Target != "." {
				found = append(found, target{net.JoinHostPort(r.Target, strconv.Itoa(int(r.Port))), directTLS, r.Priority})
			}
		}
		return found
	}
	var direct, startTLS []target
	var wg sync.WaitGroup
	wg.Go(func() { direct = find("xmpps-client", true) })
	if !a.directTLS {
		startTLS = find("xmpp-client", false)
	}
	wg.Wait()
	all := slices.Concat(direct, startTLS)
	slices.SortStableFunc(all, func(x, y target) int { return cmp.Compare(x.priority, y.priority) })
	return append(all, last)
}
