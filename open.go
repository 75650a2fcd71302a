package samepage

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/uuid/v5"

	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/names"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/crypto/groupkeys"
	"github.com/samepage-go/samepage/membership"
	"github.com/samepage-go/samepage/store"
	"github.com/samepage-go/samepage/transport"
)

const (
	storeSuffix = ".db"
	// removeWait bounds the clearing up after a failed Create: a few slow round trips.
	removeWait = 10 * time.Second
)

func (o Options) path(id RoomID) string { return filepath.Join(o.Dir, id.String()+storeSuffix) }

func (o Options) config() node.Config {
	return node.Config{Keys: groupkeys.New, Rand: rand.Reader, Transient: o.Transient, AnyName: o.anyName}
}

func (o Options) checkName(name string) error {
	if o.anyName {
		return membership.ValidateName(name)
	}
	return names.Check(name)
}

// wallClock returns the time without its monotonic reading, which would make
// stored times and fresh ones compare by different clocks.
func wallClock() time.Time { return time.Now().Round(0) }

// Rooms lists the rooms kept in a directory.
func Rooms(dir string) ([]RoomID, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var ids []RoomID
	for _, entry := range entries {
		var id RoomID
		if name, ok := strings.CutSuffix(entry.Name(), storeSuffix); ok && id.UnmarshalText([]byte(name)) == nil && id.String() == name {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// Create founds a room on opts.Server, with the caller as its first member. If
// that fails it leaves no file, and has a [transport.Remover] delete the room.
func Create(ctx context.Context, opts Options, name string, policy Policy) (*Room, error) {
	if opts.Dial == nil || opts.Server == "" {
		return nil, errors.New("creating a room needs Options.Server and Options.Dial")
	}
	if err := opts.checkName(name); err != nil {
		return nil, err
	}
	id, err := uuid.NewV4()
	if err != nil {
		return nil, err
	}
	err = createStore(opts, RoomID(id), func(kv journal.KV) (*node.Node, error) {
		return node.Found(kv, opts.config(), wallClock(), RoomID(id), name, policy.WithDefaults())
	})
	if err != nil {
		return nil, err
	}
	r, err := open(opts, RoomID(id), true)
	if err == nil {
		if err = r.Sync(ctx); err == nil {
			return r, nil
		}
		r.removeFromServer(ctx)
		r.stop()
	}
	return nil, errors.Join(err, os.Remove(opts.path(RoomID(id))))
}

// removeFromServer deletes what a failed Create has made, if the transport can.
func (r *Room) removeFromServer(ctx context.Context) {
	remover, able := r.transport.(transport.Remover)
	if !able {
		return
	}
	r.halt() // or the room could be made again
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), removeWait)
	defer cancel()
	if err := remover.Remove(ctx, transport.Room(r.id.String())); err != nil && !errors.Is(err, transport.ErrNoRoom) {
		r.log.Warn("the room may be left on its server", slog.String("reason", err.Error()))
	}
}

// createStore sets a member up in memory and writes it as one new file, so an
// interrupted start leaves a whole store or none.
func createStore(opts Options, id RoomID, setUp func(journal.KV) (*node.Node, error)) error {
	var memory journal.Memory
	n, err := setUp(&memory)
	if err != nil {
		return err
	}
	n.SetServer(opts.Server)
	if _, err := n.Flush(wallClock()); err != nil {
		return err
	}
	s, err := store.Create(opts.path(id), memory.Writes())
	if err != nil {
		return err
	}
	return s.Close()
}

// Open resumes a room from its file, without reading its history. It does not
// wait for the server: it connects, and reconnects, in the background.
func Open(opts Options, id RoomID) (*Room, error) { return open(opts, id, opts.Transient) }

func open(opts Options, id RoomID, impatient bool) (*Room, error) {
	s, n, err := load(opts, id)
	if err != nil {
		return nil, err
	}
	r := newRoom(s, n, cmp.Or(opts.Server, n.Server), impatient)
	r.log = opts.logger(id)
	if opts.Dial != nil && !n.GivenUp {
		if err := r.dialBoard(opts); err != nil {
			return nil, errors.Join(err, s.Close())
		}
		if r.transport, err = opts.Dial(r.server); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	r.start()
	return r, nil
}

func load(opts Options, id RoomID) (*store.Store, *node.Node, error) {
	s, err := store.Open(opts.path(id))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("there is no room %s in %s; create or join one first: %w", id, opts.Dir, fs.ErrNotExist)
	}
	if err != nil {
		return nil, nil, err
	}
	n, err := node.Load(s, opts.config())
	if err == nil && n.Room != id {
		err = fmt.Errorf("%s holds room %s; give the file that name", opts.path(id), n.Room)
	}
	if err != nil {
		return nil, nil, errors.Join(err, s.Close())
	}
	return s, n, nil
}
