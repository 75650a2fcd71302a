package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/samepage-go/samepage/internal/app/control"
	"github.com/samepage-go/samepage/internal/textio"
)

// console is a command's streams. Results are buffered, and the first error in
// writing them sticks, so commands print freely and finish reports it.
type console struct {
	control.Stdio
	out    *bufio.Writer
	warnMu sync.Mutex
}

func newConsole(stdio control.Stdio) *console {
	return &console{Stdio: stdio, out: bufio.NewWriterSize(stdio.Out, 64<<10)}
}

func (c *console) printf(format string, args ...any) { _, _ = fmt.Fprintf(c.out, format, args...) }

// broken reports whether further output would be in vain.
func (c *console) broken() bool {
	_, err := c.out.Write(nil)
	return err != nil
}

// warnf writes one line to stderr. Any goroutine may call it.
func (c *console) warnf(format string, args ...any) {
	c.warnMu.Lock()
	defer c.warnMu.Unlock()
	_, _ = fmt.Fprintf(c.Err, "samepage: %s\n", textio.Escape(fmt.Sprintf(format, args...)))
}

// oneLine words an error for the user, and undoes the line breaks of errors.Join.
func oneLine(err error) string { return advise(strings.ReplaceAll(err.Error(), "\n", "; ")) }

// finish flushes, reports err, and returns the exit code. A reader that has
// closed its pipe has had all it wants, which is no failure.
func (c *console) finish(err error) int {
	status := exitStatus(exitDone)
	writeErr := c.out.Flush()
	if errors.As(err, &status) || writeErr != nil && errors.Is(err, writeErr) {
		err = nil
	}
	if err == nil && writeErr != nil && !errors.Is(writeErr, syscall.EPIPE) {
		err = fmt.Errorf("cannot write the output (%w); make room, or send it elsewhere", writeErr)
	}
	if err != nil {
		c.warnf("%s", oneLine(err))
		return exitCode(err)
	}
	return int(status)
}

// writeJSON writes value as one line. It also escapes the controls that JSON
// allows raw and a terminal would obey.
func writeJSON[T any](w *bufio.Writer, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	for {
		at := bytes.IndexFunc(data, func(r rune) bool { return r >= 0x7f && unicode.In(r, unicode.Cc, unicode.Bidi_Control) })
		if at < 0 {
			break
		}
		r, size := utf8.DecodeRune(data[at:])
		_, _ = fmt.Fprintf(w, `%s\u%04x`, data[:at], r)
		data = data[at+size:]
	}
	_, _ = w.Write(append(data, '\n')) // the error sticks
	return nil
}

// cancellable is a reader whose reads end with its context. Only the process's
// end releases a read that was under way.
type cancellable struct {
	ctx    context.Context
	r      io.Reader
	buffer []byte // an abandoned read must not write to the caller's
}

func (c *cancellable) Read(p []byte) (int, error) {
	if c.ctx.Err() != nil {
		return 0, context.Cause(c.ctx)
	}
	if len(c.buffer) < len(p) {
		c.buffer = make([]byte, len(p))
	}
	var n int
	buffer, done := c.buffer[:len(p)], make(chan error, 1)
	go func() {
		var err error
		n, err = c.r.Read(buffer)
		done <- err
	}()
	select {
	case err := <-done:
		return copy(p, buffer[:n]), err
	case <-c.ctx.Done():
		return 0, context.Cause(c.ctx)
	}
}

// names lists other people's names for a terminal. One that could pass for two,
// or for what follows the list, is quoted.
func names(list []string) string {
	shown := make([]string, len(list))
	for i, name := range list {
		shown[i] = textio.Escape(name)
		if strings.ContainsAny(name, ",;") {
			shown[i] = strconv.Quote(name)
		}
	}
	return strings.Join(shown, ", ")
}

func age(since time.Time) time.Duration { return max(time.Since(since), 0).Round(time.Second) }

func clock(t time.Time) string { return t.Local().Format(time.DateTime) }
