package control

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/samepage-go/samepage/internal/disk"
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
	f, err := disk.Lock(path)
	if errors.Is(err, disk.ErrLocked) {
		holder, _ := os.ReadFile(path)
		err = &BusyError{strings.TrimSpace(string(holder))}
	}
	if err != nil {
		return nil, err
	}
	// The note only helps others to wait, so a full disk is no failure here.
	_, _ = fmt.Fprintf(f, "%-63s\n", fmt.Sprintf("`samepage %s` (process %d)", command, os.Getpid()))
	return &Lock{dir, f}, nil
}

// Release gives the directory up.
func (l *Lock) Release() { disk.Release(l.file) }
