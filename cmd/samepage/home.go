package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/samepage-go/samepage/internal/app/control"
)

// turnWait is how long a command waits for any one that is ahead of it.
const turnWait = 15 * time.Second

// home is the directory of one user's rooms.
type home string

func findHome(flag string) (home, error) {
	if flag == "" {
		config, err := os.UserConfigDir()
		if err != nil {
			return "", fmt.Errorf("cannot find a default home (%w); give one with --home DIR", err)
		}
		flag = filepath.Join(config, "samepage")
	}
	dir, err := filepath.Abs(flag)
	return home(dir), err
}

func (h home) roomsDir() string { return filepath.Join(string(h), "rooms") }
func (h home) runDir() string   { return filepath.Join(string(h), "run") }

func (h home) unusable(err error) error {
	return fmt.Errorf("cannot use the home %s (%w); give a directory that you can write to with --home DIR", h, err)
}

// own waits for its turn as the home's owner. While there is another, it calls
// meanwhile, and gives up with any error of that but control.ErrNoServer.
func (h home) own(ctx context.Context, command string, meanwhile func() error) (*control.Lock, error) {
	var holder string
	for since := time.Now(); ctx.Err() == nil; time.Sleep(5*time.Millisecond + rand.N(20*time.Millisecond)) {
		lock, err := control.TryLock(h.runDir(), command)
		busy, ok := errors.AsType[*control.BusyError](err)
		switch {
		case err == nil:
			return lock, nil
		case !ok:
			return nil, h.unusable(err)
		}
		if err := meanwhile(); !errors.Is(err, control.ErrNoServer) {
			return nil, err
		}
		if busy.Holder != holder {
			holder, since = busy.Holder, time.Now()
		}
		if time.Since(since) > turnWait {
			return nil, fmt.Errorf("the home %s has been in use by %s for %s; wait for that, or stop it (commands work side by side while `samepage run` is up)",
				h, cmp.Or(holder, "another process"), turnWait)
		}
	}
	return nil, context.Cause(ctx)
}
