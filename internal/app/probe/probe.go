// Package probe tries a server out. It runs real members in a fresh room, and
// reports whether they found that they were all shown the same history.
//
// The script is the same whatever the fault, and the verdict comes from the
// members and their transcripts alone. A Canary does the like for as long as it runs.
package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/transport"
)

const (
	// The script asks for each ack that it waits for, so the room's own timers
	// can be slow. Quick ones would flood a rate-limited server with resends.
	grace   = 4 * time.Second
	timeout = 2 * time.Minute

	// patience is how long the room may stand still before the probe gives up.
	patience = time.Minute
	// removeWait bounds the deleting of the room, which takes a login of its own.
	removeWait = 45 * time.Second
	// victim is the index of the member that a fault acts on.
	victim = 1
)

// run is one probe.
type run struct {
	Config
	crew
	texts    []string
	dial     func(url string) (dial.Transport, error)
	patience func() time.Duration // nil for the usual
	began    time.Time
	result   Result

	sent    atomic.Int64 // messages echoed so far
	shownAt time.Time    // the last line of progress
}

// Run probes a server. A fork is a Result, and no error. When it returns, it has
// deleted its files and its room, even if ctx was cancelled.
func Run(ctx context.Context, cfg Config) (*Result, error) {
	return (&run{Config: cfg, dial: dialer(cfg.Warn)}).probe(ctx)
}

func (r *run) probe(ctx context.Context) (result *Result, err error) {
	if err = r.check(); err != nil {
		return nil, err
	}
	if r.texts, err = r.Config.texts(ctx); err != nil {
		return nil, err
	}
	if r.OutDir != "" {
		if err = prepareOut(r.OutDir); err != nil {
			return nil, err
		}
	}
	r.began, r.shownAt = time.Now(), time.Now()
	r.Members, r.Order = cmp.Or(r.Members, DefaultMembers), cmp.Or(r.Order, samepage.OrderAll)
	r.result = Result{Members: r.Members, Order: r.Order, Server: r.URL, Fault: r.Fault, Steps: []string{}}
	if r.patience == nil {
		wait := patience
		for _, text := range r.texts {
			// A stock XMPP server carries little more than a kilobyte a second.
			wait = max(wait, time.Duration(len(text))*time.Millisecond)
		}
		r.patience = func() time.Duration { return wait }
	}
	if r.Fault != "" {
		r.fault, r.result.Victim = fault.New(fault.Kind(r.Fault), r.Order), memberName(victim)
	}

	if r.dir, err = os.MkdirTemp("", "samepage-probe-"); err != nil {
		return nil, fmt.Errorf("cannot make a temporary directory (%w); set TMPDIR to one that you can write to", err)
	}
	defer func() { r.leftBehind(&err, "the directory "+r.dir, os.RemoveAll(r.dir)) }()
	if r.URL == "" {
		server, err := embedded.Start(embedded.Config{DataDir: filepath.Join(r.dir, "server")})
		if err != nil {
			return nil, err
		}
		defer server.Close()
		r.URL = server.URL()
	} else {
		defer func() {
			r.leftBehind(&err, "the room "+string(r.line.created())+" on the server", removeRoom(ctx, r.dial, r.URL, r.line.created()))
		}()
	}
	r.url, r.size, r.policy = r.URL, r.Members, samepage.Policy{Order: r.Order, Grace: grace, Timeout: timeout}
	r.connect = func(int) (transport.Transport, error) { return r.dial(r.URL) }
	defer r.close()

	if err = r.judge(ctx, r.play(ctx)); ctx.Err() != nil {
		err = fmt.Errorf("the probe was stopped before its verdict: %w", context.Cause(ctx))
	}
	if err != nil {
		return nil, err
	}
	r.result.Seconds = time.Since(r.began).Round(time.Millisecond).Seconds()
	return &r.result, nil
}

// dialer returns a way to dial that does not repeat a warning for every connection.
func dialer(warn func(string)) func(string) (dial.Transport, error) {
	const remembered = 32
	var mu sync.Mutex
	var said []string
	once := func(line string) {
		mu.Lock()
		defer mu.Unlock()
		if warn != nil && !slices.Contains(said, line) {
			said = append(said[max(len(said)-remembered, 0):], line)
			warn(line)
		}
	}
	return func(url string) (dial.Transport, error) {
		server, err := new(dial.Home).Dial(url, dial.Named, once)
		if err != nil {
			return nil, err
		}
		return server, nil
	}
}

// removeRoom deletes a room from its server, even if ctx has ended.
func removeRoom(ctx context.Context, dial func(string) (dial.Transport, error), url string, room transport.Room) error {
	if room == "" {
		return nil
	}
	server, err := dial(url)
	if err != nil {
		return err
	}
	defer func() { _ = server.Close() }()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), removeWait)
	defer cancel()
	if err := server.Remove(ctx, room); !errors.Is(err, transport.ErrNoRoom) {
		return err
	}
	return nil
}

// leftBehind reports what could not be deleted, without losing the verdict.
func (r *run) leftBehind(outcome *error, what string, err error) {
	switch {
	case err == nil:
	case *outcome != nil:
		*outcome = fmt.Errorf("%w (and %s is left to delete)", *outcome, what)
	default:
		r.result.Warnings = append(r.result.Warnings, fmt.Sprintf("%s is left to delete: %v", what, err))
	}
}
