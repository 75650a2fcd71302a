package transcript

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"runtime"
	"strings"
	"testing"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// A packet must have one spelling, whichever decoder the processor gets.
func TestBase64IsAsStrictAsTheStandardOne(t *testing.T) {
	standard := base64.StdEncoding.Strict()
	for size := 94; size <= 96; size++ {
		good := standard.AppendEncode(nil, bytes.Repeat([]byte{0xfb, 0xff, 0x10, 0x83, 7}, 20)[:size])
		got, want := make([]byte, len(good)), make([]byte, len(good))
		for at := range good {
			for b := range 256 {
				text := bytes.Clone(good)
				text[at] = byte(b)
				n, err := strictBase64.Decode(got, text)
				wantN, wantErr := standard.Decode(want, text)
				if (err == nil) != (wantErr == nil) || err == nil && !bytes.Equal(got[:n], want[:wantN]) {
					t.Fatalf("%q: got %x and %v, want %x and %v", text, got[:n], err, want[:wantN], wantErr)
				}
			}
		}
	}
}

// numbered returns a file of n records, each with its number as its position.
// A long message stands before every thousandth.
func numbered(t *testing.T, n wire.Position) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, Header{Member: "alice", Reveal: true})
	var err error
	for i := range n {
		if i%1000 == 999 {
			err = errors.Join(err, w.Write(journal.Record{Type: journal.TypeMessage, Message: &journal.Message{Text: strings.Repeat("x", 3*blockBytes)}}))
		}
		err = errors.Join(err, w.Write(journal.Record{Type: journal.TypeRollback, Position: i + 1}))
	}
	if err = errors.Join(err, w.Close(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestRecordsComeInOrderUntilTheFirstError(t *testing.T) {
	const records = 6 * blockLines
	whole, refused := numbered(t, records), errors.New("refused")
	cut := whole[:bytes.Index(whole, []byte(`{"rollback":2600,`))]
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, workers := range []int{1, 2, 5} {
		runtime.GOMAXPROCS(workers)
		read := func(ctx context.Context, file []byte, visited func(wire.Position) error) (last wire.Position, err error) {
			r, err := Open(bytes.NewReader(file))
			if err != nil {
				t.Fatal(err)
			}
			err = r.Records(ctx, nil, func(record *Record) error {
				if record.Type != journal.TypeRollback {
					return nil
				}
				if last++; record.Position != last {
					t.Errorf("%d workers: record %d came in place of %d", workers, record.Position, last)
				}
				return visited(last)
			})
			return last, err
		}
		accept := func(wire.Position) error { return nil }
		if last, err := read(t.Context(), whole, accept); last != records || err != nil {
			t.Errorf("%d workers: read %d records of a whole file: %v", workers, last, err)
		}
		last, err := read(t.Context(), cut, accept)
		if _, damaged := errors.AsType[*Damage](err); last != 2599 || !damaged {
			t.Errorf("%d workers: read %d records of a cut file: %v", workers, last, err)
		}
		last, err = read(t.Context(), cut, func(n wire.Position) error { return map[wire.Position]error{2100: refused}[n] })
		if last != 2100 || !errors.Is(err, refused) {
			t.Errorf("%d workers: read %d records after refusing one: %v", workers, last, err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		last, err = read(ctx, whole, func(wire.Position) error { cancel(); return nil })
		if last > blockLines || !errors.Is(err, context.Canceled) {
			t.Errorf("%d workers: read %d records after a cancel: %v", workers, last, err)
		}
	}
}
