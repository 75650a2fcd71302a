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
	"github.com/samepage-go/samepage/transport"
)

// Invite returns a token that admits one member within ttl, or within a day if
// ttl is 0. Whoever holds it can join, so pass it by a private channel.
func (r *Room) Invite(ctx context.Context, ttl time.Duration) (string, error) {
	return r.InviteMany(ctx, ttl, 1)
}

// InviteMany is like Invite, for a token that admits up to uses members. Removing
// a member that came by it withdraws it, or that member could come back.
func (r *Room) InviteMany(ctx context.Context, ttl time.Duration, uses int) (string, error) {
	if ttl < 0 || ttl > 10*365*24*time.Hour {
		return "", errors.New("an invite's lifetime must be positive, and ten years at most")
	}
	r.findAnchor(ctx)
	var t token.Token
	var atHole bool
	err := r.change(ctx, func(now time.Time) (err error) {
		atHole = r.node.Live() && (r.node.Paused() || r.node.View().Doubt != 0)
		t, err = r.node.InviteMany(now, now.Add(cmp.Or(ttl, 24*time.Hour)), uses)
		return err
	})
	if ctx.Err() != nil && err != nil && atHole {
		return "", fmt.Errorf("the server's history has a gap, and no invite can be made until that is repaired; have another member come online, or remove the absent ones (%w)", err)
	}
	if err == nil {
		err = r.await(ctx, func() error { return r.node.Invited(t) })
	}
	if err != nil {
		return "", err
	}
	return t.Encode(), nil
}

// findAnchor checks that the server still has the snapshot of a recent invite. If
// that fails for any reason, the next invite carries its own.
func (r *Room) findAnchor(ctx context.Context) {
	t := token.Token{Room: r.id}
	var wanted bool
	err := r.await(ctx, func() error {
		t.Invite, t.Cursor, wanted = r.node.AnchorToFind(wallClock())
		return r.caughtUp()
	})
	if err != nil || !wanted {
		return
	}
	if p, _ := search(ctx, r.transport, t, t.Cursor); p != nil {
		_ = r.read(ctx, func() { r.node.FoundAnchor(wallClock(), p.ID) })
	}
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
	if err != nil {
		return nil, err
	}
	if opts.Dial == nil {
		return nil, errors.New("joining a room needs Options.Dial")
	}
	opts.Server = cmp.Or(opts.Server, t.Server)
	if _, absent := os.Stat(opts.path(t.Room)); absent == nil {
		err = rejoin(ctx, opts, t, name)
	} else if err = opts.checkName(name); err == nil {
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
	resume := r.node.Invitation.Packet == t.Opener() && r.node.Name == name && !r.node.View().Ended()
	if err != nil || resume {
		return err
	}
	if err := opts.checkName(name); err != nil {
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
		return nil, node.Expired(t.Expires, time.Now())
	}
	server, err := opts.Dial(opts.Server)
	if err != nil {
		return nil, err
	}
	if closer, ok := server.(io.Closer); ok {
		defer func() { _ = closer.Close() }()
	}
	for _, from := range []transport.Cursor{t.Cursor, ""} {
		p, err := search(ctx, server, t, from)
		if failed := err != nil && !errors.Is(err, transport.ErrNoCursor); p != nil || failed {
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
