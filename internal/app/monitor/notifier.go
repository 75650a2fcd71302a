package monitor

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage/internal/textio"
)

const (
	batchSize = 64
	// gatherFor spaces the rounds, so that one serves a burst of events.
	gatherFor = 20 * time.Millisecond
)

// notifier keeps Alertmanager in step with the rooms. It queues nothing: rooms
// only mark themselves as changed, and each round sends what is then out of step.
type notifier struct {
	client   *alertmanager
	rooms    *roomSet
	services *serviceSet
	timing   timing
	warn     func(string)

	failures, backlog atomic.Int64

	wake    chan struct{}
	mu      sync.Mutex
	changed map[observer]*watched

	// Only run touches the rest.
	ledgers                  map[observer]*ledger
	postFailing, listFailing bool
}

func newNotifier(client *alertmanager, m *Monitor, warn func(string)) *notifier {
	return &notifier{client: client, rooms: &m.rooms, services: &m.services, timing: m.timing, warn: warn,
		wake: make(chan struct{}, 1), changed: map[observer]*watched{}, ledgers: map[observer]*ledger{}}
}

// notifiers has one notifier for each Alertmanager, so that none waits for another.
type notifiers []*notifier

// touch marks a room as changed. It never waits.
func (all notifiers) touch(w *watched) {
	for _, n := range all {
		n.mu.Lock()
		n.changed[w.observer] = w
		n.mu.Unlock()
	}
	all.wake()
}

func (all notifiers) wake() {
	for _, n := range all {
		select {
		case n.wake <- struct{}{}:
		default:
		}
	}
}

func (n *notifier) run(closed context.Context) {
	// Requests outlive the Monitor by a moment, so that the last news gets out.
	ctx, cancel := context.WithCancel(context.WithoutCancel(closed))
	defer cancel()
	defer context.AfterFunc(closed, func() { time.AfterFunc(n.timing.closing, cancel) })()
	defer n.client.client.CloseIdleConnections()
	refresh := time.NewTicker(n.timing.refresh)
	defer refresh.Stop()

	var retry <-chan time.Time
	for backoff := n.timing.firstRetry; closed.Err() == nil; {
		select {
		case <-closed.Done():
		case <-retry:
			retry = nil
		case <-refresh.C:
			n.refresh()
		case <-n.wake:
			time.Sleep(gatherFor)
		}
		n.readChanged()
		if retry != nil && n.postFailing && closed.Err() == nil {
			continue
		}
		posted := n.send(ctx)
		if posted && retry == nil && closed.Err() == nil {
			n.sweep(closed)
			posted = n.send(ctx)
		}
		switch {
		case posted && !n.listFailing:
			retry, backoff = nil, n.timing.firstRetry
		case retry == nil:
			retry, backoff = time.After(backoff/2+rand.N(backoff/2)), min(2*backoff, n.timing.refresh)
		}
	}
	n.readChanged()
	if !n.postFailing && ctx.Err() == nil {
		n.send(ctx)
	}
}

func (n *notifier) readChanged() {
	n.mu.Lock()
	rooms := slices.Collect(maps.Values(n.changed))
	clear(n.changed)
	n.mu.Unlock()
	n.read(rooms)
}

// read updates the ledgers of these rooms, and of every service.
func (n *notifier) read(rooms []*watched) {
	for _, r := range survey(rooms) {
		n.ledger(r.observer).record(r, time.Now(), n.timing.outage)
	}
	for _, s := range n.services.reports() {
		by := observer{name: s.Name}
		l := n.ledger(by)
		l.known = !s.Starting
		l.hold(by, s.Alerts, time.Now())
	}
}

func (n *notifier) ledger(by observer) *ledger {
	if n.ledgers[by] == nil {
		n.ledgers[by] = &ledger{entries: map[subject]*entry{}}
	}
	return n.ledgers[by]
}

// refresh marks what stands for posting again, and forgets what has lapsed.
func (n *notifier) refresh() {
	began := time.Now()
	n.read(n.rooms.list())
	for by, l := range n.ledgers {
		if l.renew(began, n.timing.lifetime) {
			delete(n.ledgers, by)
		}
	}
}

// send posts what is out of step, and reports whether all of it got there.
func (n *notifier) send(ctx context.Context) bool {
	var due []*entry
	for _, l := range n.ledgers {
		due = l.appendDue(due)
	}
	left := len(due)
	defer func() { n.backlog.Store(int64(left)) }()
	for batch := range slices.Chunk(due, batchSize) {
		skew, err := n.post(ctx, batch)
		if err == nil && (n.client.skew-skew).Abs() > 2*time.Second {
			_, err = n.post(ctx, batch) // now that we know its clock
		}
		if err != nil && ctx.Err() != nil {
			n.warn(fmt.Sprintf("stopping with %s not posted to Alertmanager at %s", textio.Count(left, "alert"), n.client))
		} else if err != nil {
			n.failed(&n.postFailing, "cannot post alerts to Alertmanager at %s: %s; trying again until it works", err)
		}
		if err != nil {
			return false
		}
		for _, e := range batch {
			e.sent = true
		}
		left -= len(batch)
	}
	if n.postFailing && len(due) > 0 {
		n.postFailing = false
		n.warn(fmt.Sprintf("Alertmanager at %s is taking alerts again", n.client))
	}
	return true
}

func (n *notifier) post(ctx context.Context, batch []*entry) (skew time.Duration, err error) {
	skew = n.client.skew
	alerts := make([]postable, len(batch))
	for i, e := range batch {
		alerts[i] = e.render(skew, n.timing.lifetime)
	}
	return skew, n.client.post(ctx, alerts)
}

// sweep looks, once for each room, for alerts that an earlier process posted
// and that no longer stand.
func (n *notifier) sweep(ctx context.Context) {
	unswept := maps.Clone(n.ledgers)
	maps.DeleteFunc(unswept, func(_ observer, l *ledger) bool { return l.swept || !l.known })
	if len(unswept) == 0 {
		n.listFailing = false
		return
	}
	err := n.client.list(ctx, func(p postable) {
		if l := unswept[p.observer()]; l != nil {
			l.adopt(p, time.Now())
		}
	})
	switch {
	case err == nil:
		for _, l := range unswept {
			l.swept = true
		}
		n.listFailing = false
	case ctx.Err() == nil:
		n.failed(&n.listFailing, "cannot list the alerts in Alertmanager at %s: %s; check the URL and that it is running; trying again until it works", err)
	}
}

// failed counts a failure, and warns of the first in a row.
func (n *notifier) failed(failing *bool, format string, err error) {
	n.failures.Add(1)
	if !*failing {
		*failing = true
		n.warn(fmt.Sprintf(format, n.client, textio.Escape(err.Error())))
	}
}
