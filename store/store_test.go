package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const entries = 300

func key(i int) []byte   { return fmt.Appendf(nil, "key %04d", i) }
func value(i int) []byte { return bytes.Repeat([]byte{byte(i)}, i) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filled(t *testing.T) (*Store, string) {
	var writes []Write
	for i := range entries {
		writes = append(writes, Write{'t', key(i), value(i)})
	}
	path := filepath.Join(t.TempDir(), "home", "room.db")
	s, err := Create(path, writes)
	must(t, err)
	must(t, s.Commit([]Write{{'u', key(0), value(1)}}))
	t.Cleanup(func() { s.Close() })
	return s, path
}

func TestWritesSurviveReopening(t *testing.T) {
	s, path := filled(t)
	must(t, s.Commit([]Write{{'t', key(1), nil}, {'t', key(2), []byte("new")}}))
	must(t, s.Close())
	s, err := Open(path)
	must(t, err)
	defer s.Close()
	for i, want := range [][]byte{{}, nil, []byte("new"), value(3)} {
		if got, err := s.Get('t', key(i)); err != nil || !bytes.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("key %d: %q, %v", i, got, err)
		}
	}
	if info, _ := os.Stat(path); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
}

func TestACommitIsAllOrNothing(t *testing.T) {
	s, _ := filled(t)
	if s.Commit([]Write{{'t', key(5), nil}, {'t', nil, []byte("no key")}}) == nil {
		t.Fatal("a write without a key was accepted")
	}
	if got, _ := s.Get('t', key(5)); !bytes.Equal(got, value(5)) {
		t.Error("half of the commit was made")
	}
}

func TestOpenAndCreateDestroyNothing(t *testing.T) {
	s, path := filled(t)
	if _, err := Open(path); !errors.Is(err, ErrInUse) {
		t.Errorf("a second Open: %v", err)
	}
	if _, err := Create(path, nil); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second Create: %v", err)
	}
	if _, err := Open(path + "x"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("left behind: %v", files)
	}
	must(t, s.Commit([]Write{{formatTable, formatKey, []byte{formatVersion + 1}}}))
	must(t, s.Close())
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "upgrade samepage") {
		t.Errorf("a later format: %v", err)
	}
}

// A damaged file may read back whole, if the damage is in unused space. It must
// never panic, hang, give a wrong value, or be changed.
func TestDamageIsReportedAndLeftAlone(t *testing.T) {
	s, path := filled(t)
	must(t, s.Close())
	whole, err := os.ReadFile(path)
	must(t, err)
	used := len(bytes.TrimRight(whole, "\x00"))
	var damaged [][]byte
	for _, size := range []int{0, 1, 100, 4096, 8192, 12288, used / 2, used - 1} {
		damaged = append(damaged, whole[:size])
	}
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 600 {
		at := random.IntN(used)
		if i%2 == 0 {
			at = at&^4095 + random.IntN(64) // where pages keep their structure
		}
		data := bytes.Clone(whole)
		data[at] ^= 1 << random.IntN(8)
		damaged = append(damaged, data)
	}
	reported := 0
	for i, data := range damaged {
		path := filepath.Join(filepath.Dir(path), fmt.Sprint(i))
		must(t, os.WriteFile(path, data, 0o600))
		s, err := Open(path)
		if err == nil {
			err = s.Scan('t', nil, func(k, v []byte) bool {
				var n int
				if _, err := fmt.Sscanf(string(k), "key %d", &n); err != nil || !bytes.Equal(v, value(n)) {
					t.Errorf("case %d: wrong value under %q", i, k)
				}
				return true
			})
			must(t, s.Close())
		}
		if errors.Is(err, ErrDamaged) {
			reported++
		} else if err != nil || len(data) < used {
			t.Errorf("case %d: %v", i, err)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(after, data) {
			t.Errorf("case %d: the file was changed", i)
		}
		must(t, os.Remove(path))
	}
	if reported < len(damaged)/2 {
		t.Errorf("only %d of %d were reported", reported, len(damaged))
	}
}

func TestRewriteShrinksTheFileAndKeepsTheLock(t *testing.T) {
	s, path := filled(t)
	must(t, s.Commit([]Write{{'t', key(0), bytes.Repeat([]byte("secret"), 1<<18)}}))
	must(t, s.Rewrite(func(table Table, k, _ []byte) bool { return table == 'u' || bytes.Equal(k, key(7)) }, []Write{{'t', key(8), value(1)}}))
	var keys []string
	must(t, s.Scan('t', nil, func(k, _ []byte) bool { keys = append(keys, string(k)); return true }))
	data, _ := os.ReadFile(path)
	if fmt.Sprint(keys) != "[key 0007 key 0008]" || len(data) > 1<<17 || bytes.Contains(data, []byte("secret")) {
		t.Errorf("%q in %d bytes", keys, len(data))
	}
	if _, err := Open(path); !errors.Is(err, ErrInUse) {
		t.Errorf("the new file is not locked: %v", err)
	}
}
