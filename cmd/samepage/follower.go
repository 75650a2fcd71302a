package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/control"
)

// follower shows a room in the user's own process, for as long as the user likes.
// The room is wherever the home's owner is: in `run`, in another follower, or
// here. When the owner changes, the follower goes on from the last event it got.
type follower struct {
	globals
	command  string   // the name under which it owns the home
	warnings *console // for those about logins, while it does
	feed     feedCommand
	show     func(update) error
}

// follow calls show until that fails, or the room does, or ctx ends.
func (f *follower) follow(ctx context.Context) error {
	home, err := findHome(f.Home)
	if err == nil {
		_, err = home.stored() // so that a mistyped --home leaves nothing behind
	}
	for f.feed.Selector = f.Room; err == nil; {
		if err = f.followOwner(ctx, home); err == nil {
			select {
			case <-time.After(handOverWait):
			case <-ctx.Done():
			}
		}
		err = cmp.Or(context.Cause(ctx), err)
	}
	return err
}

// followOwner returns nil when the home or the room changes hands.
func (f *follower) followOwner(ctx context.Context, home home) error {
	errMoved := errors.New("moved")
	lock, err := home.own(ctx, f.command, func() error { return cmp.Or(f.read(ctx, home), errMoved) })
	if errors.Is(err, errMoved) {
		return nil
	}
	if err != nil {
		return err
	}
	leave, err := serveAsGuest(home, lock, f.warnings)
	if err != nil {
		return err
	}
	defer leave()
	if err := f.read(ctx, home); !errors.Is(err, control.ErrNoServer) {
		return err
	}
	return nil
}

// read shows one feed, to its end.
func (f *follower) read(ctx context.Context, home home) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var lines []byte
	fed := false
	updates := writerFunc(func(p []byte) {
		for lines = append(lines, p...); ctx.Err() == nil; fed = true {
			line, rest, whole := bytes.Cut(lines, []byte("\n"))
			if !whole {
				return
			}
			if err := f.take(line); err != nil {
				stop(err)
			}
			lines = rest
		}
	})
	var complaint strings.Builder
	code, err := control.Call(ctx, home.runDir(), f.feed.args(), control.Stdio{Out: updates, Err: &complaint})
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil && fed, errors.Is(err, control.ErrEnded): // the owner was killed
		return nil
	case err != nil || code == exitDone:
		return err
	case strings.Contains(complaint.String(), "unexpected argument feed"):
		return errors.New("`samepage run` is of an older version than this command; restart it")
	}
	return failure{code, complaint.String()}
}

func (f *follower) take(line []byte) error {
	var u update
	if err := json.Unmarshal(line, &u); err != nil {
		return fmt.Errorf("cannot read what `samepage run` tells (%w); if it is of another version, restart it", err)
	}
	switch {
	case u.State != nil: // from here on, a new room in the home cannot confuse us
		f.feed.Selector = u.State.Status.Room.String()
	case u.Receipts == nil && (f.feed.After == nil || u.After > *f.feed.After):
		f.feed.After = &u.After
	}
	return f.show(u)
}

func (c *feedCommand) args() []string {
	args := []string{"feed", "--selector=" + c.Selector, fmt.Sprint("--last=", c.Last), fmt.Sprint("--receipts=", c.Receipts)}
	if c.After != nil {
		args = append(args, fmt.Sprint("--after=", *c.After))
	}
	return args
}

// writerFunc is a writer that cannot fail.
type writerFunc func([]byte)

func (write writerFunc) Write(p []byte) (int, error) {
	write(p)
	return len(p), nil
}

// failure is the error of a command that this one has run.
type failure struct {
	code   int
	stderr string
}

func (f failure) Error() string {
	lines := strings.Split(strings.TrimSpace(f.stderr), "\n")
	return strings.TrimPrefix(lines[len(lines)-1], "samepage: ")
}

// Is keeps the exit code of a fork.
func (f failure) Is(target error) bool { return f.code == exitForked && target == samepage.ErrForked }

// unlessInterrupted ends a command for which an interrupt is the usual end.
func unlessInterrupted(err error) error {
	if errors.Is(err, control.ErrInterrupted) {
		return nil
	}
	return err
}

// troubles warns on stderr of what goes wrong in a room, once for each thing.
type troubles struct {
	con    *console
	status samepage.Status
	told   map[string]bool
}

func (t *troubles) notice(s *roomState) {
	now := map[string]bool{}
	warn := func(key, text string) {
		now[key] = true
		if !t.told[key] {
			t.con.warnf("%s", text)
		}
	}
	if resumed(t.status, s.Status) {
		t.con.warnf("%s", pauseIsOver)
	}
	if s.Trouble != "" {
		warn("", "disconnected, and trying again: "+s.Trouble)
	}
	for _, a := range s.Status.Alerts {
		warn(string(a.Type)+" "+a.Member, fmt.Sprintf("ALERT %s: %s", a.Type, describeAlert(a, s.Status.Observer)))
	}
	for _, w := range s.Status.Waiting {
		line := fmt.Sprintf("<%s> %s", w.Sender, waitingText(w))
		warn(fmt.Sprint(w.Time.UnixNano(), line), describeWaiting(s.Status, w)+": "+line)
	}
	t.status, t.told = s.Status, now
}
