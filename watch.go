package samepage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// WatchOptions says what a watcher may take for granted.
type WatchOptions struct {
	// Fingerprint, unless zero, is the Status.Fingerprint that the room must have.
	// Without it, the server's word counts for who founded the room.
	Fingerprint PacketID
	// Transcript, unless nil, stands in for history that the server has lost or let
	// expire. It is read only by a new watcher, or one that has stopped at a hole.
	Transcript io.Reader
}

// Watch follows a room without joining it, or takes up the watcher that opts.Dir
// holds. A watcher needs no invite, can read no message, and sends the room
// nothing. Its Room reports, alerts and exports like a member's, and refuses
// whatever would take part. A new one needs the server, and opts.Server.
func Watch(ctx context.Context, opts Options, id RoomID, start WatchOptions) (*Room, error) {
	_, absent := os.Stat(opts.path(id))
	var err error
	switch {
	case opts.Dial == nil || absent != nil && opts.Server == "":
		err = fmt.Errorf("room %s is not watched here yet, so give its server", id)
	case absent == nil:
		err = rewatch(ctx, opts, id, start)
	default:
		err = createStore(opts, id, func(kv journal.KV) (*node.Node, error) {
			n, err := node.Watch(kv, opts.config(), wallClock(), id)
			if err == nil && start.Transcript != nil {
				err = replayInto(ctx, n, start)
			}
			if err == nil && start.Transcript != nil {
				err = takeUp(ctx, opts, n)
			}
			return n, err
		})
	}
	if err != nil {
		return nil, err
	}
	r, err := open(opts, id, absent != nil)
	if err != nil {
		return nil, errors.Join(err, forgetIf(absent != nil, opts.path(id)))
	}
	err = r.await(ctx, func() error {
		founded := r.node.View().Chain.Head().N > 0
		mustAsk := absent != nil || !founded && start.Fingerprint != PacketID{}
		if mustAsk && !r.node.Reading() {
			return node.ErrNotYet
		}
		return start.expected(r.node)
	})
	if err != nil {
		r.stop()
		return nil, errors.Join(err, forgetIf(absent != nil, opts.path(id)))
	}
	return r, nil
}

func forgetIf(isNew bool, path string) error {
	if !isNew {
		return nil
	}
	return os.Remove(path)
}

func (o WatchOptions) expected(n *node.Node) error {
	switch found := n.View().Roster.Genesis(); {
	case o.Fingerprint == PacketID{} || o.Fingerprint == found:
		return nil
	case found == PacketID{}:
		return errors.New("the server does not have the room's beginning, so its fingerprint cannot be checked; start from a member's transcript")
	default:
		return fmt.Errorf("the room has the fingerprint %s, not the expected %s: someone else founded it under the same UUID; check the server's address and the fingerprint", found, o.Fingerprint)
	}
}

// rewatch checks that a store is a watcher's, and mends its hole if it can.
func rewatch(ctx context.Context, opts Options, id RoomID, start WatchOptions) (err error) {
	s, n, err := load(opts, id)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	old := n.View()
	switch {
	case !old.Observer():
		return fmt.Errorf("%s holds a member of room %s, which sees all that a watcher would; keep the watcher somewhere else", opts.Dir, id)
	case start.Transcript == nil || !n.AtHole():
		return nil
	}
	seen := old.Chain.Head()
	start.Fingerprint = cmp.Or(start.Fingerprint, old.Roster.Genesis())
	if err := replayInto(ctx, n, start); err != nil {
		return err
	}
	v := n.View()
	sameEra := v.Roster.Era() == old.Roster.Era()
	switch {
	case v.Roster.Era() < old.Roster.Era() || sameEra && v.Chain.Head().N < seen.N:
		return fmt.Errorf("the transcript ends before position %d, where the watcher stopped; ask a member for a new one", seen.N)
	case sameEra && v.Chain.Check(seen) == chain.Differs:
		return fmt.Errorf("%w: the transcript differs from what the watcher was shown, by position %d; export the watcher's, and audit both", ErrForked, seen.N)
	}
	if err := takeUp(ctx, opts, n); err != nil {
		return err
	}
	_, err = n.Flush(wallClock())
	return err
}

