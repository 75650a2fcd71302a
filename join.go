package samepage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/token"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/transport"
)

// Invite returns a token that admits one member within ttl, or within a day if
// ttl is 0. Whoever holds it can join, so pass it by a private channel.
func (r *Room) Invite(ctx context.Context, ttl time.Duration) (string, error) {
	if ttl < 0 || ttl > 10*365*24*time.Hour {
		return "", errors.New("an invite's lifetime must be positive, and ten years at most")
	}
	var t token.Token
	var inDoubt bool
	err := r.change(ctx, func(now time.Time) (err error) {
		inDoubt = r.node.Live() && r.node.View().Doubt != 0
		t, err = r.node.Invite(now, now.Add(cmp.Or(ttl, 24*time.Hour)))
		return err
	})
	if ctx.Err() != nil && err != nil && inDoubt {
		return "", fmt.Errorf("the server's history has a gap, and no invite can be made until others vouch for our chain; have another member come online, or remove the absent ones (%w)", err)
	}
	if err == nil {
		err = r.await(ctx, func() error { return r.node.Invited(t) })
	}
	if err != nil {
		return "", err
	}
	return t.Encode(), nil
}

// InvitedTo returns the room that a token admits to.
func InvitedTo(invite string) (RoomID, error) {
	t, err := token.Parse(invite)
	return t.Room, err
}

// Join enters a room by a token, and returns once the committer has added us.
//
// If ctx ends first, or no committer comes forward within a few of the room's
// timeouts, the request stands, and calling Join again with the same token and
// name takes it up. A member that has left or was removed may join again in the
// same Dir, under a new key and UID, and keeps its old messages.
func Join(ctx context.Context, opts Options, invite, name string) (*Room, error) {
	t, err := token.Parse(invite)
	if err = cmp.Or(err, membership.ValidateName(name)); err != nil {
		return nil, err
	}
	if opts.Dial == nil {
		return nil, errors.New("joining a room needs Options.Dial")
	}
	opts.Server = cmp.Or(opts.Server, t.Server)
	if _, absent := os.Stat(opts.path(t.Room)); absent == nil {
		err = rejoin(ctx, opts, t, name)
	} else {
		err = createStore(opts, t.Room, func(kv journal.KV) (*node.Node, error) {
			p, err := findInvite(ctx, opts, t)
			if err != nil {
				return nil, err
			}
			return node.Enter(kv, opts.config(), wallClock(), t, p, name)
		})
	}
	if err != nil {
		return nil, err
	}
	r, err := open(opts, t.Room, true)
	if err != nil {
		return nil, err
	}
	if err = r.awaitCommitter(ctx, "the join", r.node.Joined); err == nil {
		return r, nil
	}
	r.stop()
	if r.node.Disposable() {
		err = errors.Join(err, os.Remove(opts.path(t.Room)))
	}
	return nil, err
}

// rejoin readies an existing store for a join by t.
func rejoin(ctx context.Context, opts Options, t token.Token, name string) error {
	// Catch up first: that is how we learn that we were removed while away.
	r, err := open(opts, t.Room, true)
	if err != nil {
		return err
	}
	err = r.await(ctx, r.caughtUp)
	r.stop()
	if resume := r.node.Invitation.Packet == t.Invite && r.node.Name == name && !r.node.View().Ended(); err != nil || resume {
		return err
	}
	p, err := findInvite(ctx, opts, t)
	if err != nil {
		return err
	}
	s, n, err := load(opts, t.Room)
	if err != nil {
		return err
	}
	if err = n.Rejoin(wallClock(), t, p, name); err == nil {
		_, err = n.Flush(wallClock())
	}
	return errors.Join(err, s.Close())
}

// findInvite fetches the packet that a token names.
func findInvite(ctx context.Context, opts Options, t token.Token) (*wire.Packet, error) {
	if t.Expires.Before(time.Now()) {
		return nil, fmt.Errorf("the invite expired at %s; ask a member for a new one", t.Expires.Format(time.RFC3339))
	}
	server, err := opts.Dial(opts.Server)
	if err != nil {
		return nil, err
	}
	if closer, ok := server.(io.Closer); ok {
		defer func() { _ = closer.Close() }()
	}
	for _, from := range []transport.Cursor{t.Cursor, ""} {
		if p, err := search(ctx, server, t, from); p != nil || err != nil && !errors.Is(err, transport.ErrNoCursor) {
			return p, err
		}
	}
	return nil, errors.New("the server does not have this invite: it has lost or expired it, or is not the room's server; check the address, or ask for a new invite")
}

func search(ctx context.Context, server transport.Transport, t token.Token, from transport.Cursor) (*wire.Packet, error) {
	stream, err := server.Open(ctx, transport.Room(t.Room.String()), transport.Options{From: from})
	if err != nil {
		return nil, err
	}
	defer func() { _ = stream.Close() }()
	for {
		batch, err := stream.Next(ctx)
		for _, e := range batch.Entries {
			if wire.Identify(e.Data) == t.Invite {
				return wire.Parse(e.Data)
			}
		}
		if err != nil || batch.Live {
			return nil, err
		}
	}
}
