package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/samepage-go/samepage/internal/disk"
)

const (
	// formatVersion is what this program writes. A file of format 1 is read as it
	// is, and marked with its first write, so that a program that knows only
	// format 1 refuses it from then on.
	formatVersion       = 2
	formatTable   Table = 0
	// lockWait covers a process that is just closing the file.
	lockWait = 200 * time.Millisecond
)

var (
	formatKey  = []byte("samepage store")
	formatMark = Write{formatTable, formatKey, []byte{formatVersion}}
)

// Tests replace these, to stand in for other systems.
var (
	openBolt = bolt.Open
	rename   = os.Rename
	// renamesOpenFiles is false where a file can be renamed or replaced only
	// while nobody has it open.
	renamesOpenFiles = runtime.GOOS != "windows"
)

// Create makes a new file, mode 0600, that holds the first writes. The file
// appears whole or not at all, and never replaces another.
func Create(path string, first []Write) (*Store, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the directory for the store: %w", err)
	}
	s := &Store{path: path}
	db, err := s.build(func(db *bolt.DB) error { return s.commit(db, first) })
	if err != nil {
		return nil, err
	}
	temp := db.Path()
	if err = db.Close(); err == nil {
		err = nameAnew(temp, path)
	}
	_ = os.Remove(temp) // it may have been renamed
	if err == nil {
		err = disk.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		return nil, err
	}
	return Open(path)
}

// nameAnew gives a file a name that no other has.
func nameAnew(temp, path string) error {
	err := os.Link(temp, path)
	if err == nil {
		return nil
	}
	if _, statErr := os.Lstat(path); errors.Is(statErr, fs.ErrNotExist) {
		return rename(temp, path) // the file system has no hard links
	}
	return err
}

// build fills a temporary file beside the store's, and returns it open.
func (s *Store) build(fill func(*bolt.DB) error) (*bolt.DB, error) {
	f, err := os.CreateTemp(filepath.Dir(s.path), filepath.Base(s.path)+".tmp*")
	if err != nil {
		return nil, fmt.Errorf("cannot make store %s: %w", s.path, err)
	}
	db, err := openBolt(f.Name(), 0o600, &bolt.Options{OpenFile: func(string, int, os.FileMode) (*os.File, error) { return f, nil }})
	if err != nil {
		_ = os.Remove(f.Name()) // bbolt has closed it
		return nil, fmt.Errorf("cannot make store %s: %w; %s", s.path, err, remedy(err))
	}
	if err = s.commit(db, []Write{formatMark}); err == nil {
		err = fill(db)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close(), os.Remove(f.Name()))
	}
	return db, nil
}

// Open opens an existing file. It fails within a moment if the file is in use.
func Open(path string) (*Store, error) {
	s := &Store{path: path}
	db, err := s.open()
	if err != nil {
		return nil, err
	}
	s.db = db
	if err := s.checkFormat(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

func (s *Store) open() (db *bolt.DB, err error) {
	var file *os.File
	err = s.guard(func() (err error) {
		db, err = openBolt(s.path, 0o600, &bolt.Options{Timeout: lockWait, OpenFile: func(name string, flag int, mode os.FileMode) (*os.File, error) {
			if info, err := os.Stat(name); err == nil && info.Size() == 0 {
				return nil, s.damaged("it is empty") // bbolt would start it afresh
			}
			file, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
			return file, err
		}})
		return s.openError(err)
	})
	if err != nil {
		if file != nil {
			disk.Release(file) // bbolt may have locked and mapped it before it panicked
		}
		return nil, err
	}
	if err := s.checkFile(db, file); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (s *Store) checkFile(db *bolt.DB, file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return s.unreadable(err)
	}
	// A compaction may have replaced the file while we waited for its lock.
	if named, err := os.Stat(s.path); err != nil || !os.SameFile(info, named) {
		return fmt.Errorf("store %s is %w; try again", s.path, ErrInUse)
	}
	return s.guard(func() error {
		return db.View(func(tx *bolt.Tx) error {
			if info.Size() < tx.Size() {
				return s.damaged("it is cut short")
			}
			return nil
		})
	})
}

func (s *Store) checkFormat() error {
	version, err := s.Get(formatTable, formatKey)
	switch {
	case err != nil:
		return err
	case len(version) != 1 || version[0] == 0:
		return s.damaged("it has no format version")
	case version[0] > formatVersion:
		return fmt.Errorf("store %s has format %d, and this samepage reads up to format %d; upgrade samepage", s.path, version[0], formatVersion)
	}
	s.unmarked.Store(version[0] < formatVersion)
	return nil
}

// Rewrite replaces the file, atomically, by a new one that holds the entries
// that keep accepts, with the writes applied. That gives space back to the file
// system, and leaves no freed pages with old contents. keep must not use the Store.
func (s *Store) Rewrite(keep func(t Table, key, value []byte) bool, writes []Write) error {
	db, err := s.build(func(db *bolt.DB) error {
		for t := formatTable + 1; t != 0; t++ { // a Table is a byte, and wraps after the last
			if err := s.copyTable(db, t, keep); err != nil {
				return err
			}
		}
		return s.commit(db, writes)
	})
	if err != nil {
		return err
	}
	temp := db.Path()
	defer func() { _ = os.Remove(temp) }() // it is gone if all went well
	s.mu.Lock()
	defer s.mu.Unlock()
	if renamesOpenFiles {
		err = s.replaceOpen(db)
	} else {
		err = s.replaceClosed(db)
	}
	if err != nil {
		return fmt.Errorf("cannot replace store %s: %w", s.path, err)
	}
	return disk.SyncDir(filepath.Dir(s.path))
}

// replaceOpen puts next in the store's place, with both files locked throughout.
func (s *Store) replaceOpen(next *bolt.DB) error {
	if err := rename(next.Path(), s.path); err != nil {
		return errors.Join(err, next.Close())
	}
	old := s.db
	s.db = next
	return old.Close()
}

// replaceClosed puts next in the store's place with both files closed, and opens
// whichever is then there. If another process wrote to that in between, the
// caller's picture of it is out of date, so the Store stays closed.
func (s *Store) replaceClosed(next *bolt.DB) error {
	temp, want, wantNext := next.Path(), lastCommit(s.db), lastCommit(next)
	err := errors.Join(next.Close(), s.db.Close())
	if err == nil {
		err = rename(temp, s.path)
	}
	if err == nil {
		want = wantNext
	}
	db, openErr := s.open()
	if openErr != nil {
		return errors.Join(err, openErr)
	}
	if lastCommit(db) != want {
		return errors.Join(fmt.Errorf("it was %w meanwhile; open it again", ErrInUse), db.Close())
	}
	s.db = db
	return err
}

// lastCommit returns the number of a file's latest transaction.
func lastCommit(db *bolt.DB) (id int) {
	_ = db.View(func(tx *bolt.Tx) error { id = tx.ID(); return nil }) // a closed file has none
	return id
}

func (s *Store) copyTable(db *bolt.DB, t Table, keep func(Table, []byte, []byte) bool) (err error) {
	const batchBytes = 8 << 20
	var batch []Write
	size := 0
	scanErr := s.Scan(t, nil, func(key, value []byte) bool {
		if !keep(t, key, value) {
			return true
		}
		batch = append(batch, Write{t, bytes.Clone(key), append([]byte{}, value...)})
		size += len(key) + len(value)
		if size > batchBytes {
			err = s.commit(db, batch)
			batch, size = nil, 0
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
