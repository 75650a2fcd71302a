package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

type createCommand struct {
	Server     string        `required:"" placeholder:"URL" help:"The server: HOST:PORT or a nats, tls, ws or wss URL for NATS, or xmpp://HOST:PORT/MUC-SERVICE."`
	Name       string        `required:"" placeholder:"NAME" help:"Your name in the room."`
	Title      string        `placeholder:"TEXT" help:"What to call the room. The server can read this."`
	CrossCheck string        `placeholder:"URL" help:"A second, independently run server, over which members compare claims. Tokens carry it."`
	Order      string        `enum:"all,membership" default:"all" help:"What the chain covers: all packets, or only membership."`
	Grace      time.Duration `placeholder:"D" help:"How long an ack may wait for a packet to ride on (default: 1s)."`
	Timeout    time.Duration `placeholder:"D" help:"How long a packet may lack an ack before an alert (default: 30s)."`
	EvictAfter time.Duration `placeholder:"D" help:"Remove a member that is silent for this long (default: never)."`
	Heartbeat  time.Duration `placeholder:"D" help:"The longest that an online member stays silent (default: a quarter of --evict-after, or no limit)."`
}

func (c *createCommand) policy() samepage.Policy {
	return samepage.Policy{Title: strings.TrimSpace(c.Title), Order: samepage.Order(c.Order), Grace: c.Grace, Timeout: c.Timeout, EvictAfter: c.EvictAfter, Heartbeat: c.Heartbeat}
}

func (c *createCommand) runHome(ctx context.Context, con *console, h *host) error {
	opts, g, err := h.typedOptions(con, c.Server, c.CrossCheck, h.keeper != nil && h.keeper.only == nil)
	if err != nil {
		return err
	}
	var room *samepage.Room
	err = bounded(ctx, setupPatience, g.catchingUp(), func(ctx context.Context) (err error) {
		room, err = samepage.Create(ctx, opts, c.Name, c.policy())
		return err
	})
	if err != nil {
		return err
	}
	s, err := h.take(context.WithoutCancel(ctx), room.ID())
	if err != nil {
		return errors.Join(err, room.Close())
	}
	defer s.release()
	con.printf("%s\n", room.ID())
	warnOfSecondServer(ctx, con, room)
	return h.settle(s, room, g)
}

type inviteCommand struct {
	Expires time.Duration `default:"24h" placeholder:"D" help:"How long the token is good for (default: 24h)."`
	Uses    int           `default:"1" placeholder:"N" help:"How many members the token admits (default: 1)."`
}

func (c *inviteCommand) Validate() error {
	if c.Expires <= 0 {
		return errors.New("--expires must be positive, such as 1h")
	}
	if c.Uses < 1 {
		return errors.New("--uses must be 1 or more")
	}
	return nil
}

func (c *inviteCommand) runRoom(ctx context.Context, con *console, m *member) error {
	s, err := m.online(ctx)
	if err != nil {
		return err
	}
	return m.within(ctx, patience(s), s, func(ctx context.Context) error {
		token, err := m.room.InviteMany(ctx, c.Expires, c.Uses)
		if err == nil {
			con.printf("%s\n", token)
		}
		return err
	})
}

type joinCommand struct {
	Token      string `arg:"" help:"The token from a member's invite, or - to read it from stdin."`
	Name       string `required:"" placeholder:"NAME" help:"Your name in the room."`
	Server     string `placeholder:"URL" help:"Use this server in place of the token's, from now on."`
	CrossCheck string `placeholder:"URL" help:"Use this second server in place of the token's; off for none."`
}

// prepare hands the token on as input, wherever it came from.
func (c *joinCommand) prepare(stdin io.Reader) (io.Reader, error) {
	token := []byte(c.Token)
	if c.Token == "-" {
		var err error
		if token, err = readSmall(textio.Decode(stdin), "a token"); err != nil {
			return nil, err
		}
	}
	_, err := samepage.InvitedTo(string(token))
	return bytes.NewReader(token), err
}

func (c *joinCommand) runHome(ctx context.Context, con *console, h *host) error {
	token, err := readSmall(con.In, "a token")
	if err != nil {
		return err
	}
	id, err := samepage.InvitedTo(string(token))
	if err != nil {
		return err
	}
	s, err := h.take(ctx, id)
	if err != nil {
		return err
	}
	defer s.release()
	if h.keeps(id) { // joining again needs the room's file
		defer h.keeper.lend(s)()
	} else if s.kept != nil {
		s.unshare()
	}
	opts, g, err := h.typedOptions(con, c.Server, c.CrossCheck, h.keeps(id))
	if err != nil {
		return err
	}
	defer explainDelay(con, g, "waiting to be added; some member must have `samepage run` up")()
	var room *samepage.Room
	err = whileConnected(ctx, g, setupPatience, func(ctx context.Context) (err error) {
		room, err = samepage.Join(ctx, opts, string(token), c.Name)
		return err
	})
	if err != nil {
		return err
	}
	con.printf("%s\n", id)
	warnOfSecondServer(ctx, con, room)
	return h.settle(s, room, g)
}

// typedOptions is options for the servers that the user has named. It checks them
// before a bad URL, or a password in one, is stored.
func (h *host) typedOptions(con *console, server, crossCheck string, keep bool) (samepage.Options, *gauge, error) {
	server, err := h.servers.name(con, server)
	if err != nil {
		return samepage.Options{}, nil, err
	}
	opts, g := h.options(server, keep)
	opts.CrossCheck, err = h.secondServer(con, crossCheck)
	return opts, g, err
}

// readSmall reads what a person would paste.
func readSmall(r io.Reader, what string) ([]byte, error) {
	const limit = 1 << 20
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read %s: %w", what, err)
	case len(data) > limit:
		return nil, fmt.Errorf("the input is far too long to be %s; give that alone", what)
	}
	return data, nil
}
