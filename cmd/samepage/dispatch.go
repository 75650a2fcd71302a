package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"

	"github.com/samepage-go/samepage/internal/app/control"
	"github.com/samepage-go/samepage/transport"
)

// A command is of one of three kinds. The last two run in whichever process
// owns the home, and cannot tell which that is.
type (
	// localCommand always runs in the process that the user started.
	localCommand interface {
		runLocal(context.Context, *console, globals) error
	}
	// homeCommand works on the home as a whole.
	homeCommand interface {
		runHome(context.Context, *console, *host) error
	}
	// roomCommand works on the room that --room picks.
	roomCommand interface {
		runRoom(context.Context, *console, *member) error
	}
)

// preparer is a command with work to do in the user's own process, before it
// waits for the home: checking its arguments, or reading a file by a relative
// path. It returns the command's input.
type preparer interface {
	prepare(stdin io.Reader) (io.Reader, error)
}

// dispatch runs the command here, or has `run` do so.
func (inv *invocation) dispatch(ctx context.Context, con *console) error {
	if c, ok := reflect.TypeAssert[localCommand](inv.command); ok {
		return c.runLocal(ctx, con, inv.globals)
	}
	home, err := findHome(inv.Home)
	if c, ok := reflect.TypeAssert[preparer](inv.command); ok && err == nil {
		con.In, err = c.prepare(con.In)
	}
	if _, ok := reflect.TypeAssert[roomCommand](inv.command); ok && err == nil {
		_, err = home.stored() // so that a mistyped --home leaves nothing behind
	}
	if err != nil {
		return err
	}
	lock, err := home.own(ctx, inv.name, func() error {
		code, err := control.Call(ctx, home.runDir(), inv.args, con.Stdio)
		if err != nil {
			return err
		}
		return exitStatus(code)
	})
	if err != nil {
		return err
	}
	defer lock.Release()
	h := newHost(home)
	defer h.servers.close()
	return inv.runIn(ctx, con, h)
}

// runIn runs the command in the process that owns the home.
func (inv *invocation) runIn(ctx context.Context, con *console, h *host) error {
	if c, ok := reflect.TypeAssert[homeCommand](inv.command); ok {
		return h.explain(c.runHome(ctx, con, h))
	}
	c, ok := reflect.TypeAssert[roomCommand](inv.command)
	if !ok {
		return fmt.Errorf("`samepage %s` cannot be run through the socket; run it by itself", inv.name)
	}
	id, err := h.pick(ctx, inv.Room)
	if err != nil {
		return err
	}
	m, release, err := h.borrow(ctx, id)
	if err != nil {
		return err
	}
	err = c.runRoom(ctx, con, m)
	_ = con.out.Flush() // the result need not wait for the last acks; finish reports an error
	if errors.Is(err, transport.ErrNoRoom) {
		err = fmt.Errorf("%w; if the server has lost the room, run `samepage recover`", err)
	}
	return h.explain(cmp.Or(err, release()))
}
