package control

import (
	"context"
	"errors"
	"net"
	"os"
	"time"
)

// Patience is counted in short waits, so that time for which the client itself
// was suspended counts as only one of them.
const (
	silenceStep  = 250 * time.Millisecond
	greetingWait = 4  // steps
	silenceWait  = 80 // steps
)

// ErrNoServer says that nobody took the command, so it has had no effect.
var ErrNoServer = errors.New("no `samepage run` answers")

// ErrEnded says that the server took the command, and went away before it was done.
var ErrEnded = errors.New("`samepage run` ended during the command, which may have taken effect; check `samepage log` or `samepage status` before trying again")

// patientReader fails once its connection has been silent for so many steps.
type patientReader struct {
	conn  net.Conn
	steps int
}

func (r *patientReader) Read(p []byte) (n int, err error) {
	for range r.steps {
		_ = r.conn.SetReadDeadline(time.Now().Add(silenceStep)) // Read reports a closed connection
		if n, err = r.conn.Read(p); !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return n, err
}

// connect returns once a server has greeted us.
func connect(dir string) (conn net.Conn, l *link, serverVersion int, err error) {
	err = withAddress(dir, func(address string) error {
		conn, err = net.DialTimeout("unix", address, greetingWait*silenceStep)
		return err
	})
	if err != nil {
		return nil, nil, 0, ErrNoServer
	}
	reader := &patientReader{conn, greetingWait}
	l = newLink(reader, conn)
	hello, err := l.receive()
	if err != nil || hello.Kind != kindHello {
		_ = conn.Close()
		return nil, nil, 0, ErrNoServer
	}
	reader.steps = silenceWait
	return conn, l, hello.Number, nil
}

// Answers reports whether a server takes commands for dir.
func Answers(dir string) bool {
	conn, _, _, err := connect(dir)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

// Call runs a command in dir's server and returns its exit code. If ctx ends,
// the command is cancelled, and Call still waits for its last words. A read of
// stdio.In may outlast the call.
func Call(ctx context.Context, dir string, args []string, stdio Stdio) (int, error) {
	conn, l, serverVersion, err := connect(dir)
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	if serverVersion != version {
		return 0, errors.New("`samepage run` is of another version than this command; restart it")
	}
	if l.send(frame{Kind: kindCommand, Args: args, Colour: stdio.Colour}) != nil {
		return 0, ErrNoServer
	}
	// A failed send shows as a failed receive, so none is checked from here on.
	defer context.AfterFunc(ctx, func() { _ = l.send(frame{Kind: kindCancel}) })()
	var input []byte
	for accepted := false; ; accepted = true {
		f, err := l.receive()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return 0, errors.New("`samepage run` has stopped answering, and the command may yet take effect; resume or restart it, then check `samepage log`")
		case err != nil && !accepted:
			return 0, ErrNoServer
		case err != nil:
			return 0, ErrEnded
		}
		switch f.Kind {
		case kindExit:
			return f.Number, nil
		case kindStdout:
			_, err := stdio.Out.Write(f.Data)
			_ = l.send(frame{Kind: f.Kind, Error: errorText(err)})
		case kindStderr:
			_, err := stdio.Err.Write(f.Data)
			_ = l.send(frame{Kind: f.Kind, Error: errorText(err)})
		case kindStdin:
			if input == nil {
				input = make([]byte, maxChunk)
			}
			go func() {
				n, err := stdio.In.Read(input[:min(max(f.Number, 0), maxChunk)])
				_ = l.send(frame{Kind: f.Kind, Data: input[:n], Error: errorText(err)})
			}()
		}
	}
}
