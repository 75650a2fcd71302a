package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/control"
)

// stopGrace is how long commands under way have to finish when `run` stops.
const stopGrace = 3 * time.Second

type runCommand struct {
	Server string      `placeholder:"URL" help:"Use this server in place of the stored one, from now on."`
	Stay   stayUpFlags `embed:""`
}

func (c *runCommand) runLocal(ctx context.Context, con *console, g globals) error {
	home, err := findHome(g.Home)
	if err != nil {
		return err
	}
	if _, err := home.stored(); err != nil {
		return err
	}
	return c.Stay.stayUp(ctx, con, home, "run", func(ctx context.Context, k *keeper) error {
		ids, err := k.host.rooms(ctx, g.Room)
		if err != nil {
			return err
		}
		server, err := k.host.servers.name(con, c.Server)
		if err != nil {
			return err
		}
		if err := checkMove(ctx, k.host, ids, server); err != nil {
			return err
		}
		if g.Room != "" {
			k.only = &ids[0]
		}
		k.start(ctx, ids, server, samepage.Open)
		return nil
	})
}

// checkMove keeps --server from moving rooms that the user did not mean.
func checkMove(ctx context.Context, h *host, ids []samepage.RoomID, server string) error {
	if server == "" {
		return nil
	}
	stored := map[string]bool{}
	for _, id := range ids {
		if s, err := h.peek(ctx, id); err == nil && s.Server != server { // an error shows when the room is opened
			stored[s.Server] = true
		}
	}
	if len(stored) > 1 {
		return errors.New("the home's rooms are on different servers, and --server would move them all; pick one with --room")
	}
	return nil
}

// stayUpFlags are those of the commands that keep rooms online.
type stayUpFlags struct {
	JSON       bool         `help:"Print one JSON object for each event."`
	CrossCheck string       `placeholder:"URL" help:"Compare claims over this second, independently run server, from now on; off for none."`
	Monitor    monitorFlags `embed:""`
}

// stayUp owns a home, has begin open rooms, and then keeps those online and
// serves other commands, until it is interrupted or no room is left.
func (f *stayUpFlags) stayUp(ctx context.Context, con *console, home home, command string, begin func(context.Context, *keeper) error) error {
	lock, err := home.own(ctx, command, func() error {
		if control.Answers(home.runDir()) && !askGuestToLeave(ctx, home) {
			return fmt.Errorf("`samepage run` is already up in %s; stop that one first (or the `watch` there), or give another --home", home)
		}
		return control.ErrNoServer
	})
	if err != nil {
		return unlessInterrupted(err)
	}
	defer lock.Release()
	h := newHost(home)
	defer h.servers.close()
	return unlessInterrupted(f.serve(ctx, con, h, lock, begin))
}

func (f *stayUpFlags) serve(ctx context.Context, con *console, h *host, lock *control.Lock, begin func(context.Context, *keeper) error) (err error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	k := &keeper{host: h, con: con, stop: stop, events: newEventWriter(con, f.JSON, stop)}
	h.keeper, h.stopping = k, ctx.Done()
	if k.crossCheck, err = h.secondServer(con, f.CrossCheck); err != nil {
		return err
	}
	if f.Monitor.wanted() {
		if k.monitor, err = f.Monitor.startMonitor(con); err != nil {
			return err
		}
		defer func() { _ = k.monitor.Close() }() // it has warned of what it could not post
		k.events.listen = k.monitor.Addr()
	}
	defer k.close()
	if err := begin(ctx, k); err != nil || ctx.Err() != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	server, err := lock.Listen(func(ctx context.Context, args []string, stdio control.Stdio) int { return execute(ctx, args, stdio, h) })
	if err != nil {
		return err
	}
	defer server.Stop(stopGrace)
	<-ctx.Done()
	return context.Cause(ctx)
}
