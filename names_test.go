package samepage_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/wire"
)

func (u *user) memberNames() (names []string) {
	for _, m := range u.status().Members {
		names = append(names, m.Name)
	}
	return names
}

func TestAJoinerKeepsItsTokenWhenItsNameIsRefused(t *testing.T) {
	c := newChat(t)
	_, err := samepage.Create(c.ctx, c.newUser().opts, "alice ", samepage.Policy{})
	c.is(err, samepage.ErrBadName)
	alice := c.found("", time.Minute)
	alice.admit("José")
	token, guest := alice.invite(), c.newUser()
	for _, name := range []string{"alice ", "alice\u200b", " ", ""} {
		c.is(guest.join(token, name), samepage.ErrBadName)
	}
	for _, name := range []string{"alice", "Alice", "\u0430lice", "Jose\u0301", "alice, carol"} {
		c.is(guest.join(token, name), samepage.ErrNameTaken)
	}
	c.ok(guest.join(token, "علی\u200cرضا"))
	c.is(c.newUser().join(token, "dave"), samepage.ErrTokenUsed)

	token, err = alice.Invite(c.ctx, time.Nanosecond)
	c.ok(err)
	c.is(c.newUser().join(token, "dave"), samepage.ErrTokenExpired)
}

func TestTheCommitterRefusesATwinThatAsksAnyway(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	for _, name := range []string{"\u0430lice", "bob\u200b"} {
		guest := c.newUser()
		guest.opts = samepage.AnyName(guest.opts, true)
		c.is(guest.join(alice.invite(), name), samepage.ErrNameTaken)
	}
	bob := alice.admit("bob")
	c.settle(alice, bob)
	if got := bob.memberNames(); !slices.Equal(got, []string{"alice", "bob"}) {
		t.Errorf("%q", got)
	}
}

func TestTwinsInAnOldRoomAreToldApart(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	alice.opts = samepage.AnyName(alice.opts, true)
	alice.reopen()
	users := []*user{alice}
	for _, name := range []string{"\u0430lice", "bob", "bob ", "carol"} {
		guest := c.newUser()
		guest.opts = samepage.AnyName(guest.opts, true)
		c.ok(guest.join(alice.invite(), name))
		users = append(users, guest)
	}
	users[1].say("trust me")
	c.settle(users...)
	alice.opts = samepage.AnyName(alice.opts, false)
	alice.reopen()
	shown := []string{"alice #1", "\u0430lice #2", "bob #3", `"bob " #4`, "carol"}
	for _, u := range []*user{alice, users[4]} {
		if m := u.history()[0]; !slices.Equal(u.memberNames(), shown) || m.Sender != shown[1] || !slices.Equal(m.AckedBy, shown) {
			t.Errorf("%q, %+v", u.memberNames(), m)
		}
	}
	if s := alice.status(); s.Name != shown[0] || s.Committer != shown[0] {
		t.Errorf("%+v", s)
	}
	alice.eventsAfter(0, func(e samepage.Event) bool { return e.Type == samepage.EventMemberAdded && e.Member == shown[1] })

	c.ok(alice.Remove(c.ctx, shown[1]))
	c.ok(alice.Remove(c.ctx, "#4"))
	if got := fmt.Sprintf("%q %s", alice.memberNames(), alice.history()[0].Sender); got != `["alice" "bob" "carol"] `+shown[1] {
		t.Error(got)
	}
}

func TestAJoinerIsToldThatEveryoneHasLeft(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	token := alice.invite()
	c.ok(alice.Leave(c.ctx))
	bob := c.newUser()
	c.is(bob.join(token, "bob"), samepage.ErrRoomEmpty)
	if rooms, _ := samepage.Rooms(bob.opts.Dir); len(rooms) > 0 {
		t.Errorf("the failed join left %v", rooms)
	}
}

func TestAJoinerIsToldWhenTheLastMemberLeavesMeanwhile(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	token, bob := alice.invite(), c.newUser()
	ctx, asked := context.WithCancel(c.ctx)
	bob.outbound.Store(new(func(raw []byte) bool {
		if p, _ := wire.Parse(raw); p.Kind == wire.Join {
			asked()
		}
		return false
	}))
	_, err := samepage.Join(ctx, bob.opts, token, "bob")
	c.is(err, context.Canceled)
	c.ok(alice.Leave(c.ctx))
	bob.outbound.Store(nil)
	c.is(bob.join(token, "bob"), samepage.ErrRoomEmpty)
}
