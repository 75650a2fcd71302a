package link

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// The pause after a rejected login doubles from the first to the last. Servers
// ban an address for repeated failures, and ejabberd forgets them after an hour.
const (
	firstPause = time.Minute
	lastPause  = 64 * time.Minute
)

// Connection is a logged-in connection to a server.
type Connection interface {
	// Alive reports whether it can still be used.
	Alive() bool
	// Close ends it, and everything that uses it.
	Close()
}

// Shared is the one connection that all of a transport's rooms use. It is made
// when first needed, and again when needed after it has failed.
type Shared[C Connection] struct {
	server string
	login  func(context.Context) (C, error)
	files  []string

	life context.Context
	stop context.CancelFunc

	mu     sync.Mutex
	latest *attempt[C]
}

// attempt is one try at logging in, shared by all who wait for it.
type attempt[C Connection] struct {
	done chan struct{}
	conn C
	err  error

	files stamp         // the state of the files that it logged in with
	pause time.Duration // the length of the last pause since a login worked
	retry time.Time     // when the pause ends, if it was rejected
}

// NewShared returns a Shared that connects by calling login, whose context ends
// at Close. server names it in errors, as "the NATS server at URL". files are
// those that login reads, if any: a change to one ends a pause.
func NewShared[C Connection](server string, login func(context.Context) (C, error), files ...string) *Shared[C] {
	s := &Shared[C]{server: server, login: login, files: files}
	s.life, s.stop = context.WithCancel(context.Background())
	return s
}

// Rejected marks the error of a login whose credentials the server turned down.
// For minutes afterwards, Get repeats the error and leaves the server alone.
func Rejected(err error) error { return rejection{err} }

type rejection struct{ error }

func (r rejection) Unwrap() error { return r.error }

// Get returns the connection. If ctx ends first, the login goes on for the
// next caller. After Close, the error wraps net.ErrClosed.
func (s *Shared[C]) Get(ctx context.Context) (conn C, err error) {
	a := s.current()
	if a != nil {
		select {
		case <-a.done:
			conn, err = a.conn, a.err
		case <-ctx.Done():
			err = fmt.Errorf("connecting to %s: %w", s.server, ctx.Err())
		}
	}
	if s.life.Err() != nil {
		err = fmt.Errorf("%s: %w", s.server, net.ErrClosed)
	}
	return conn, err
}

// current returns the attempt that stands, starting one if need be, or nil
// after Close.
func (s *Shared[C]) current() *attempt[C] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.life.Err() != nil {
		return nil
	}
	if s.latest != nil && s.stands(s.latest) {
		return s.latest
	}
	a := &attempt[C]{done: make(chan struct{})}
	if s.latest != nil {
		a.pause = s.latest.pause
	}
	s.latest = a
	go s.try(a)
	return a
}

func (s *Shared[C]) stands(a *attempt[C]) bool {
	select {
	case <-a.done:
	default:
		return true
	}
	if a.err == nil {
		return a.conn.Alive()
	}
	return time.Now().Before(a.retry) && a.files == stampOf(s.files)
}

func (s *Shared[C]) try(a *attempt[C]) {
	defer close(a.done)
	a.files = stampOf(s.files)
	a.conn, a.err = s.login(s.life)
	if a.err == nil {
		a.pause = 0
	}
	if _, rejected := errors.AsType[rejection](a.err); rejected {
		a.pause = min(max(2*a.pause, firstPause), lastPause)
		a.retry = time.Now().Add(a.pause)
	}
}

// Close closes the connection, and cuts a login short.
func (s *Shared[C]) Close() {
	s.stop()
	s.mu.Lock()
	a := s.latest
	s.latest = nil
	s.mu.Unlock()
	if a == nil {
		return
	}
	<-a.done
	if a.err == nil {
		a.conn.Close()
	}
}
