package samepage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/transport"
)

const (
	// NoCrossCheck, as Options.CrossCheck, forgets the second server.
	NoCrossCheck = "off"
	// AlertCrossCheckDown: the second server has not worked for the room's timeout.
	// It leaves the verdict as it is.
	AlertCrossCheckDown = node.AlertCrossCheckDown
)

const (
	// boardPatience is the longest that a caller waits for the second server.
	boardPatience = 2 * time.Second
	// A second server that floods us gets boardBatch entries of a batch read, at
	// one entry in each boardPace.
	boardBatch = 4 * node.BoardSize
	boardPace  = 5 * time.Millisecond
)

var (
	errBoardSlow  = fmt.Errorf("the second server has not answered in %s; check that it is up", boardPatience)
	errBoardAlone = errors.New("cross-checking needs Options.DialCrossCheck")
)

// board is a Room's link to its second server.
type board struct {
	node      *node.Node
	dial      func() (transport.Transport, error) // nil without a second server
	posts     chan [][]byte
	transient bool
}

// dialBoard settles which second server to use. Only one that the caller has
// named can make it fail.
func (r *Room) dialBoard(opts Options) error {
	b, url := &r.board, cmp.Or(opts.CrossCheck, r.node.CrossCheck())
	switch opts.CrossCheck {
	case "":
	case NoCrossCheck:
		url = ""
	case r.server:
		return errors.New("the cross-check server is the room's own server, which cannot check itself; give one that someone else runs")
	default:
		if opts.DialCrossCheck == nil {
			return errBoardAlone
		}
	}
	r.node.SetCrossCheck(url)
	if url == "" {
		return nil
	}
	*b = board{node: r.node, posts: make(chan [][]byte, 1), transient: opts.Transient}
	b.dial = func() (transport.Transport, error) {
		if opts.DialCrossCheck == nil {
			return nil, errBoardAlone
		}
		return opts.DialCrossCheck(url)
	}
	return nil
}

// send never waits: the node posts again until the board has what it owes.
func (b *board) send(posts [][]byte) {
	if len(posts) > 0 {
		select {
		case b.posts <- posts:
		default:
		}
	}
}

// trouble runs on the loop.
func (b *board) trouble() string {
	if b.node == nil || b.node.BoardTrouble() == nil {
		return ""
	}
	return b.node.BoardTrouble().Error()
}

// crossCheck stays attached to the second server until ctx ends.
func (r *Room) crossCheck(ctx context.Context) {
	if r.board.dial == nil {
		return
	}
	var server transport.Transport
	for wait := firstRedial; ctx.Err() == nil; wait = min(2*wait, 2*longestRedial) {
		began := time.Now()
		var err error
		if server == nil {
			server, err = r.board.dial()
		}
		if err == nil {
			err = r.attachBoard(ctx, server)
		} else {
			server = nil
		}
		r.tell(ctx, func(now time.Time) { r.node.BoardClosed(now, err) })
		if time.Since(began) > time.Minute {
			wait = firstRedial
		}
		pause(ctx, wait/2+rand.N(wait/2))
	}
	if closer, ok := server.(io.Closer); ok {
		_ = closer.Close() // nothing of ours depends on a clean goodbye
	}
}

// attachBoard reads and posts until that fails.
func (r *Room) attachBoard(parent context.Context, server transport.Transport) error {
	ctx, end := context.WithCancelCause(parent)
	defer end(nil)
	slow := time.AfterFunc(boardPatience, func() { r.boardIsSlow(ctx, false) })
	defer slow.Stop()
	stream, err := server.Open(ctx, transport.Room("claims-"+r.id.String()), transport.Options{Create: true, Keep: node.BoardSize})
	if err != nil {
		return err
	}
	var poster sync.WaitGroup
	poster.Go(func() { end(r.board.post(ctx, stream)) })
	end(r.readBoard(ctx, stream))
	_ = stream.Close() // it has failed, or we are done with it
	poster.Wait()
	return context.Cause(ctx)
}

func (b *board) post(ctx context.Context, stream transport.Stream) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case posts := <-b.posts:
			for i := range posts { // one at a time, so that each is an entry of the server's
				if err := stream.Publish(ctx, posts[i:i+1]); err != nil {
					return err
				}
			}
		}
	}
}

func (r *Room) readBoard(ctx context.Context, stream transport.Stream) error {
	for ctx.Err() == nil {
		batch, err := stream.Next(ctx)
		if err != nil {
			return err
		}
		var entries [][]byte
		for _, e := range batch.Entries[max(0, len(batch.Entries)-boardBatch):] {
			entries = append(entries, e.Data)
		}
		r.tell(ctx, func(time.Time) { r.node.ReadBoard(entries, batch.Live) })
		pause(ctx, time.Duration(max(len(entries), 1))*boardPace)
	}
	return ctx.Err()
}

// boardIsSlow tells the node, if the board is still unread or, with complete,
// still lacks something of ours.
func (r *Room) boardIsSlow(ctx context.Context, complete bool) {
	r.tell(ctx, func(now time.Time) {
		if !r.boardDone(complete) {
			r.node.BoardStalled(now, errBoardSlow)
		}
	})
}

// boardDone reports whether there is no point in waiting for the second server.
func (r *Room) boardDone(complete bool) bool {
	read, whole := r.node.BoardRead()
	return r.node.BoardTrouble() != nil || whole || read && !complete
}

// awaitBoard gives the second server a moment. An errand has only this chance to
// compare, and a Room that is closing only this chance to post.
func (r *Room) awaitBoard(ctx context.Context, closing bool) {
	if r.board.dial == nil || !closing && !r.board.transient {
		return
	}
	if closing {
		r.tell(ctx, func(time.Time) { r.node.PostNow() })
	}
	moment, cancel := context.WithTimeout(ctx, boardPatience)
	defer cancel()
	if r.await(moment, func() error { return until(r.boardDone(closing)) }) != nil && moment.Err() != nil {
		r.boardIsSlow(ctx, closing)
	}
}

// tell runs fn on the loop, unless ctx ends or the Room closes first.
func (r *Room) tell(ctx context.Context, fn func(now time.Time)) {
	_ = r.change(ctx, func(now time.Time) error { fn(now); return nil })
}

func pause(ctx context.Context, span time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(span):
	}
}
