package control

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const lockName = "lock"

// BusyError says that another process owns the directory.
type BusyError struct {
	// Holder describes that process, and differs from one owner to the next. It is
	// empty if the owner could not write it.
	Holder string
}

func (e *BusyError) Error() string { return "in use by " + e.Holder }

// Lock is the ownership of a directory. It ends with the process at the latest.
type Lock struct {
	dir  string
	file *os.File
}

// TryLock makes dir, for this user alone, and takes ownership of it in the name
// of a command. It does not wait: if there is an owner, the error is a *BusyError.
func TryLock(dir, command string) (*Lock, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, lockName)
	f, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	locked, err := tryLock(f)
	if !locked {
		if err == nil {
			holder, _ := os.ReadFile(path)
			err = &BusyError{strings.TrimSpace(string(holder))}
		}
		return nil, errors.Join(err, f.Close())
	}
	// The note only helps others to wait, so a full disk is no failure here.
	_, _ = fmt.Fprintf(f, "%-63s\n", fmt.Sprintf("`samepage %s` (process %d)", command, os.Getpid()))
	return &Lock{dir, f}, nil
}

// Release gives the directory up.
func (l *Lock) Release() { _ = l.file.Close() }
