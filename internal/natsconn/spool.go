package natsconn

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

const (
	// hitch is the longest that a write holds its caller up.
	hitch = 20 * time.Millisecond
	// maxBacklog is the unsent bytes above which a write does wait.
	maxBacklog = 64 << 20
)

// spool is a connection that finishes slow writes in the background. The client
// library writes under its one lock, so on a slow uplink a large message would
// stop every room from reading, and from closing, for minutes.
type spool struct {
	net.Conn

	mu      sync.Mutex
	backlog []byte
	drained chan struct{} // not nil while there is a backlog
}

// Write must not be called concurrently. It leaves a failure for Read to report,
// after what the server sent before it hung up, which says why.
func (s *spool) Write(p []byte) (int, error) {
	s.mu.Lock()
	if drained := s.drained; drained != nil {
		s.backlog = append(s.backlog, p...)
		full := len(s.backlog) > maxBacklog
		s.mu.Unlock()
		if full {
			<-drained
		}
		return len(p), nil
	}
	defer s.mu.Unlock()
	_ = s.Conn.SetWriteDeadline(time.Now().Add(hitch)) // If it is closed, writing will tell.
	n, err := s.Conn.Write(p)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return len(p), nil
	}
	s.backlog, s.drained = append(s.backlog, p[n:]...), make(chan struct{})
	go s.drain()
	return len(p), nil
}

func (s *spool) drain() {
	_ = s.Conn.SetWriteDeadline(time.Time{})
	for next := s.take(); next != nil; next = s.take() {
		_, _ = s.Conn.Write(next)
	}
}

// take returns the backlog, or nil after giving the connection back to Write.
func (s *spool) take() (next []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if next, s.backlog = s.backlog, nil; next == nil {
		close(s.drained)
		s.drained = nil
	}
	return next
}

// The connection beneath keeps its own limit, so others' deadlines are ignored.
func (*spool) SetDeadline(time.Time) error      { return nil }
func (*spool) SetWriteDeadline(time.Time) error { return nil }
