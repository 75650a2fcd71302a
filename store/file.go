package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/samepage-go/samepage/internal/disk"
)

const (
	formatVersion       = 1
	formatTable   Table = 0
	// lockWait covers a process that is just closing the file.
	lockWait = 200 * time.Millisecond
)

var formatKey = []byte("samepage store")

// Create makes a new file, mode 0600, that holds the first writes. The file
// appears whole or not at all, and never replaces another.
func Create(path string, first []Write) (*Store, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the directory for the store: %w", err)
	}
	s := &Store{path: path}
	db, err := s.build(func(db *bolt.DB) error { return s.commit(db, first) }, func(temp string) error {
		err := os.Link(temp, path)
		if _, absent := os.Lstat(path); err != nil && errors.Is(absent, fs.ErrNotExist) {
			return os.Rename(temp, path) // the file system has no hard links
		}
		return err
	})
	s.db = db
	return s, err
}

// build fills a temporary file, and has install give it the store's name. The
// file stays locked throughout.
func (s *Store) build(fill func(*bolt.DB) error, install func(temp string) error) (*bolt.DB, error) {
	f, err := os.CreateTemp(filepath.Dir(s.path), filepath.Base(s.path)+".tmp*")
	if err != nil {
		return nil, fmt.Errorf("cannot make store %s: %w", s.path, err)
	}
	defer func() { _ = os.Remove(f.Name()) }()
	db, err := bolt.Open(f.Name(), 0o600, &bolt.Options{OpenFile: func(string, int, os.FileMode) (*os.File, error) { return f, nil }})
	if err != nil {
		return nil, fmt.Errorf("cannot make store %s: %w", s.path, err)
	}
	err = s.commit(db, []Write{{formatTable, formatKey, []byte{formatVersion}}})
	if err == nil {
		err = fill(db)
	}
	if err == nil {
		err = install(f.Name())
	}
	if err == nil {
		err = disk.SyncDir(filepath.Dir(s.path))
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Open opens an existing file. It fails within a moment if the file is in use.
func Open(path string) (*Store, error) {
	s := &Store{path: path}
	var file *os.File
	err := s.guard(func() (err error) {
		s.db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait, OpenFile: func(name string, flag int, mode os.FileMode) (*os.File, error) {
			if info, err := os.Stat(name); err == nil && info.Size() == 0 {
				return nil, s.damaged("it is empty") // bbolt would start it afresh
			}
			file, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
			return file, err
		}})
		return err
	})
	var pathErr *fs.PathError
	switch {
	case err == nil:
		if err = s.check(file); err != nil {
			return nil, errors.Join(err, s.db.Close())
		}
		return s, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("store %s is %w; stop that process, or wait for it", path, ErrInUse)
	case errors.Is(err, ErrDamaged):
		if file != nil {
			disk.Release(file) // bbolt may have locked and mapped it before it panicked
		}
		return nil, err
	case errors.As(err, &pathErr):
		return nil, fmt.Errorf("cannot open the store: %w", err)
	}
	return nil, s.damaged(err.Error())
}

func (s *Store) check(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	// A compaction may have replaced the file while we waited for its lock.
	if named, err := os.Stat(s.path); err != nil || !os.SameFile(info, named) {
		return fmt.Errorf("store %s is %w; try again", s.path, ErrInUse)
	}
	var size int64
	if err := s.guard(func() error { return s.db.View(func(tx *bolt.Tx) error { size = tx.Size(); return nil }) }); err != nil {
		return err
	}
	if info.Size() < size {
		return s.damaged("it is cut short")
	}
	switch version, err := s.Get(formatTable, formatKey); {
	case err != nil:
		return err
	case len(version) != 1:
		return s.damaged("it has no format version")
	case version[0] != formatVersion:
		return fmt.Errorf("store %s has format %d, and this samepage reads format %d; upgrade samepage", s.path, version[0], formatVersion)
	}
	return nil
}

// Rewrite replaces the file, atomically, by a new one that holds the entries
// that keep accepts, with the writes applied. That gives space back to the file
// system, and leaves no freed pages with old contents. keep must not use the Store.
func (s *Store) Rewrite(keep func(t Table, key, value []byte) bool, writes []Write) error {
	db, err := s.build(func(db *bolt.DB) error {
		for t := formatTable + 1; t != 0; t++ {
			if err := s.copyTable(db, t, keep); err != nil {
				return err
			}
		}
		return s.commit(db, writes)
	}, func(temp string) error { return os.Rename(temp, s.path) })
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	db, s.db = s.db, db
	return db.Close()
}

func (s *Store) copyTable(db *bolt.DB, t Table, keep func(Table, []byte, []byte) bool) (err error) {
	const batchBytes = 8 << 20
	var batch []Write
	size := 0
	scanErr := s.Scan(t, nil, func(key, value []byte) bool {
		if keep(t, key, value) {
			batch = append(batch, Write{t, bytes.Clone(key), append([]byte{}, value...)})
			if size += len(key) + len(value); size > batchBytes {
				err, batch, size = s.commit(db, batch), nil, 0
			}
		}
		return err == nil
	})
	if err = errors.Join(scanErr, err); err != nil || len(batch) == 0 {
		return err
	}
	return s.commit(db, batch)
}

// Path returns the name of the file.
func (s *Store) Path() string { return s.path }

// Close releases the file.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.db.Close()
}
