// Package streamtest holds the steps that tests of transports are written with.
// It is apart from the other test helpers because the public conformance suite
// uses it, so it links nothing but package transport.
package streamtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/gofrs/uuid/v5"

	"github.com/samepage-go/samepage/transport"
)

// T is the part of testing.TB that the steps use.
type T interface {
	Helper()
	Context() context.Context
	Cleanup(func())
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
}

// Context returns a context for one step, which ends a test that would otherwise
// hang. It lasts three minutes, unless t has a Patience method.
func Context(t T) context.Context {
	patience := 3 * time.Minute
	if own, ok := t.(interface{ Patience() time.Duration }); ok {
		patience = own.Patience()
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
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
func Open(t T, tr transport.Transport, room transport.Room, opts transport.Options) transport.Stream {
	t.Helper()
	s, err := tr.Open(Context(t), room, opts)
	if err != nil {
		t.Fatalf("Open: %v", err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// Publish publishes packets, or ends the test.
func Publish(t T, s transport.Stream, packets ...[]byte) {
	t.Helper()
	if err := s.Publish(Context(t), packets); err != nil {
		t.Fatalf("Publish: %v", err)
	}
}

// Read reads until it has at least n entries.
func Read(t T, s transport.Stream, n int) []transport.Entry {
	t.Helper()
	ctx := Context(t)
	var entries []transport.Entry
	for len(entries) < n {
		batch, err := s.Next(ctx)
		if err != nil && ctx.Err() != nil {
			t.Fatalf("Next gave %d entries of %d, and then waited: every stream must deliver every packet, its own included", len(entries), n)
		}
		if err != nil {
			t.Fatalf("Next, after %d entries of %d: %v", len(entries), n, err)
		}
		entries = append(entries, batch.Entries...)
	}
	return entries
}

// CatchUp reads a new stream until it is live.
func CatchUp(t T, s transport.Stream) []transport.Entry {
	t.Helper()
	ctx := Context(t)
	var entries []transport.Entry
	for {
		batch, err := s.Next(ctx)
		if err != nil && ctx.Err() != nil {
			t.Fatalf("the stream never reported Live, after %d entries: set Batch.Live, in an empty batch if need be, once Next has given all that the room held when it was opened", len(entries))
		}
		if err != nil {
			t.Fatalf("Next, after %d entries: %v", len(entries), err)
		}
		entries = append(entries, batch.Entries...)
		if batch.Live {
			return entries
		}
	}
}

// First returns the entry at a cursor, or the error of Open or Next.
func First(t T, tr transport.Transport, room transport.Room, from transport.Cursor) (transport.Entry, error) {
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
func Failure(t T, s transport.Stream) error {
	t.Helper()
	ctx := Context(t)
	for {
		if _, err := s.Next(ctx); ctx.Err() != nil {
			t.Fatalf("Next went on waiting on a stream that had to fail")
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
func Expect(t T, entries []transport.Entry, want [][]byte) {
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
func ExpectError(t T, err, kind error, words string) {
	t.Helper()
	switch {
	case err == nil && kind != nil:
		t.Fatalf("no error, want one that wraps %q", kind)
	case err == nil:
		t.Fatalf("no error, want one about %q", words)
	case kind == nil && final(err):
		t.Fatalf("error %q wraps one of package transport's, so a room would act on it and not try again", err)
	case kind != nil && !errors.Is(err, kind):
		t.Fatalf("error %q does not wrap %q", err, kind)
	case strings.ContainsAny(err.Error(), "\r\n\x1b") || !strings.Contains(err.Error(), words):
		t.Fatalf("error %q is not one line about %q", err, words)
	}
}

// final reports whether a room would act on err, and not just try again.
func final(err error) bool {
	return errors.Is(err, transport.ErrNoRoom) || errors.Is(err, transport.ErrNoCursor) ||
		errors.Is(err, transport.ErrTooLarge) || errors.Is(err, transport.ErrRefused)
}
