// Package disk holds the file operations that differ between systems.
package disk

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// SyncDir puts a directory's entries on disk, after a file is made or renamed.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a directory
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return cmp.Or(d.Sync(), d.Close())
}

// ErrLocked is the error for a lock that another process holds.
var ErrLocked = errors.New("locked")

// Lock makes a file if need be, and holds it until Release or the end of the
// process. It does not wait.
func Lock(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if locked, err := tryLock(f); !locked {
		_ = f.Close() // nothing was written
		return nil, cmp.Or(err, ErrLocked)
	}
	return f, nil
}

// Release unlocks and closes a file. Closing alone is not enough while a mapping,
// or a child process that is just starting, still refers to it.
func Release(f *os.File) {
	unlock(f)
	_ = f.Close() // it holds nothing that must last
}

// Replace gives a file new contents, mode 0600. They appear whole and on disk,
// or not at all.
func Replace(path string, data []byte) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, filepath.Base(path)+".tmp*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }() // it is gone if all went well
	_, err = f.Write(data)
	if err := cmp.Or(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return cmp.Or(os.Rename(f.Name(), path), SyncDir(dir))
}
