package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

const (
	aliveEvery = time.Second
	// lastWords is how long a cancelled command has to say how far it got.
	lastWords = 2 * time.Second
)

// Server runs other processes' commands.
type Server struct {
	path     string
	listener *net.UnixListener
	handle   Handler
	calls    sync.WaitGroup

	commands context.Context // ends the commands
	cancel   context.CancelCauseFunc
	links    context.Context // closes their connections
	hangUp   context.CancelFunc
}

// Listen serves commands on the directory's socket. Owning the lock is what
// makes it safe to replace a socket that a killed process left.
func (l *Lock) Listen(handle Handler) (*Server, error) {
	s := &Server{path: filepath.Join(l.dir, socketName), handle: handle}
	// The directory's mode covers the moment before the socket has its own.
	err := os.Chmod(l.dir, 0o700)
	if err == nil {
		err = os.Remove(s.path)
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = withAddress(l.dir, func(address string) (err error) {
			s.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: address, Net: "unix"})
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make the socket %s (%w); keep the home on a local disk that you own", s.path, err)
	}
	s.listener.SetUnlinkOnClose(false) // its address may have been an alias
	if err := os.Chmod(s.path, 0o600); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	s.commands, s.cancel = context.WithCancelCause(context.Background())
	s.links, s.hangUp = context.WithCancel(context.Background())
	s.calls.Go(s.accept)
	return s, nil
}

// Stop takes no more commands, gives those under way the time to finish, and
// then cancels them with ErrStopping.
func (s *Server) Stop(grace time.Duration) {
	_ = os.Remove(s.path) // a stale socket is harmless
	_ = s.listener.Close()
	cancel := func() { s.cancel(ErrStopping) }
	defer time.AfterFunc(grace, cancel).Stop()
	defer time.AfterFunc(grace+lastWords, s.hangUp).Stop()
	s.calls.Wait()
	cancel()
	s.hangUp()
}

func (s *Server) accept() {
	for {
		switch conn, err := s.listener.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of file descriptors, until some command ends
			time.Sleep(50 * time.Millisecond)
		default:
			s.calls.Go(func() { s.serve(conn) })
		}
	}
}

func (s *Server) serve(conn net.Conn) {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(s.links, hangUp)()
	c := &call{link: newLink(conn, conn), gone: make(chan struct{})}
	if c.send(frame{Kind: kindHello, Number: version}) != nil {
		return
	}
	command, err := c.receive()
	if err != nil || command.Kind != kindCommand || s.commands.Err() != nil || c.send(frame{Kind: kindAccepted}) != nil {
		return
	}
	ctx, cancel := context.WithCancelCause(s.commands)
	defer cancel(nil)
	in, out, errs := c.stream(ctx, kindStdin), c.stream(s.links, kindStdout), c.stream(s.links, kindStderr)
	s.calls.Go(func() { c.listen(cancel) })
	s.calls.Go(c.stayAlive)
	_ = c.send(frame{Kind: kindExit, Number: s.handle(ctx, command.Args, Stdio{in, out, errs, command.Colour})}) // the client may be gone
}

// call is the server's side of one command.
type call struct {
	*link
	streams []*stream
	gone    chan struct{} // closed when the connection has ended
}

func (c *call) listen(cancel context.CancelCauseFunc) {
	defer close(c.gone)
	defer cancel(ErrInterrupted)
	for {
		f, err := c.receive()
		if err != nil {
			return
		}
		if f.Kind == kindCancel {
			cancel(ErrInterrupted)
		}
		for _, s := range c.streams {
			if s.kind == f.Kind && len(s.answer) == 0 {
				s.answer <- f
			}
		}
	}
}

func (c *call) stayAlive() {
	for {
		select {
		case <-c.gone:
			return
		case <-time.After(aliveEvery):
			_ = c.send(frame{Kind: kindAlive}) // listen notices a broken connection
		}
	}
}

// stream is one of the client's standard streams.
type stream struct {
	ctx    context.Context
	call   *call
	kind   kind
	mu     sync.Mutex // one question at a time
	answer chan frame
}

func (c *call) stream(ctx context.Context, k kind) *stream {
	s := &stream{ctx: ctx, call: c, kind: k, answer: make(chan frame, 1)}
	c.streams = append(c.streams, s)
	return s
}

func (s *stream) ask(f frame) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, context.Cause(s.ctx)
	}
	f.Kind = s.kind
	if err := s.call.send(f); err != nil {
		return nil, err
	}
	select {
	case f = <-s.answer:
		return f.Data, f.err()
	case <-s.call.gone:
		return nil, ErrInterrupted
	case <-s.ctx.Done():
		return nil, context.Cause(s.ctx)
	}
}

func (s *stream) Read(p []byte) (int, error) {
	data, err := s.ask(frame{Number: min(len(p), maxChunk)})
	return copy(p, data), err
}

func (s *stream) Write(p []byte) (written int, err error) {
	for chunk := range slices.Chunk(p, maxChunk) {
		if _, err := s.ask(frame{Data: chunk}); err != nil {
			return written, err
		}
		written += len(chunk)
	}
	return written, nil
}
