package samepage_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/core/token"
)

func TestAFailedJoinSaysWhyAndLeavesNothing(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	token := alice.invite()
	brief, err := alice.Invite(c.ctx, time.Nanosecond)
	c.ok(err)
	guest := c.newUser()
	refused := func(token, name, want string) {
		t.Helper()
		c.fails(guest.join(token, name), want)
		if files, _ := os.ReadDir(guest.opts.Dir); len(files) > 0 {
			t.Fatalf("left behind: %v", files)
		}
	}
	refused(token[:len(token)-3], "bob", "damaged")
	refused(token, "", "a name must be")
	refused(token, "alice", `the name "alice" is taken`)
	refused(brief, "bob", "expired")
	c.ok(c.newUser().join(token, "bob"))
	c.ok(alice.Close()) // the joiner needs nobody's help to find this out
	refused(token, "carol", "already been used")

	c.restartServer(func() {
		refused(token, "carol", "cannot reach")
		_, err := samepage.Create(c.ctx, guest.opts, "carol", samepage.Policy{})
		c.fails(err, "cannot reach")
		c.data = t.TempDir()
	})
	refused(token, "carol", "no such room")
}

func TestBadSettingsAreRefusedBeforeAnythingIsMade(t *testing.T) {
	c := newChat(t)
	u := c.newUser()
	_, err := samepage.Create(c.ctx, u.opts, "alice", samepage.Policy{Grace: time.Hour, Timeout: time.Second})
	c.fails(err, "must be longer than grace")
	if ids, err := samepage.Rooms(u.opts.Dir); len(ids) > 0 || err != nil {
		t.Error(ids, err)
	}
	if _, err := samepage.Open(u.opts, samepage.RoomID{1}); !errors.Is(err, fs.ErrNotExist) {
		t.Error(err)
	}
}

func TestAnInterruptedJoinIsTakenUpAgain(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	token := alice.invite()
	c.ok(alice.Close())

	bob := c.newUser()
	ctx, cancel := context.WithCancel(c.ctx)
	bob.outbound.Store(new(func([]byte) bool { cancel(); return true }))
	if _, err := samepage.Join(ctx, bob.opts, token, "bob"); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	alice.reopen()
	c.ok(bob.join(token, "bob"))
	c.settle(alice, bob)
	if members := alice.status().Members; len(members) != 2 || members[1].UID != 2 {
		t.Errorf("%+v", members)
	}
}

func TestAMemberCannotLoseItsPlaceByJoiningAgain(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	early := alice.invite()
	bob := alice.admit("bob")
	c.ok(bob.Close())
	for _, token := range []string{early, alice.invite()} {
		_, err := samepage.Join(c.ctx, bob.opts, token, "robert")
		c.fails(err, `already in the room, as "bob"`)
	}
	bob.reopen()
	bob.say("still here")
}

func TestRow08RemovedAndAddedAgainWhileOffline(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		alice.say("before")
		c.settle(alice, bob, carol)
		c.ok(carol.Close())
		c.ok(bob.Remove(c.ctx, "carol"))
		bob.say("meanwhile")
		c.ok(carol.join(alice.invite(), "carol"))
		alice.say("after")
		c.settle(alice, bob, carol)
		carol.hasTexts("before", "after")
		if m := carol.status().Members[2]; m.Name != "carol" || m.UID != 4 {
			c.Errorf("%+v", m)
		}
	})
}

func TestACrowdJoinsByOneTokenAndLaterInvitesShareASnapshot(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	_, err := alice.InviteMany(c.ctx, 0, 0)
	c.fails(err, "1 to 2048 uses")
	shared, err := alice.InviteMany(c.ctx, 0, 6)
	c.ok(err)
	var joiners sync.WaitGroup
	errs := make([]error, 6)
	for i := range errs {
		u := c.newUser()
		joiners.Go(func() { errs[i] = u.join(shared, fmt.Sprint("guest", i)) })
	}
	joiners.Wait()
	c.ok(errors.Join(errs...))
	if err := c.newUser().join(shared, "late"); !errors.Is(err, samepage.ErrTokenUsed) {
		t.Fatal(err)
	}

	first, _ := token.Parse(alice.invite())
	c.ok(alice.Close()) // so that she must look for the snapshot on the server
	alice.reopen()
	text := alice.invite()
	if second, _ := token.Parse(text); second.Invite != first.Invite || second.Opener() == first.Opener() {
		t.Fatalf("%+v does not share the anchor of %+v", second, first)
	}
	bob := c.newUser()
	c.ok(bob.join(text, "bob"))
	bob.say("hello")
	c.settle(alice, bob)
	alice.hasTexts("hello")
}

// With this grace, only acks that were asked for can come before the test's deadline.
func TestWaitingForAcksDoesNotSitOutTheGrace(t *testing.T) {
	c := newChat(t)
	alice := c.newUser()
	var err error
	alice.Room, err = samepage.Create(c.ctx, alice.opts, "alice", samepage.Policy{Grace: time.Hour, Title: "Lunch"})
	c.ok(err)
	bob := alice.admit("bob")
	alice.admit("carol")
	seqs, err := bob.Send(c.ctx, "hello")
	c.ok(err)
	c.ok(bob.WaitAcked(c.ctx, seqs...))
	if title := bob.status().Policy.Title; title != "Lunch" {
		t.Errorf("the title is %q", title)
	}
}
