package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime/debug"
	"strings"
	"syscall"

	bolterrors "go.etcd.io/bbolt/errors"
)

// The errors that callers tell apart.
var (
	// ErrInUse: another process has the file open.
	ErrInUse = errors.New("in use by another process")
	// ErrDamaged: the file is cut short or corrupt. It has been left as it was.
	ErrDamaged = errors.New("damaged")
)

// damaged is the error for contents that make no sense. A failing disk or mount
// shows in a mapped file in the same ways as damage, so the file is first read
// through by calls that can report an error.
func (s *Store) damaged(cause string) error {
	f, err := os.Open(s.path)
	if err == nil {
		_, err = io.Copy(io.Discard, f)
		_ = f.Close() // nothing was written
	}
	if err != nil {
		return s.unreadable(err)
	}
	return fmt.Errorf("store %s is %w (%s); it is untouched: keep it, have this member removed, and join again from a new invite", s.path, ErrDamaged, cause)
}

// unreadable is the error for a fault of the system, which says nothing about
// the file's contents.
func (s *Store) unreadable(err error) error {
	return fmt.Errorf("cannot read store %s: %w; it is untouched: %s", s.path, err, remedy(err))
}

// openError sorts bbolt's errors. Only those that speak of the contents are damage.
func (s *Store) openError(err error) error {
	switch {
	case err == nil, errors.Is(err, ErrDamaged):
		return err
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("store %s is %w; stop that process, or wait for it", s.path, ErrInUse)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch),
		strings.HasPrefix(err.Error(), "file size too small"):
		return s.damaged(err.Error())
	}
	return s.unreadable(err)
}

// remedy is the next step after an error of the system.
func remedy(err error) string {
	// bbolt passes some errors on as text alone.
	is := func(errno syscall.Errno) bool { return strings.Contains(err.Error(), errno.Error()) }
	switch {
	case is(syscall.ENOLCK), is(syscall.ENODEV), errors.Is(err, errors.ErrUnsupported):
		return "its file system must be able to lock and map files, so move it to a local disk, or turn locking on"
	case is(syscall.ENOMEM), is(syscall.EAGAIN), errors.Is(err, bolterrors.ErrInvalidMapping):
		return "free some memory or raise the limit on address space (ulimit -v), then start again"
	case is(syscall.EMFILE), is(syscall.ENFILE):
		return "raise the limit on open files (ulimit -n), then try again"
	case is(syscall.EROFS), errors.Is(err, fs.ErrPermission):
		return "let this user read and write it, then try again"
	case is(syscall.EISDIR), is(syscall.ENOTDIR), errors.Is(err, fs.ErrNotExist):
		return "check the path"
	}
	return "free some space or mend the disk, then try again"
}

// guard runs fn, and turns a panic or a fault in the mapped file into an error.
func (s *Store) guard(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = s.damaged(fmt.Sprintf("%.80q", fmt.Sprint(p)))
		}
	}()
	return fn()
}
