package transporttest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/gofrs/uuid/v5"

	"github.com/samepage-go/samepage/transport"
)

// Context returns a context that ends a test that would otherwise hang.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// NewRoom returns the name of a room that no server has.
func NewRoom() transport.Room {
	return transport.Room(uuid.Must(uuid.NewV4()).String())
}

// Packets returns n different packets of the given size. Each starts with the
// sender's name and its number, and goes on with seeded noise.
func Packets(sender string, n, size int) [][]byte {
	var seed [32]byte
	copy(seed[:], sender)
	noise := rand.NewChaCha8(seed)
	packets := make([][]byte, n)
	for i := range packets {
		packets[i] = make([]byte, size)
		_, _ = noise.Read(packets[i]) // It cannot fail.
		copy(packets[i], fmt.Sprintf("%s %d ", sender, i))
	}
	return packets
}

// Open opens a room for the length of the test.
func Open(t testing.TB, tr transport.Transport, room transport.Room, opts transport.Options) transport.Stream {
	t.Helper()
	s, err := tr.Open(Context(t), room, opts)
	if err != nil {
		t.Fatalf("Open: %v", err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// Publish publishes packets, or ends the test.
func Publish(t testing.TB, s transport.Stream, packets ...[]byte) {
	t.Helper()
	if err := s.Publish(Context(t), packets); err != nil {
		t.Fatalf("Publish: %v", err)
	}
}

// Read reads until it has at least n entries.
func Read(t testing.TB, s transport.Stream, n int) []transport.Entry {
	t.Helper()
	ctx := Context(t)
	var entries []transport.Entry
	for len(entries) < n {
		batch, err := s.Next(ctx)
		if err != nil {
			t.Fatalf("Next, after %d entries of %d: %v", len(entries), n, err)
		}
		entries = append(entries, batch.Entries...)
	}
	return entries
}

// CatchUp reads a new stream until it is live, and checks each batch's size.
func CatchUp(t testing.TB, s transport.Stream) []transport.Entry {
	t.Helper()
	ctx := Context(t)
	var entries []transport.Entry
	for {
		batch, err := s.Next(ctx)
		if err != nil {
			t.Fatalf("Next, after %d entries: %v", len(entries), err)
		}
		size := 0
		for _, e := range batch.Entries {
			size += len(e.Data)
		}
		if size > 12<<20 {
			t.Fatalf("a batch holds %d bytes", size)
		}
		entries = append(entries, batch.Entries...)
		if batch.Live {
			return entries
		}
		if len(batch.Entries) == 0 {
			t.Fatal("an empty batch that is not live")
		}
	}
}

// First returns the entry at a cursor, or the error of Open or Next.
func First(t testing.TB, tr transport.Transport, room transport.Room, from transport.Cursor) (transport.Entry, error) {
	t.Helper()
	s, err := tr.Open(Context(t), room, transport.Options{From: from})
	if err != nil {
		return transport.Entry{}, err
	}
	defer func() { _ = s.Close() }()
	batch, err := s.Next(Context(t))
	if err != nil {
		return transport.Entry{}, err
	}
	if len(batch.Entries) == 0 {
		t.Fatalf("neither an entry nor an error at the cursor %q", from)
	}
	return batch.Entries[0], nil
}

// Failure reads until the stream fails, and returns why.
func Failure(t testing.TB, s transport.Stream) error {
	t.Helper()
	ctx := Context(t)
	for {
		if _, err := s.Next(ctx); ctx.Err() != nil {
			t.Fatal("the stream did not fail")
		} else if err != nil {
			return err
		}
	}
}

// Data returns the entries' packets.
func Data(entries []transport.Entry) [][]byte {
	packets := make([][]byte, len(entries))
	for i, e := range entries {
		packets[i] = e.Data
	}
	return packets
}

// Expect checks that entries hold exactly the packets in want, in order.
func Expect(t testing.TB, entries []transport.Entry, want [][]byte) {
	t.Helper()
	for i := range min(len(entries), len(want)) {
		if got := entries[i].Data; !bytes.Equal(got, want[i]) {
			t.Fatalf("entry %d is %.16q (%d bytes), want %.16q (%d bytes)", i, got, len(got), want[i], len(want[i]))
		}
	}
	if len(entries) != len(want) {
		t.Fatalf("got %d entries, want %d", len(entries), len(want))
	}
}

// ExpectError checks that err is one line that holds words, and that it wraps
// kind. A nil kind stands for an error that passes.
func ExpectError(t testing.TB, err, kind error, words string) {
	t.Helper()
	switch {
	case err == nil:
		t.Fatalf("no error, want one about %q", words)
	case kind == nil && final(err), kind != nil && !errors.Is(err, kind):
		t.Fatalf("error %q is not of the kind %v", err, kind)
	case strings.ContainsAny(err.Error(), "\r\n\x1b") || !strings.Contains(err.Error(), words):
		t.Fatalf("error %q is not one line about %q", err, words)
	}
}

// final reports whether a room would act on err, and not just try again.
func final(err error) bool {
	return errors.Is(err, transport.ErrNoRoom) || errors.Is(err, transport.ErrNoCursor) ||
		errors.Is(err, transport.ErrTooLarge) || errors.Is(err, transport.ErrRefused)
}
