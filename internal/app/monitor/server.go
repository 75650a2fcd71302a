package monitor

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/samepage-go/samepage/internal/textio"
)

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// splitListen checks a listen address, and fills in its host.
func splitListen(address string) (host, port string, err error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err = net.SplitHostPort(address)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil {
		return "", "", errors.New("give HOST:PORT with a port up to 65535, such as 127.0.0.1:8080")
	}
	return cmp.Or(host, "127.0.0.1"), port, nil
}

func listen(address string, allowed []string, warn func(string)) (net.Listener, hostPolicy, error) {
	host, port, err := splitListen(address)
	if err != nil {
		return nil, hostPolicy{}, fmt.Errorf("cannot listen on %q: %w", address, err)
	}
	for _, name := range allowed {
		if !hostName.MatchString(name) {
			return nil, hostPolicy{}, fmt.Errorf("cannot allow the host %q: give one name, with no scheme, port or wildcard, such as samepage.monitoring.svc", name)
		}
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // without the address a second time
	}
	if err != nil {
		return nil, hostPolicy{}, fmt.Errorf("cannot listen on %q: %s; pick another address, or port 0 for a free port", address, textio.Escape(err.Error()))
	}
	policy := admit(host, listener.Addr().(*net.TCPAddr).AddrPort(), warn)
	for _, name := range allowed {
		policy.names = append(policy.names, canonicalHost(name))
	}
	return listener, policy, nil
}

var hostName = regexp.MustCompile(`^\w[\w.-]*$`)

// hostPolicy says which Host headers are ours. DNS rebinding needs a name that
// the attacker controls, so the names are listed. Any port will do, for tunnels.
type hostPolicy struct {
	names []string
	anyIP bool
}

// admit returns the policy for a listener that was asked for host.
func admit(host string, bound netip.AddrPort, warn func(string)) hostPolicy {
	p := hostPolicy{names: []string{"localhost", canonicalHost(host)}, anyIP: !bound.Addr().IsLoopback()}
	if p.anyIP {
		warn(fmt.Sprintf("listening on %s, beyond loopback: whoever can reach it sees room ids, members' names and alerts, with no login or TLS; listen on 127.0.0.1 unless that is meant", bound))
		if name, err := os.Hostname(); err == nil {
			p.names = append(p.names, canonicalHost(name))
		}
	}
	return p
}

func canonicalHost(host string) string { return strings.ToLower(strings.TrimSuffix(host, ".")) }

func (p hostPolicy) allows(header string) bool {
	host := canonicalHost((&url.URL{Host: header}).Hostname())
	if ip, err := netip.ParseAddr(host); err == nil && (p.anyIP || ip.IsLoopback()) {
		return true
	}
	return host != "" && slices.Contains(p.names, host)
}

// guard stands before every route.
func guard(hosts hostPolicy, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("Cache-Control", "no-store")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("X-Content-Type-Options", "nosniff")
		switch {
		case !hosts.allows(r.Host):
			http.Error(w, "unknown Host header: use the IP address or localhost, or list this name with --allow-host", http.StatusForbidden)
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			h.Set("Allow", "GET, HEAD")
			http.Error(w, "this server is read-only: use GET or HEAD", http.StatusMethodNotAllowed)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (m *Monitor) newServer(hosts hostPolicy, version string, warn func(string)) *http.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("/{$}", m.servePage)
	mux.HandleFunc("/healthz", m.serveHealth)
	mux.Handle("/metrics", m.metricsHandler(version))
	mux.HandleFunc("/page.css", m.serveStyle)
	for _, name := range []string{"page.js", "icon.svg"} {
		mux.HandleFunc("/"+name, func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, pageFiles, "page/"+name) })
	}
	return &http.Server{Handler: guard(hosts, mux), DisableGeneralOptionsHandler: true, ErrorLog: log.New(warnWriter(warn), "", 0),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10}
}

type warnWriter func(string)

func (w warnWriter) Write(line []byte) (int, error) {
	w(textio.Escape(strings.TrimSpace(string(line))))
	return len(line), nil
}

// serveHealth says whether this process is checking all that it should.
// What other members do or fail to do is for the alerts.
func (m *Monitor) serveHealth(w http.ResponseWriter, _ *http.Request) {
	readings, services := survey(m.rooms.list()), m.services.reports()
	var problems []string
	if len(readings)+len(services) == 0 {
		problems = append(problems, "no room is open")
	}
	for _, s := range services {
		if s.Unhealthy != "" {
			problems = append(problems, s.Name+": "+textio.Escape(s.Unhealthy))
		}
	}
	for _, r := range readings {
		switch {
		case r.fault != "":
			problems = append(problems, "room "+r.room+": "+string(r.fault))
		case r.halted():
			problems = append(problems, "room "+r.room+": halted")
		case !r.status.Online:
			problems = append(problems, "room "+r.room+": offline")
		}
	}
	if len(problems) > 0 {
		http.Error(w, strings.Join(problems, "\n"), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = fmt.Fprintln(w, "ok") // fails only if the client has gone
}
