package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
	"github.com/samepage-go/samepage/transport"
)

// operate runs a change of membership, and then prints the epoch that it led to.
func operate(ctx context.Context, con *console, m *member, done string, change func(context.Context) error) error {
	s, err := m.online(ctx)
	if err == nil {
		err = whileConnected(ctx, m.gauge, patience(s), change)
	}
	if err == nil {
		s, err = m.room.Status(ctx)
	}
	if err == nil {
		con.printf("%s; the epoch is %d\n", done, s.Epoch)
	}
	return err
}

type rekeyCommand struct{}

func (*rekeyCommand) runRoom(ctx context.Context, con *console, m *member) error {
	return operate(ctx, con, m, "rekeyed", m.room.Rekey)
}

type removeCommand struct {
	Name string `arg:"" help:"The member to remove."`
}

func (c *removeCommand) runRoom(ctx context.Context, con *console, m *member) error {
	defer explainDelay(con, m.gauge, "waiting for the committer; if it is offline, another member takes over after the room's timeout")()
	return operate(ctx, con, m, "removed "+textio.Escape(c.Name), func(ctx context.Context) error { return m.room.Remove(ctx, c.Name) })
}

type dismissCommand struct {
	Name string `arg:"" help:"The former member."`
}

func (c *dismissCommand) runRoom(ctx context.Context, con *console, m *member) error {
	s, err := m.online(ctx)
	if err == nil {
		err = m.within(ctx, patience(s), s, func(ctx context.Context) error { return m.room.Dismiss(ctx, c.Name) })
	}
	if err == nil {
		con.printf("dismissed %s; the acks that it never gave count no more, and `samepage log` still marks them\n", textio.Escape(c.Name))
	}
	return err
}

type leaveCommand struct {
	Force bool `help:"Give the room up without its server, and without telling the others. The messages stay readable."`
}

func (c *leaveCommand) runRoom(ctx context.Context, con *console, m *member) error {
	if c.Force {
		err := m.room.ForceLeave(ctx)
		if err == nil {
			con.printf("gave the room up; the others were not told, and `samepage log` still shows the messages\n")
		}
		return err
	}
	s, err := m.online(ctx)
	if err != nil {
		return fmt.Errorf("%w; to give the room up without its server, run `samepage leave --force`", err)
	}
	why := fmt.Sprintf("waiting up to %s for the others' acks", 2*s.Policy.Timeout)
	if paused(s) {
		why = "waiting for another member to come online and repair this one; `samepage leave --force` needs nobody"
	}
	defer explainDelay(con, m.gauge, why)()
	// A leaver waits two timeouts for acks, and then needs an echo.
	err = m.within(ctx, 2*s.Policy.Timeout+patience(s), s, m.room.Leave)
	if err == nil {
		con.printf("left the room\n")
	}
	return err
}

type recoverCommand struct {
	Without []string `placeholder:"NAME" sep:"none" help:"Keep this member's branch, and leave NAME out of the room. May be repeated."`
}

func (c *recoverCommand) runRoom(ctx context.Context, con *console, m *member) error {
	s, err := m.online(ctx)
	if err != nil && !errors.Is(err, transport.ErrNoRoom) { // a lost room is one to recover
		return err
	}
	err = whileConnected(ctx, m.gauge, patience(s), func(ctx context.Context) error { return m.room.Recover(ctx, c.Without...) })
	if errors.Is(err, samepage.ErrNothingToRecover) {
		con.printf("%v\n", err)
		return nil
	}
	if err == nil {
		s, err = m.room.Status(ctx)
	}
	if err == nil && len(s.Recoveries) > 0 {
		con.printf("recovered %s\n", describeRecovery(s.Recoveries[len(s.Recoveries)-1]))
	}
	return err
}

type readCommand struct {
	UpTo *samepage.Seq `placeholder:"SEQ" help:"Only up to the message with this seq, as log --json gives it."`
}

func (c *readCommand) runRoom(ctx context.Context, _ *console, m *member) error {
	s, err := m.online(ctx)
	if err != nil {
		return err
	}
	return m.within(ctx, patience(s), s, func(ctx context.Context) error { return m.room.MarkRead(ctx, *cmp.Or(c.UpTo, &s.LastMessage)) })
}