// takeUp finds where the server's history meets the transcript that n has replayed.
func takeUp(ctx context.Context, opts Options, n *node.Node) error {
	server, err := opts.Dial(cmp.Or(opts.Server, n.Server))
	if err != nil {
		return err
	}
	if closer, ok := server.(io.Closer); ok {
		defer func() { _ = closer.Close() }()
	}
	stream, err := server.Open(ctx, transport.Room(n.Room.String()), transport.Options{})
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	// It reads on from as late a hole as the transcript reaches past.
	found, seeking := false, true
	for live := false; !live; {
		batch, err := stream.Next(ctx)
		if err != nil {
			return err
		}
		for _, e := range batch.Entries {
			seeking = seeking || e.AfterGap
			if seeking && n.TakeUpAt(node.ParseEntry(e)) {
				found, seeking = true, false
			}
		}
		live = batch.Live
	}
	if !found {
		return errors.New("the server has none of the acks in the transcript, so a hole may lie between them; have a member send a message, and then export again")
	}
	return nil
}

// replayInto runs a transcript through a watcher, which checks every signature
// and takes no text.
func replayInto(ctx context.Context, n *node.Node, start WatchOptions) error {
	file, err := transcript.Open(start.Transcript)
	switch {
	case err != nil:
		return fmt.Errorf("cannot use the transcript: %w", err)
	case file.Evidence != nil:
		return errors.New("this is an evidence file, which holds no history; give a transcript")
	case file.Header.Room != n.Room:
		return fmt.Errorf("the transcript is of room %s; watch that room, or give another transcript", file.Header.Room)
	}
	anchored, paused := false, false
	var exporter wire.Key
	var hole Position // the first that the exporter may have chained after one, in protocol 1
	err = file.Records(ctx, nil, func(r *transcript.Record) error {
		switch {
		case r.Type == journal.TypeAnchor:
			anchored, paused, exporter, hole = true, false, r.Owner, 0
			return n.WatchFrom(wallClock(), *r.Anchor)
		case !anchored:
			return transcript.Damaged(r.Line, "the transcript does not begin with an anchor")
		case r.Type == journal.TypeGap:
			hole = n.View().Chain.Head().N + 1
		case r.Type == journal.TypePause:
			paused = true
		case r.Type == journal.TypeResume:
			paused, hole = false, 0
			n.ReplayResume()
		case r.Type == journal.TypeWitness:
			n.Witness(wallClock(), *r.Witness)
		case r.Type == journal.TypePacket:
			p, _ := wire.Parse(bytes.Clone(r.Packet)) // it has parsed before
			if n.Replay(p); r.Position != 0 && n.View().Chain.Head().ID != p.ID {
				return transcript.Damaged(r.Line, "a watcher would not have chained this packet here; audit the transcript")
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return fmt.Errorf("cannot use the transcript: %w", err)
	case n.View().Chain.Head().N == 0:
		return errors.New("the transcript holds no history; ask a member for one")
	case (paused || n.Paused()) && !n.View().Halted():
		return errors.New("the transcript ends at a hole in the server's history; ask for another once that member is repaired")
	case hole != 0 && hole <= n.View().Chain.Head().N && !ackedByAnother(n, exporter, hole):
		return fmt.Errorf("the transcript goes on past a hole at position %d, and no other member vouches for that; ask for a later one", hole)
	}
	return start.expected(n)
}

func ackedByAnother(n *node.Node, than wire.Key, at Position) bool {
	v := n.View()
	for _, m := range v.Roster.Members() {
		if m.Key != than && Position(v.Acks.Acked(m.UID, 0)) >= at {
			return true
		}
	}
	return false
}
