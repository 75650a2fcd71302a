package main

import (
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
	JSON    bool         `help:"Print one JSON object for each event."`
	Server  string       `placeholder:"URL" help:"Use this server in place of the stored one, from now on."`
	Monitor monitorFlags `embed:""`
}

func (c *runCommand) runLocal(ctx context.Context, con *console, g globals) error {
	home, err := findHome(g.Home)
	if err != nil {
		return err
	}
	if _, err := home.rooms(g.Room); err != nil {
		return err
	}
	lock, err := home.own(ctx, "run", func() error {
		if control.Answers(home.runDir()) {
			return fmt.Errorf("`samepage run` is already up in %s; stop that one first, or give another --home", home)
		}
		return control.ErrNoServer
	})
	if err == nil {
		defer lock.Release()
		h := newHost(home)
		defer h.servers.close()
		err = c.serve(ctx, con, h, lock, g.Room)
	}
	if errors.Is(err, control.ErrInterrupted) {
		return nil
	}
	return err
}

// serve keeps the rooms online until ctx ends or none is left, and says which.
func (c *runCommand) serve(ctx context.Context, con *console, h *host, lock *control.Lock, prefix string) error {
	ids, err := h.home.rooms(prefix) // again, now that nobody else can add one
	if err != nil {
		return err
	}
	if err := c.checkServer(ctx, h, ids); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	k := &keeper{host: h, con: con, stop: stop, events: newEventWriter(con, c.JSON, stop)}
	if h.keeper = k; prefix != "" {
		k.only = &ids[0]
	}
	h.stopping = ctx.Done()
	if c.Monitor.wanted() {
		if k.monitor, err = c.Monitor.startMonitor(con); err != nil {
			return err
		}
		defer func() { _ = k.monitor.Close() }() // it has warned of what it could not post
		k.events.listen = k.monitor.Addr()
	}
	defer k.close()
	k.start(ctx, ids, c.Server)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	server, err := lock.Listen(func(ctx context.Context, args []string, stdio control.Stdio) int { return execute(ctx, args, stdio, h) })
	if err != nil {
		return err
	}
	defer server.Stop(stopGrace)
	<-ctx.Done()
	return context.Cause(ctx)
}

// checkServer keeps --server from moving rooms that the user did not mean.
func (c *runCommand) checkServer(ctx context.Context, h *host, ids []samepage.RoomID) error {
	if c.Server == "" {
		return nil
	}
	stored := map[string]bool{}
	for _, id := range ids {
		if s, err := h.peek(ctx, id); err == nil && s.Server != c.Server { // an error shows when the room is opened
			stored[s.Server] = true
		}
	}
	if len(stored) > 1 {
		return errors.New("the home's rooms are on different servers, and --server would move them all; pick one with --room")
	}
	return nil
}
