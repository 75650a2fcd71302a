// Package store keeps one room in one bbolt file.
//
// It is a set of ordered tables with atomic, synced commits. Every value
// carries a checksum that covers its key too, and bbolt's panics on a damaged
// file come back as ErrDamaged, so damage is reported and never acted on.
package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
)

// Table names one of the ordered tables in a file.
type Table byte

// Write is one change. A nil Value deletes the key.
type Write struct {
	Table      Table
	Key, Value []byte
}

// Store is an open file. It is safe for concurrent use.
type Store struct {
	path string
	mu   sync.RWMutex // held for writing only to swap or close db
	db   *bolt.DB

	unmarked atomic.Bool // the file is of an older format, and we have yet to write to it
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func (s *Store) view(t Table, fn func(*bolt.Cursor) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.guard(func() error {
		return s.db.View(func(tx *bolt.Tx) error {
			if b := tx.Bucket([]byte{byte(t)}); b != nil {
				return fn(b.Cursor())
			}
			return nil
		})
	})
}

func (s *Store) unwrap(key, stored []byte) ([]byte, error) {
	end := len(stored) - crc32.Size
	if end < 0 || checksum(key, stored[:end]) != binary.BigEndian.Uint32(stored[end:]) {
		return nil, s.damaged("a checksum does not match")
	}
	return stored[:end], nil
}

// Get returns a copy of a value, or nil if the key is absent.
func (s *Store) Get(t Table, key []byte) (value []byte, err error) {
	err = s.Scan(t, key, func(k, v []byte) bool {
		if bytes.Equal(k, key) {
			value = append([]byte{}, v...)
		}
		return false
	})
	return value, err
}

// Scan calls visit for each key from `from` on, until it returns false. The
// bytes are good only during the call, which must not use the Store.
func (s *Store) Scan(t Table, from []byte, visit func(key, value []byte) bool) error {
	return s.view(t, func(c *bolt.Cursor) error {
		for key, stored := c.Seek(from); key != nil; key, stored = c.Next() {
			value, err := s.unwrap(key, stored)
			if err != nil || !visit(key, value) {
				return err
			}
		}
		return nil
	})
}

// Commit makes all of the writes, in order, or none. They are on disk when it
// returns.
func (s *Store) Commit(writes []Write) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if len(writes) == 0 || !s.unmarked.Load() {
		return s.commit(s.db, writes)
	}
	err := s.commit(s.db, append([]Write{formatMark}, writes...))
	if err == nil {
		s.unmarked.Store(false)
	}
	return err
}

func (s *Store) commit(db *bolt.DB, writes []Write) error {
	err := s.guard(func() error { return db.Update(func(tx *bolt.Tx) error { return apply(tx, writes) }) })
	if err != nil && !errors.Is(err, ErrDamaged) {
		return fmt.Errorf("cannot write store %s: %w; what was stored before is safe: %s", s.path, err, remedy(err))
	}
	return err
}

func apply(tx *bolt.Tx, writes []Write) (err error) {
	size := 0
	for _, w := range writes {
		size += len(w.Value) + crc32.Size
	}
	values := make([]byte, 0, size) // bbolt keeps each value until the commit
	var buckets [256]*bolt.Bucket
	for _, w := range writes {
		b := buckets[w.Table]
		if b == nil {
			if b, err = tx.CreateBucketIfNotExists([]byte{byte(w.Table)}); err != nil {
				return err
			}
			b.FillPercent = 0.95 // keys mostly rise
			buckets[w.Table] = b
		}
		if w.Value == nil {
			err = b.Delete(w.Key)
		} else {
			start := len(values)
			values = binary.BigEndian.AppendUint32(append(values, w.Value...), checksum(w.Key, w.Value))
			err = b.Put(w.Key, values[start:])
		}
		if err != nil {
			return err
		}
	}
	return nil
}
