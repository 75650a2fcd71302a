package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/transport"
)

const (
	// listEvery is how often `watch --all` looks for new rooms.
	listEvery = 5 * time.Second
	// manyRoomsGC is its GOGC. Most of its memory is idle rooms' state and stacks,
	// and by default the collector would let garbage grow as large as all that.
	manyRoomsGC = 35
)

// watchCommands are the commands that follow rooms without joining them.
type watchCommands struct {
	Watch watchCommand `cmd:"" group:"Servers" help:"Follow a room without joining it, and alert as a member would."`
}

type watchCommand struct {
	Target     string      `arg:"" optional:"" name:"uuid" help:"The room, as its creator or any member can tell you."`
	Server     string      `placeholder:"URL" help:"The room's server. It is remembered."`
	All        bool        `help:"Follow every room on the server, and those made later."`
	ExpectRoom string      `placeholder:"FINGERPRINT" help:"Fail unless the room has this fingerprint."`
	From       string      `placeholder:"FILE" help:"Start from this transcript, if the server lacks history that the watcher needs."`
	Stay       stayUpFlags `embed:""`

	id    samepage.RoomID
	start samepage.WatchOptions
}

func (c *watchCommand) Validate() error {
	switch {
	case c.All && (c.Target != "" || c.ExpectRoom != "" || c.From != ""):
		return errors.New("--all takes no room, --expect-room or --from, which are about one room")
	case c.All && c.Server == "":
		return errors.New("--all needs --server")
	case c.All:
		return nil
	case c.id.UnmarshalText([]byte(c.Target)) != nil:
		return errors.New("give the room's whole UUID, as a member's `samepage status` shows it, or --all")
	case c.ExpectRoom != "" && c.start.Fingerprint.UnmarshalText([]byte(c.ExpectRoom)) != nil:
		return errors.New("--expect-room takes a fingerprint of 64 hex digits, as a member's `samepage status` shows it")
	}
	return nil
}

func (c *watchCommand) runLocal(ctx context.Context, con *console, g globals) error {
	home, err := findHome(g.Home)
	if err != nil {
		return err
	}
	stored, err := samepage.Rooms(home.roomsDir())
	if err != nil {
		return home.unusable(err)
	}
	if c.Server == "" && !slices.Contains(stored, c.id) {
		return fmt.Errorf("%s does not watch room %s yet; give its server with --server URL", home, c.id)
	}
	if c.From != "" {
		file, err := openInput(c.From, con.In)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		c.start.Transcript = file
	}
	return c.Stay.stayUp(ctx, con, home, "watch", func(ctx context.Context, k *keeper) error {
		server, err := k.host.servers.name(con, c.Server)
		if err != nil {
			return err
		}
		if c.All {
			return c.watchAll(ctx, k, server, stored)
		}
		k.only = &c.id
		k.start(ctx, []samepage.RoomID{c.id}, server, c.opener(ctx))
		return nil
	})
}

func (c *watchCommand) opener(ctx context.Context) opener {
	return func(opts samepage.Options, id samepage.RoomID) (*samepage.Room, error) {
		room, err := samepage.Watch(ctx, opts, id, c.start)
		if errors.Is(err, transport.ErrNoRoom) {
			err = fmt.Errorf("%w; check the room's UUID and the server", err)
		}
		return room, err
	}
}

// watchAll takes up the home's rooms, whether or not the server still has them,
// and then any other that the server lists.
func (c *watchCommand) watchAll(ctx context.Context, k *keeper, server string, stored []samepage.RoomID) error {
	shared, err := k.host.servers.get(server, dial.Stored)
	if err != nil {
		return err
	}
	lister, ok := shared.Transport.(transport.Lister)
	if !ok {
		return errors.New("this kind of server cannot list its rooms; watch each by its UUID")
	}
	tuneGC(manyRoomsGC)
	known := map[samepage.RoomID]bool{}
	for _, id := range stored {
		known[id] = true
	}
	k.working.Add(1) // there may be no room yet, or none left
	k.events.several.Store(true)
	k.start(ctx, stored, "", c.opener(ctx))
	fresh, err := newRooms(ctx, lister, known)
	if err != nil && len(stored) == 0 {
		return err
	}
	if err == nil && len(known) == 0 {
		k.con.warnf("the server shows this login no room yet; waiting for one")
	}
	k.helpers.Go(func() {
		for failing := false; ctx.Err() == nil; fresh, err = newRooms(ctx, lister, known) {
			if err != nil && !failing {
				k.con.warnf("cannot look for new rooms, and trying again: %s", oneLine(err))
			}
			failing = err != nil
			k.start(ctx, fresh, server, c.opener(ctx))
			forgetUnstored(k.host.home, fresh, known)
			select {
			case <-ctx.Done():
			case <-time.After(listEvery):
			}
		}
	})
	return nil
}

// newRooms lists the server's rooms that are not known, and makes them so.
func newRooms(ctx context.Context, lister transport.Lister, known map[samepage.RoomID]bool) (ids []samepage.RoomID, err error) {
	names, err := lister.Rooms(ctx)
	for _, name := range names {
		var id samepage.RoomID
		if id.UnmarshalText([]byte(name)) == nil && id.String() == string(name) && !known[id] {
			ids, known[id] = append(ids, id), true
		}
	}
	return ids, err
}

// forgetUnstored lets the rooms that could not be started be tried again.
func forgetUnstored(home home, tried []samepage.RoomID, known map[samepage.RoomID]bool) {
	if len(tried) == 0 {
		return
	}
	stored, _ := samepage.Rooms(home.roomsDir()) // if it fails, so has each room
	for _, id := range tried {
		delete(known, id)
	}
	for _, id := range stored {
		known[id] = true
	}
}
