// Samepage checks that a chat server shows every member of an encrypted room
// the same packets in the same order. docs/cli.md is its manual.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/app/control"
)

const (
	exitDone        = 0
	exitForked      = 1 // or invalid
	exitError       = 2
	exitUnconfirmed = 3
)

var exitMeanings = [...]string{exitDone: "consistent or done", exitForked: "forked or invalid", exitError: "usage or operating error", exitUnconfirmed: "unconfirmed"}

// stopWait bounds the winding down after a signal, whatever holds it up.
const stopWait = 30 * time.Second

func main() {
	signal.Ignore(syscall.SIGPIPE) // a closed pipe is then an error like another
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel(control.ErrInterrupted)
		// A terminal and a wrapper such as timeout(1) may each pass on the same signal.
		time.Sleep(time.Second)
		signal.Reset(os.Interrupt, syscall.SIGTERM)
		time.Sleep(stopWait)
		os.Exit(exitError)
	}()
	stdio := control.Stdio{In: &cancellable{ctx: ctx, r: os.Stdin}, Out: os.Stdout, Err: os.Stderr, Colour: wantsColour(os.Stdout)}
	os.Exit(execute(ctx, os.Args[1:], stdio, nil))
}

// execute runs a command line and returns its exit code. h is nil, unless the
// command has come to `run` through its socket.
func execute(ctx context.Context, args []string, stdio control.Stdio, h *host) int {
	con := newConsole(stdio)
	inv, err := parse(args, con)
	switch {
	case err != nil:
	case h != nil:
		err = inv.runIn(ctx, con, h)
	default:
		err = inv.dispatch(ctx, con)
	}
	return con.finish(err)
}

// exitStatus is an error that only sets the exit code: all has been said.
type exitStatus int

func (exitStatus) Error() string { return "the command has reported its result" }

// byVerdict ends a command that has printed a verdict.
func byVerdict(v chain.Verdict) error {
	switch v {
	case chain.Consistent:
		return nil
	case chain.Unconfirmed:
		return exitStatus(exitUnconfirmed)
	case chain.Forked, chain.Invalid:
		return exitStatus(exitForked)
	}
	return errors.New("no verdict was reached")
}

func exitCode(err error) int {
	switch {
	case errors.Is(err, samepage.ErrForked):
		return exitForked
	case errors.Is(err, samepage.ErrUnconfirmed):
		return exitUnconfirmed
	}
	return exitError
}

// tuneGC sets GOGC, unless the user has.
func tuneGC(percent int) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(percent)
	}
}
