package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func replace[T any](t *testing.T, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

func TestAFormat1FileIsMarkedByItsFirstWrite(t *testing.T) {
	s, path := filled(t)
	must(t, s.Commit([]Write{{formatTable, formatKey, []byte{1}}}))
	must(t, s.Close())
	before, err := os.ReadFile(path)
	must(t, err)

	s, err = Open(path)
	must(t, err)
	defer s.Close()
	if got, err := s.Get('t', key(9)); err != nil || !bytes.Equal(got, value(9)) {
		t.Fatalf("read %q, %v", got, err)
	}
	if s.Commit([]Write{{'t', nil, []byte("no key")}}) == nil {
		t.Fatal("a write without a key was accepted")
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(after, before) {
		t.Error("the file changed before its first write")
	}

	last := lastCommit(s.db)
	must(t, s.Commit([]Write{{'t', key(1), nil}}))
	if version, _ := s.Get(formatTable, formatKey); !bytes.Equal(version, []byte{2}) || lastCommit(s.db) != last+1 {
		t.Errorf("format %v after %d transactions", version, lastCommit(s.db)-last)
	}
}

func TestFaultsOfTheSystemAreNotDamage(t *testing.T) {
	s, path := filled(t)
	must(t, s.Close())
	for cause, advice := range map[error]string{
		syscall.ENOLCK: "local disk",
		syscall.ENODEV: "local disk",
		syscall.ENOMEM: "free some memory",
		syscall.EMFILE: "ulimit -n",
		syscall.EACCES: "let this user",
		syscall.EIO:    "mend the disk",
		fmt.Errorf("madvise: %s", syscall.EAGAIN.Error()): "free some memory",
	} {
		replace(t, &openBolt, func(string, os.FileMode, *bolt.Options) (*bolt.DB, error) { return nil, cause })
		_, openErr := Open(path)
		_, createErr := Create(path+"2", nil)
		for _, err := range []error{openErr, createErr} {
			if errors.Is(err, ErrDamaged) || !errors.Is(err, cause) || !strings.Contains(err.Error(), advice) {
				t.Errorf("%v: %v", cause, err)
			}
		}
	}
	// A mapping faults, and the file cannot be read by other means either.
	s = &Store{path: t.TempDir()}
	if err := s.guard(func() error { panic("unexpected fault address") }); err == nil || errors.Is(err, ErrDamaged) {
		t.Errorf("an unreadable file: %v", err)
	}
}

// Windows renames a file, or replaces one, only while it is closed.
func TestRewriteWhereOpenFilesCannotBeRenamed(t *testing.T) {
	s, path := filled(t)
	meanwhile := func() error { return nil }
	replace(t, &renamesOpenFiles, false)
	replace(t, &rename, func(from, to string) error {
		for _, name := range []string{from, to} {
			other, err := Open(name)
			must(t, err)
			must(t, other.Close())
		}
		if err := meanwhile(); err != nil {
			return err
		}
		return os.Rename(from, to)
	})
	only := func(i int) func(Table, []byte, []byte) bool {
		return func(_ Table, k, _ []byte) bool { return bytes.Equal(k, key(i)) }
	}
	holdsOnly7 := func() {
		t.Helper()
		kept, err := s.Get('t', key(7))
		dropped, _ := s.Get('t', key(8))
		files, _ := os.ReadDir(filepath.Dir(path))
		if err != nil || kept == nil || dropped != nil || len(files) != 1 {
			t.Fatalf("kept %q and %q in %v: %v", kept, dropped, files, err)
		}
		if _, err := Open(path); !errors.Is(err, ErrInUse) {
			t.Fatalf("the file is not locked: %v", err)
		}
	}
	must(t, s.Rewrite(only(7), nil))
	holdsOnly7()

	meanwhile = func() error { return os.ErrPermission }
	if err := s.Rewrite(only(8), nil); !errors.Is(err, os.ErrPermission) {
		t.Fatalf("a failed rename: %v", err)
	}
	holdsOnly7()

	meanwhile = func() error {
		other, err := Open(path)
		must(t, err)
		return errors.Join(other.Commit([]Write{{'t', key(9), value(9)}}), other.Close(), os.ErrPermission)
	}
	if err := s.Rewrite(only(8), nil); !errors.Is(err, ErrInUse) || s.Commit([]Write{{'t', key(9), nil}}) == nil {
		t.Fatalf("the store went on after another process wrote to it: %v", err)
	}
}
