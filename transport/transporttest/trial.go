package transporttest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
	"time"

	"github.com/samepage-go/samepage/transport"
)

var errSkipped = errors.New("skipped")

// trial is one run of one case. It stands in for a testing.T, and keeps only the
// first failure, of which any later ones are likely to be the result.
type trial struct {
	server Server
	ctx    context.Context
	gaps   bool // the case makes entries expire, so streams may report gaps

	mu       sync.Mutex
	failure  error
	cleanups []func()
}

func (c testCase) try(server Server) error {
	if server.Dial == nil {
		return errors.New("Server.Dial is nil: give a function that returns the transport")
	}
	ctx, cancel := context.WithCancel(context.Background())
	t := &trial{server: server, ctx: ctx}
	var wg sync.WaitGroup
	wg.Go(func() { c.run(t) })
	wg.Wait()
	cancel()
	for i := len(t.cleanups) - 1; i >= 0; i-- {
		t.cleanups[i]()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failure
}

func (t *trial) Helper()                  {}
func (t *trial) Context() context.Context { return t.ctx }
func (t *trial) Patience() time.Duration  { return cmp.Or(t.server.Timeout, 30*time.Second) }

func (t *trial) Cleanup(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cleanups = append(t.cleanups, f)
}

func (t *trial) Failed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failure != nil
}

// fail notes a failure, and returns it.
func (t *trial) fail(err error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failure = cmp.Or(t.failure, err)
	return err
}

func (t *trial) Errorf(format string, args ...any) { _ = t.fail(fmt.Errorf(format, args...)) }

func (t *trial) Fatalf(format string, args ...any) {
	t.Errorf(format, args...)
	runtime.Goexit()
}

func (t *trial) must(doing string, err error) {
	if err != nil {
		t.Fatalf("%s: %v", doing, err)
	}
}

// need skips the case if the server or its transport lacks something.
func (t *trial) need(has bool, what string) {
	if !has {
		_ = t.fail(fmt.Errorf("%w: it needs %s", errSkipped, what))
		runtime.Goexit()
	}
}

// during says, in a failure within steps, what was being done.
func (t *trial) during(doing string, steps func()) {
	failed := t.Failed()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if !failed && t.failure != nil {
			t.failure = fmt.Errorf("%s: %w", doing, t.failure)
		}
	}()
	steps()
}

// dial returns a new client for the length of the case.
func (t *trial) dial() *client {
	tr, err := t.server.Dial()
	t.must("Server.Dial", err)
	c := &client{trial: t, inner: tr, close: func() {}}
	if closer, ok := tr.(io.Closer); ok {
		c.close = sync.OnceFunc(func() { _ = closer.Close() })
	}
	t.Cleanup(c.close)
	return c
}

// remover returns the transport if it can delete rooms, and else skips the case.
func (c *client) remover() transport.Remover {
	remover, ok := c.inner.(transport.Remover)
	c.trial.need(ok, "a transport.Remover")
	return remover
}
