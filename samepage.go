// Package samepage lets the members of an encrypted room check that their
// server shows them all the same packets in the same order.
//
// A [Room] is one member's place in one room. It runs over an unmodified server
// through a transport, such as transport/nats or transport/xmpp, and keeps its
// state in one file. [Create] founds a room, [Room.Invite] and [Join] bring in
// members, and [Open] resumes. Package audit checks exported transcripts.
package samepage

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/names"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/store"
	"github.com/samepage-go/samepage/transport"
)

type (
	// RoomID is a room's UUID. It prints and marshals in the usual form.
	RoomID = wire.RoomID
	// UID numbers a room's members from 1, in order of arrival.
	UID = wire.UID
	// Position counts chained packets from 1.
	Position = wire.Position
	// Epoch counts a room's changes of key, from 1.
	Epoch = wire.Epoch
	// PacketID is the hash of a packet. It prints and marshals as hex.
	PacketID = wire.PacketID
	// ChainHash commits to every chained packet so far. It prints and marshals as hex.
	ChainHash = wire.ChainHash
	// Seq names a message or an event in one member's store. It rises in order of
	// delivery, with gaps, and means nothing to other members.
	Seq = journal.Seq
	// Policy is a room's settings. Zero fields take their defaults.
	Policy = membership.Policy
	// Order picks the kinds of packet that a room chains.
	Order = membership.Order
	// Verdict is the judgement on a room.
	Verdict = chain.Verdict
)

// The order policies.
const (
	OrderAll        = membership.OrderAll
	OrderMembership = membership.OrderMembership
)

// The verdicts on a live room.
const (
	Consistent  = chain.Consistent
	Unconfirmed = chain.Unconfirmed
	Forked      = chain.Forked
)

// MaxText is the longest message, in bytes. A server may allow less.
const MaxText = wire.MaxText

// Options says where a room is kept and how its server is reached.
type Options struct {
	// Dir holds one file for each room.
	Dir string
	// Dial returns the transport for a server's URL. The Room closes the result
	// if it is an io.Closer. With no Dial, Open gives an offline Room, which can
	// report and export.
	Dial func(url string) (transport.Transport, error)
	// Server is the server's URL. Create needs it. For Join and Open it replaces
	// the token's or the stored one, and is remembered once it has worked.
	Server string
	// CrossCheck is the URL of a second, independently run server, over which
	// members compare their claims. It replaces the token's or the stored one, and
	// is remembered. NoCrossCheck turns that off.
	CrossCheck string
	// DialCrossCheck is Dial for the second server, which is never reached without
	// it. It stands apart because that URL may come from a token, and must not be
	// given the first server's login.
	DialCrossCheck func(url string) (transport.Transport, error)
	// Transient marks a Room that is opened for one errand. Its calls fail at
	// once if the server cannot be reached at first, and if it was marked away it
	// does not take back the committer's job.
	Transient bool
	// Logger, unless nil, gets a record for each event, and the cause of each
	// failed connection. It gets no message's text, and no key. The Room waits for
	// it, so its handler must not block, or call the Room.
	Logger *slog.Logger

	anyName bool // see node.Config
}

// Errors to test for with errors.Is.
var (
	// ErrForked is what every [*ForkError] is.
	ErrForked = node.ErrForked
	// ErrUnconfirmed: some recipient has not acknowledged.
	ErrUnconfirmed = errors.New("unconfirmed")
	// ErrNotMember: this member has left, was removed, or is not added yet.
	ErrNotMember = node.ErrNotMember
	// ErrTokenUsed: Join's token has admitted all that it may, or was withdrawn.
	ErrTokenUsed = node.ErrTokenUsed
	// ErrTokenExpired: Join's token has outlived its time.
	ErrTokenExpired = node.ErrTokenExpired
	// ErrNameTaken: a member has the name given to Join, or one that looks like it.
	ErrNameTaken = node.ErrNameTaken
	// ErrBadName: the name given to Create or Join is fit for no room.
	ErrBadName = names.ErrBad
	// ErrRoomEmpty: every member has left, so nobody can serve a Join.
	ErrRoomEmpty = node.ErrRoomEmpty
	// ErrNothingToRecover: Recover found the room in order.
	ErrNothingToRecover = node.ErrNothingToRecover
	// ErrInUse: another process has the room's file open.
	ErrInUse = store.ErrInUse
	// ErrClosed: the Room has been closed.
	ErrClosed = errors.New("the room is closed")
)

// ForkError reports that the room has halted, because another member signed
// for a different history than ours.
type ForkError struct {
	Position Position // the first known to differ
	With     string   // that member's name
	// Evidence holds the two signed claims. A joiner that has no UID yet has none.
	Evidence *chain.Evidence
}

func (e *ForkError) Error() string {
	return fmt.Sprintf("%v: %q has a different history from position %d; keep the evidence, then recover the room", ErrForked, e.With, e.Position)
}

// Unwrap returns ErrForked.
func (e *ForkError) Unwrap() error { return ErrForked }
