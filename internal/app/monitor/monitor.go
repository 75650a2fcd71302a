// Package monitor carries the state of rooms to the people who must be told: a
// live page, Prometheus metrics, a health check, and alerts for Alertmanager.
//
// It keeps no verdict. Every answer is read from the rooms when it is asked
// for, and a room that does not answer is reported as such.
package monitor

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/samepage-go/samepage"
)

// Config says where to report. Any field may be empty.
type Config struct {
	// Listen is the host:port of the page, /metrics and /healthz. A missing host
	// means 127.0.0.1, and port 0 picks a free port.
	Listen string
	// AllowedHosts are further names by which clients may ask for Listen.
	AllowedHosts []string
	// Alertmanagers are URLs, each of which gets every alert. One may hold a user and password.
	Alertmanagers []string
	// PasswordFile holds the password for the Alertmanagers whose URL has only a user.
	PasswordFile string
	// Version is the program's, for samepage_build_info.
	Version string
	// Warn, unless nil, is given one line at a time, without a line ending.
	Warn func(line string)
}

// timing holds the delays, so that tests can shorten them.
type timing struct {
	answer     time.Duration // for a room to give its status
	request    time.Duration // for Alertmanager to answer
	firstRetry time.Duration
	refresh    time.Duration // between posts of an alert that stands; also the longest retry
	lifetime   time.Duration // after which Alertmanager drops an alert that is not refreshed
	outage     time.Duration // before an offline or unresponsive room is an alert
	closing    time.Duration // for the last posts
}

var usualTiming = timing{answer: 2 * time.Second, request: 10 * time.Second, firstRetry: 250 * time.Millisecond,
	refresh: 30 * time.Second, lifetime: 5 * time.Minute, outage: time.Minute, closing: time.Second}

// Monitor reports on the rooms that it is told to watch, and on attached services.
type Monitor struct {
	timing    timing
	rooms     roomSet
	services  serviceSet
	notifiers notifiers
	server    *http.Server // nil without Config.Listen
	addr      string

	closed  context.Context
	close   context.CancelFunc
	workers sync.WaitGroup
}

// Start begins to serve and to post. It does not wait for Alertmanager.
func Start(cfg Config) (*Monitor, error) { return start(cfg, usualTiming) }

func start(cfg Config, t timing) (*Monitor, error) {
	var warning sync.Mutex
	warn := func(line string) {
		warning.Lock()
		defer warning.Unlock()
		if cfg.Warn != nil {
			cfg.Warn(line)
		}
	}
	m := &Monitor{timing: t}
	clients, err := newAlertmanagers(cfg.Alertmanagers, cfg.PasswordFile, t.request)
	if err != nil {
		return nil, err
	}
	for _, client := range clients {
		m.notifiers = append(m.notifiers, newNotifier(client, m, warn))
	}
	if cfg.Listen != "" {
		listener, hosts, err := listen(cfg.Listen, cfg.AllowedHosts, warn)
		if err != nil {
			return nil, err
		}
		m.addr, m.server = listener.Addr().String(), m.newServer(hosts, cfg.Version, warn)
		m.workers.Go(func() {
			if err := m.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
				warn("no longer serving the page and metrics on " + m.addr + ": " + err.Error())
			}
		})
	}
	m.closed, m.close = context.WithCancel(context.Background())
	for _, n := range m.notifiers {
		m.workers.Go(func() { n.run(m.closed) })
	}
	return m, nil
}

// Addr returns the host:port that is being served, or "".
func (m *Monitor) Addr() string { return m.addr }

// Watch reports on a room until ctx ends, the room stops or the Monitor is
// closed. Its alerts are then left to lapse, since they have not cleared. A room
// that stopped on an error is reported as stopped until it is watched again.
func (m *Monitor) Watch(ctx context.Context, room Source) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(m.closed, cancel)()
	status, err := room.Status(ctx)
	if ctx.Err() != nil || errors.Is(err, samepage.ErrClosed) {
		return
	}
	w := &watched{source: room, observer: observer{room.ID().String(), label(status.Name)}, keyless: status.Observer, patience: m.timing.answer}
	if w.keyless { // watchers on two machines must keep their alerts apart
		w.name = Here("watch")
	}
	m.rooms.add(w)
	m.notifiers.touch(w)
	for event, err := range room.Events(ctx) {
		if err != nil {
			w.stopped.Store(true)
			m.notifiers.touch(w)
			return
		}
		switch event.Type {
		case samepage.EventMessage:
			w.messages.Add(1)
		case samepage.EventAlertRaised, samepage.EventAlertCleared, samepage.EventLagged,
			samepage.EventReady, samepage.EventDisconnected, samepage.EventReconnected:
			w.outdate(ctx)
			m.notifiers.touch(w)
		}
	}
	m.rooms.remove(w)
}

// Close stops serving, ends every Watch, and spends up to a second on what has
// yet to reach Alertmanager.
func (m *Monitor) Close() (err error) {
	m.close()
	if m.server != nil {
		err = m.server.Close()
	}
	m.workers.Wait()
	return err
}
