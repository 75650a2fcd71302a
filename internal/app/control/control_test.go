//go:build unix

package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/testing/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve starts a server in a directory whose path is too long for a socket.
func serve(t *testing.T, handle Handler) (string, *Server) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	lock, err := TryLock(dir, "run")
	check(t, err)
	t.Cleanup(lock.Release)
	check(t, os.WriteFile(filepath.Join(dir, socketName), nil, 0o600)) // as if left behind
	s, err := lock.Listen(handle)
	check(t, err)
	t.Cleanup(func() { s.Stop(0) })
	return dir, s
}

func TestCallCarriesEverything(t *testing.T) {
	dir, _ := serve(t, func(_ context.Context, args []string, stdio Stdio) int {
		data, err := io.ReadAll(stdio.In)
		_, _ = stdio.Out.Write(data)
		_, _ = fmt.Fprintf(stdio.Err, "%q %v", args, err)
		return 3
	})
	input := bytes.Repeat([]byte("0123456789\x00\xff"), maxChunk/4)
	var out, errs bytes.Buffer
	code, err := Call(t.Context(), dir, []string{"a b", "", "\xff"}, Stdio{In: bytes.NewReader(input), Out: &out, Err: &errs})
	if code != 3 || err != nil || !bytes.Equal(out.Bytes(), input) || errs.String() != `["a b" "" "\xff"] <nil>` {
		t.Errorf("code %d, error %v, %d bytes of %d, stderr %s", code, err, out.Len(), len(input), &errs)
	}
}

type closedPipe struct{}

func (closedPipe) Write([]byte) (int, error) {
	return 0, &os.PathError{Op: "write", Path: "stdout", Err: syscall.EPIPE}
}

func TestCommandSeesWriteErrorsAndLeavesInputAlone(t *testing.T) {
	dir, _ := serve(t, func(_ context.Context, _ []string, stdio Stdio) int {
		_, _ = io.ReadFull(stdio.In, make([]byte, 3))
		if _, err := stdio.Out.Write([]byte("x")); !errors.Is(err, syscall.EPIPE) {
			t.Errorf("the write gave %v", err)
		}
		return 0
	})
	input := strings.NewReader("for the next command")
	_, err := Call(t.Context(), dir, nil, Stdio{In: input, Out: closedPipe{}, Err: io.Discard})
	if check(t, err); input.Len() != len(" the next command") {
		t.Errorf("%d bytes are left", input.Len())
	}
}

func TestCancelledCommandHasLastWords(t *testing.T) {
	for _, want := range []error{ErrInterrupted, ErrStopping} {
		started := make(chan struct{})
		dir, s := serve(t, func(_ context.Context, _ []string, stdio Stdio) int {
			close(started)
			_, err := stdio.In.Read(make([]byte, 1))
			_, _ = fmt.Fprint(stdio.Err, err)
			return 2
		})
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			if <-started; errors.Is(want, ErrStopping) {
				s.Stop(0)
			}
			cancel()
		}()
		silent, _ := io.Pipe()
		var errs bytes.Buffer
		if code, err := Call(ctx, dir, nil, Stdio{In: silent, Out: io.Discard, Err: &errs}); code != 2 || err != nil || errs.String() != want.Error() {
			t.Errorf("code %d, error %v, stderr %q; want %q", code, err, &errs, want)
		}
		check(t, silent.Close())
	}
}

func TestStopLetsCommandsFinish(t *testing.T) {
	started, finish := make(chan struct{}), make(chan struct{})
	dir, s := serve(t, func(ctx context.Context, _ []string, _ Stdio) int {
		close(started)
		if <-finish; ctx.Err() != nil {
			return 2
		}
		return 0
	})
	go func() { <-started; s.Stop(time.Hour) }()
	go func() {
		for <-started; Answers(dir); {
			time.Sleep(time.Millisecond)
		}
		close(finish)
	}()
	if code, err := Call(t.Context(), dir, nil, Stdio{}); code != 0 || err != nil {
		t.Errorf("code %d, error %v", code, err)
	}
	if _, err := Call(t.Context(), dir, nil, Stdio{}); !errors.Is(err, ErrNoServer) {
		t.Errorf("after Stop: %v", err)
	}
}

// A caller tries again on ErrNoServer, so a command that may have begun must
// never give that.
func TestServerThatGoesAway(t *testing.T) {
	hello := frame{Kind: kindHello, Number: version}
	for _, c := range []struct {
		frames []frame
		want   string
	}{
		{nil, ErrNoServer.Error()},
		{[]frame{hello}, ErrNoServer.Error()},
		{[]frame{hello, {Kind: kindAccepted}}, "may have taken effect"},
		{[]frame{{Kind: kindHello, Number: version + 1}}, "another version"},
	} {
		dir := t.TempDir()
		var listener net.Listener
		check(t, withAddress(dir, func(address string) (err error) {
			listener, err = net.Listen("unix", address)
			return err
		}))
		go func() {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer func() { _ = conn.Close() }()
			l := newLink(conn, conn)
			for _, f := range c.frames {
				if _ = l.send(f); f.Kind == kindHello {
					_, _ = l.receive()
				}
			}
		}()
		if _, err := Call(t.Context(), dir, nil, Stdio{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("after %v: %v, want %q", c.frames, err, c.want)
		}
		check(t, listener.Close())
	}
}

func TestLockHasOneOwner(t *testing.T) {
	dir := t.TempDir()
	first, err := TryLock(dir, "compare")
	check(t, err)
	_, err = TryLock(dir, "log")
	if busy, ok := errors.AsType[*BusyError](err); !ok || busy.Holder != fmt.Sprintf("`samepage compare` (process %d)", os.Getpid()) {
		t.Errorf("a second owner: %v", err)
	}
	first.Release()
	second, err := TryLock(dir, "log")
	check(t, err)
	second.Release()
}

// Systems without /proc reach a long path this way.
func TestSymlinkReachesALongPath(t *testing.T) {
	dir, _ := serve(t, nil)
	var used string
	check(t, withSymlink(dir, func(address string) error {
		used = address
		conn, err := net.Dial("unix", address)
		if err != nil {
			return err
		}
		return conn.Close()
	}))
	if _, err := os.Lstat(filepath.Dir(used)); err == nil || !Answers(dir) {
		t.Errorf("the link is still there (%v), or the socket went with it", err)
	}
}
