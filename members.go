package samepage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/internal/textio"
	"github.com/samepage-go/samepage/membership"
)

func (r *Room) caughtUp() error { return until(r.node.Live() || r.node.GivenUp) }

// Sync returns once this member has caught up with the server, and the server
// has echoed all that the member owes it: stored messages, commits and acks.
func (r *Room) Sync(ctx context.Context) error {
	for range 2 { // the second round acks what the first one sent
		err := r.change(ctx, func(time.Time) error {
			r.node.AckNow()
			return r.caughtUp()
		})
		if err == nil {
			err = r.await(ctx, func() error { return until(r.node.Quiet() || r.node.GivenUp) })
		}
		if err != nil {
			return err
		}
	}
	r.awaitBoard(ctx, false)
	return nil
}

// awaitCommitter waits for something that may take other members' work. It
// gives up when the room has stood still for longer than a failover takes.
func (r *Room) awaitCommitter(ctx context.Context, what string, done func() error) error {
	var last membership.Stall
	waited := startStopwatch()
	timer := time.AfterFunc(lookEvery, func() { signal(r.poke) })
	defer timer.Stop()
	return r.await(ctx, func() error {
		roster := r.node.View().Roster
		patience := 2*roster.Policy().Timeout + 10*time.Second
		catchingUp := !r.node.Live() && r.down == nil
		if stall := roster.Stall(); stall != last || catchingUp {
			last, waited = stall, startStopwatch()
		}
		timer.Reset(lookEvery)
		err := done()
		switch {
		case !errors.Is(err, node.ErrNotYet) || waited.read(r.transport) < patience:
			return err
		case r.down != nil:
			return r.down
		}
		return fmt.Errorf("no member has served %s in %s; it stays pending, so have a member come online, and try again", what, patience)
	})
}

// Rekey replaces this member's keys and begins a new epoch. It retries a lost
// race by itself, also after a restart, and returns once a commit is accepted.
func (r *Room) Rekey(ctx context.Context) error {
	var request uint64
	err := r.change(ctx, func(now time.Time) (err error) {
		request, err = r.node.Rekey(now)
		return err
	})
	if err != nil {
		return err
	}
	return r.awaitCommitter(ctx, "the rekey", func() error { return r.unlessOut(r.node.Rekeyed(request)) })
}

// unlessOut is like until, but stops waiting if the member can go no further.
func (r *Room) unlessOut(done bool) error {
	if done {
		return nil
	}
	return cmp.Or(r.node.Standing(), node.ErrNotYet)
}

// Remove has the committer remove another member, and returns once that commit
// is accepted. Messages that the member never acked stay unconfirmed for good.
// name is as Status shows it, or the member's UID, as in "#4".
func (r *Room) Remove(ctx context.Context, name string) error {
	var key wire.Key
	err := r.change(ctx, func(now time.Time) (err error) {
		key, err = r.node.Remove(now, name)
		return err
	})
	if err != nil {
		return err
	}
	return r.awaitCommitter(ctx, "the removal", func() error { return r.unlessOut(r.node.View().Roster.ByKey(key) == nil) })
}

// Dismiss accepts, for the whole room, that a former member will never ack what it
// has not. The verdict stops counting those acks; its marks on messages stay.
func (r *Room) Dismiss(ctx context.Context, name string) error {
	err := r.change(ctx, func(now time.Time) error {
		exact, err := r.node.Dismiss(now, name)
		if err == nil {
			name = exact
		}
		return err
	})
	if err != nil {
		return err
	}
	return r.await(ctx, func() error { return r.unlessOut(r.node.Dismissed(name)) })
}

// Leave tells the room that this member intends to part, waits up to twice the
// timeout for everyone's acks, and leaves. If something stayed unacknowledged
// it still leaves, and returns ErrUnconfirmed. A pending join is withdrawn.
func (r *Room) Leave(ctx context.Context) error {
	if err := r.change(ctx, r.node.Leave); err != nil {
		return err
	}
	var names []string
	err := r.await(ctx, func() error {
		v := r.node.View()
		if !r.node.Left() {
			if err := r.node.Standing(); !errors.Is(err, ErrNotMember) {
				return cmp.Or(err, node.ErrNotYet)
			}
			return node.ErrNotYet
		}
		names = v.Names(v.SilentAtParting())
		return nil
	})
	if err == nil && len(names) > 0 {
		return fmt.Errorf("left the room %w: no ack from %s; the message history shows what they lack", ErrUnconfirmed, textio.Quoted(names))
	}
	return err
}

// ForceLeave gives the room up without its server, which may be gone for good.
// The others are not told, and must remove this member themselves. The messages
// stay readable, and those that never reached the room are marked abandoned. The
// Room does not connect again, now or when it is next opened, unless [Join]
// brings it back in.
func (r *Room) ForceLeave(ctx context.Context) error {
	return r.change(ctx, func(now time.Time) error {
		r.unplug()
		r.hangUp(errResume)
		r.down = nil
		r.node.GiveUp(now)
		return nil
	})
}

// Recover brings a room back after a fork, a rollback or a hole that nobody can
// repair, and returns once the next era has begun. The branch of the online member
// with the lowest UID is kept, unless that member knows of a longer one; every other
// member follows by itself when it is next online. If members are named, this
// member's branch is kept and they are left out, which is the way to be rid of one
// that lies.
func (r *Room) Recover(ctx context.Context, without ...string) error {
	var era wire.Era
	err := r.change(ctx, func(now time.Time) error {
		era = r.node.View().Roster.Era()
		err := r.node.Recover(now, without)
		if err == nil && !r.node.Live() { // the server has lost the room: make it again
			r.down = nil
			r.hangUp(errResume)
			signal(r.redial)
		}
		return err
	})
	if err != nil {
		return err
	}
	behind := false
	err = r.awaitCommitter(ctx, "the recovery", func() error {
		v := r.node.View()
		behind = v.Behind(nil)
		if v.Ended() {
			return r.node.Standing()
		}
		return until(v.Roster.Era() != era)
	})
	if err != nil && behind {
		return fmt.Errorf("this member knows that another has more of the history, so it cannot lead the recovery unless it leaves that one out: %w", err)
	}
	return err
}
