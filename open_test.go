package samepage_test

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

func TestAFailedCreateLeavesNothingBehind(t *testing.T) {
	c := newChat(t)
	alice := c.newUser()
	ctx, giveUp := context.WithCancel(c.ctx)
	var room transport.Room
	alice.outbound.Store(new(func(raw []byte) bool {
		p, _ := wire.Parse(raw)
		room = transport.Room(p.Room.String())
		giveUp()
		return false
	}))
	_, err := samepage.Create(ctx, alice.opts, "alice", samepage.Policy{})
	c.is(err, context.Canceled)
	if files, _ := os.ReadDir(alice.opts.Dir); len(files) > 0 {
		t.Errorf("it left %v", files)
	}
	server, err := alice.opts.Dial(c.server.URL())
	c.ok(err)
	defer server.(tapped).Close()
	_, err = server.Open(c.ctx, room, transport.Options{})
	c.is(err, transport.ErrNoRoom)
}

func TestEveryMemberSeesTheTitle(t *testing.T) {
	c := newChat(t)
	alice := c.newUser()
	var err error
	alice.Room, err = samepage.Create(c.ctx, alice.opts, "alice", samepage.Policy{Title: "Café plans"})
	c.ok(err)
	bob := alice.admit("bob")
	bob.reopen()
	if got := bob.status().Title; got != "Café plans" {
		t.Errorf("%q", got)
	}
}

func TestARoomThatIsGivenUpStaysReadableAndOffline(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	bob := alice.admit("bob")
	c.ok(bob.WaitAcked(c.ctx, bob.say("kept")...))
	bob.sendWithoutEcho("unsent")
	givenUp := func() {
		t.Helper()
		c.ok(bob.ForceLeave(c.ctx))
		c.ok(bob.Sync(c.ctx))
		bob.hasTexts("kept", "unsent")
		if s := bob.status(); !s.GivenUp || s.InRoom || s.Online || len(s.Alerts) > 0 || !bob.history()[1].Abandoned {
			t.Errorf("%+v", s)
		}
		_, err := bob.Send(c.ctx, "more")
		c.is(err, samepage.ErrNotMember)
		c.is(bob.Recover(c.ctx), samepage.ErrNotMember)
		c.is(bob.Leave(c.ctx), samepage.ErrNotMember)
		if report := bob.audit(); report.Invalid != nil {
			t.Error(report.Summary)
		}
	}
	c.restartServer(givenUp)
	bob.outbound.Store(nil)
	dial := bob.opts.Dial
	bob.opts.Dial = func(string) (transport.Transport, error) { return nil, os.ErrPermission }
	bob.reopen()
	givenUp()

	bob.opts.Dial = dial
	c.ok(bob.Close())
	c.ok(alice.Remove(c.ctx, "bob"))
	c.ok(bob.join(alice.invite(), "bob"))
	bob.say("back")
	bob.hasTexts("kept", "unsent", "back")
}
