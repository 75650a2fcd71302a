// Package control decides which process owns a home, and lets other commands
// run inside that process through a private Unix socket.
//
// A conversation is a gob stream of frames. The server greets, the client sends
// its arguments, and the server accepts before it does anything, so a client
// that was not accepted may safely try again. From then on the server asks for
// reads and writes, and the client answers each: a command reads no more input
// than it wants, and sees its own write errors, as it would in its own process.
package control

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"sync"
	"syscall"
)

const (
	version = 1
	// maxChunk is the most data that one frame carries.
	maxChunk = 1 << 20
)

// Stdio is a command's standard streams.
type Stdio struct {
	In       io.Reader
	Out, Err io.Writer
	Colour   bool // Out is a terminal that wants colour
}

// Handler runs one command and returns its exit code.
type Handler func(ctx context.Context, args []string, stdio Stdio) int

// Why a command's context ends, as its cause.
var (
	ErrInterrupted = errors.New("interrupted")
	ErrStopping    = errors.New("`samepage run` stopped during this command")
)

type kind uint8

const (
	kindHello kind = iota + 1 // Number is the version
	kindCommand
	kindAccepted
	kindAlive
	kindStdin // from the server, Number is the most bytes wanted
	kindStdout
	kindStderr
	kindCancel
	kindExit // Number is the exit code
)

type frame struct {
	Kind   kind
	Number int
	Args   []string
	Colour bool
	Data   []byte
	Error  string
}

func errorText(err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, syscall.EPIPE):
		return syscall.EPIPE.Error()
	}
	return err.Error()
}

// err undoes errorText, for the errors that commands test for.
func (f frame) err() error {
	switch f.Error {
	case "":
		return nil
	case io.EOF.Error():
		return io.EOF
	case syscall.EPIPE.Error():
		return syscall.EPIPE
	}
	return errors.New(f.Error)
}

// link carries frames. Any goroutine may send, and one may receive.
type link struct {
	mu  sync.Mutex
	out *gob.Encoder
	in  *gob.Decoder
}

func newLink(r io.Reader, w io.Writer) *link {
	return &link{out: gob.NewEncoder(w), in: gob.NewDecoder(r)}
}

func (l *link) send(f frame) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.out.Encode(f)
}

func (l *link) receive() (f frame, err error) {
	err = l.in.Decode(&f)
	return f, err
}
