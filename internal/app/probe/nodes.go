package probe

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/transport"
)

// nodesOf splits the URL of a cluster into its nodes' URLs.
func nodesOf(url string) (nodes []string) {
	for node := range strings.SplitSeq(url, ",") {
		if node = strings.TrimSpace(node); !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// route is how a member's last attempt to open the room went.
type route struct {
	mu           sync.Mutex
	node         string
	err          error
	missingSince time.Time // since when every answer has been that there is no such room
}

func (r *route) note(node string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.node, r.err = node, err
	if !errors.Is(err, transport.ErrNoRoom) {
		r.missingSince = time.Time{}
	} else if r.missingSince.IsZero() {
		r.missingSince = time.Now()
	}
}

func (r *route) last() (node string, missingSince time.Time, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.node, r.missingSince, r.err
}

// roamer connects a member to its own node or, while that is down, to the next.
type roamer struct {
	nodes   []string
	servers []dial.Transport
	route   *route
	litter  *litter
}

// roam returns the transport of the member at index i.
func (c *Canary) roam(i int, route *route) (transport.Transport, error) {
	own := i % len(c.nodes)
	r := &roamer{nodes: slices.Concat(c.nodes[own:], c.nodes[:own]), route: route, litter: &c.litter}
	for _, node := range r.nodes {
		server, err := c.dial(node)
		if err != nil {
			return nil, errors.Join(err, r.Close())
		}
		r.servers = append(r.servers, server)
	}
	return r, nil
}

func (r *roamer) Open(ctx context.Context, room transport.Room, opts transport.Options) (stream transport.Stream, err error) {
	if opts.Create {
		if err := r.litter.add(room); err != nil {
			return nil, err
		}
	}
	var node int
	for node = range r.servers {
		stream, err = r.servers[node].Open(ctx, room, opts)
		answered := err == nil || errors.Is(err, transport.ErrNoRoom) || errors.Is(err, transport.ErrNoCursor)
		if answered || ctx.Err() != nil {
			break
		}
	}
	r.route.note(r.nodes[node], err)
	return stream, err
}

func (r *roamer) Close() (err error) {
	for _, server := range r.servers {
		err = errors.Join(err, server.Close())
	}
	return err
}

// rememberRemoved is how many removed rooms are looked for again after a rollback.
const rememberRemoved = 256

// litter lists the rooms that the server may have, as empty files, so that they
// are removed even after a crash.
type litter struct {
	dir     string
	removed []transport.Room // the latest last
}

func (l *litter) add(room transport.Room) error {
	return os.WriteFile(filepath.Join(l.dir, string(room)), nil, 0o600)
}

// revive lists the removed rooms again, since a backup may have brought them back.
func (l *litter) revive() (err error) {
	for _, room := range l.removed {
		err = errors.Join(err, l.add(room))
	}
	l.removed = nil
	return err
}

// sweep removes every listed room from the server. No room is made until it has
// succeeded, so an outage adds nothing to the list.
func (c *Canary) sweep(ctx context.Context) error {
	entries, err := os.ReadDir(c.litter.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		room := transport.Room(entry.Name())
		err := removeRoom(ctx, c.dial, c.URL, room)
		if errors.Is(err, transport.ErrRefused) && c.mayLogIn(ctx, room) {
			c.warn("The room %s is left to delete: %v.", room, err)
		} else if err != nil {
			return err
		}
		if err := os.Remove(filepath.Join(c.litter.dir, entry.Name())); err != nil {
			return err
		}
		c.litter.removed = append(c.litter.removed[max(len(c.litter.removed)-rememberRemoved, 0):], room)
	}
	return nil
}

// mayLogIn tells a server that only forbids deleting, which must not stop the
// canary, from one that refuses it altogether.
func (c *Canary) mayLogIn(ctx context.Context, room transport.Room) bool {
	server, err := c.dial(c.URL)
	if err != nil {
		return false
	}
	defer func() { _ = server.Close() }() // and its stream
	_, err = server.Open(ctx, room, transport.Options{})
	return err == nil || errors.Is(err, transport.ErrNoRoom)
}

// tidy deletes the stores and the rooms, when the canary stops.
func (c *Canary) tidy(ctx context.Context) {
	if err := errors.Join(os.RemoveAll(c.storesDir()), c.sweep(ctx)); err != nil && c.board.finished() > 0 {
		c.warn("The last room is left for the next start to delete: %v.", err)
	}
}
