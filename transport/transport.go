// Package transport is the interface between a room and the server that
// orders its packets.
//
// A transport is not trusted, and it is kept simple. It moves opaque packets,
// reports the server's order as it finds it, and fails when its connection
// does. The room reopens it, resumes, resends and drops duplicates.
package transport

import (
	"context"
	"errors"
)

// Room names a room on a server: its UUID in canonical text form.
type Room string

// Cursor is the server's name for one place in a room's history. It is only a
// hint: a server may rewrite or reuse its names. The empty Cursor stands for
// the oldest entry that the server still holds.
type Cursor string

// Entry is one packet, or one piece of junk, as the server ordered it.
type Entry struct {
	Cursor Cursor
	Data   []byte
	// AfterGap says that the server admits to having lost entries just before
	// this one: they expired, were deleted, or are only partly there.
	AfterGap bool
}

// Batch is a run of entries in server order.
type Batch struct {
	Entries []Entry
	// Live reports that the reader has now been given everything that the
	// server held when the stream was opened. Once true it stays true.
	Live bool
	// Gap is like Entry.AfterGap, for entries that came after all those given.
	Gap bool
	// Past, in a stream's first batch, says that Options.After has been used.
	Past bool
}

// Options says how to open a room.
type Options struct {
	// From is the first entry to deliver. It is delivered itself, so that the
	// reader can check that the server still has the same packet there.
	From Cursor
	// After lets the stream begin after From if that entry has expired, and the
	// server can show that no later one has. Batch.Past then says so. A transport
	// that cannot tell ignores it.
	After bool
	// Keep, unless 0, opens a notice board in place of a history: the server need
	// keep only the last Keep entries, and gaps and cursors mean nothing. A
	// transport that ignores it still works.
	Keep int
	// Create makes the room on the server if it is missing.
	Create bool
}

// Transport reaches one server. It is safe for concurrent use, and may share
// a connection among its streams.
type Transport interface {
	// Open attaches to a room, connecting first if need be. ctx bounds the
	// opening alone, not the life of the stream.
	Open(ctx context.Context, room Room, opts Options) (Stream, error)
}

// Stream is one attachment to one room. One goroutine may call Publish while
// another calls Next. A stream that may have missed an entry fails instead of
// going on.
type Stream interface {
	// Publish hands packets to the server, pipelined and in order, and returns
	// when the server has taken them all. After an error, any of them may or
	// may not have been taken. It must not change packets.
	Publish(ctx context.Context, packets [][]byte) error
	// Next waits for entries, the caller's own included, and returns all that
	// are ready, up to a few megabytes. The batch that first reports Live may
	// be empty, and so may one that reports Gap; no other is. The caller owns the entries' bytes.
	Next(ctx context.Context) (Batch, error)
	// MaxPacket is the size in bytes of the largest packet Publish can carry.
	MaxPacket() int
	// Close detaches, and makes pending calls return.
	Close() error
}

// Remover is a Transport that can delete a room from its server.
type Remover interface {
	Remove(ctx context.Context, room Room) error
}

// Errors that a room acts on. Transports wrap them with the cause and the
// next step. Any other error is taken to be passing, and is retried.
var (
	// ErrNoRoom: the server has no such room.
	ErrNoRoom = errors.New("the server has no such room")
	// ErrNoCursor: the server has no entry at Options.From, because it
	// expired, was lost or was renamed. Open or Next may return it.
	ErrNoCursor = errors.New("the server no longer has the last packet read")
	// ErrTooLarge: the server will never take a packet of this size.
	ErrTooLarge = errors.New("packet too large for the server")
	// ErrRefused: the server or its configuration said no (credentials,
	// certificate, quota, a missing feature), and someone must act.
	ErrRefused = errors.New("refused")
)
