package samepage_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
)

func says(text string) func(samepage.Event) bool {
	return func(e samepage.Event) bool { return e.Message != nil && e.Message.Text == text }
}

// story returns the events that every run has, in a short form.
func story(events []samepage.Event) (lines []string) {
	for _, e := range events {
		switch e.Type {
		case samepage.EventMessage:
			lines = append(lines, e.Member+": "+e.Message.Text)
		case samepage.EventMemberAdded, samepage.EventMemberRemoved, samepage.EventEpoch, samepage.EventPruned:
			lines = append(lines, strings.TrimSpace(fmt.Sprint(e.Type, " ", e.Member, " ", e.Reason)))
		}
	}
	return lines
}

func TestEventsResumeFromAnyPlaceAfterARestart(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice := c.found(order, time.Minute)
		bob := alice.admit("bob")
		alice.say("one")
		place := bob.eventsAfter(0, says("one"))
		c.ok(bob.Close())

		carol := alice.admit("carol")
		carol.say("two")
		alice.eventsAfter(0, says("two"))
		c.ok(alice.Remove(c.ctx, "carol"))
		alice.say("three")

		// Bob takes all of that in, and stops before his app has read any.
		bob.reopen()
		c.eventually("bob has it all", func() bool { return len(bob.history()) == 3 })
		bob.reopen()
		missed := bob.eventsAfter(place[len(place)-1].Seq, says("three"))
		want := []string{"member_added carol", "epoch alice add", "carol: two", "member_removed carol removed", "epoch alice remove", "alice: three"}
		if !slices.Equal(story(missed), want) {
			c.Fatalf("%q", story(missed))
		}
		for i, e := range missed[:len(missed)-1] {
			if got := story(bob.eventsAfter(e.Seq, says("three"))); !slices.Equal(got, story(missed[i+1:])) {
				c.Errorf("after %+v: %q", e, got)
			}
		}

		alice.say("four")
		if got := story(bob.eventsAfter(missed[len(missed)-1].Seq, says("four"))); len(got) != 1 {
			c.Errorf("live: %q", got)
		}
		for _, err := range bob.EventsAfter(c.ctx, 1<<40) {
			c.fails(err, "good only in the store that gave it")
			return
		}
		c.Error("a place past the end was taken")
	})
}

func TestOnlyAReaderThatLostEventsIsToldOfAPrune(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	bob := alice.admit("bob")
	seqs := alice.say("one", "two")
	prune := func() {
		alice.invite() // chained, and no event
		c.settle(alice, bob)
		pruned, err := alice.Prune(c.ctx)
		if c.ok(err); pruned.Position == 0 {
			t.Fatal("nothing was pruned")
		}
	}
	prune()
	prune()
	alice.reopen()
	alice.say("three")
	late := alice.eventsAfter(seqs[0], says("three"))
	if !slices.Equal(story(late), []string{"pruned", "alice: three"}) || late[0].Seq != seqs[1] {
		t.Errorf("%+v", late)
	}
	if got := story(alice.eventsAfter(seqs[1], says("three"))); !slices.Equal(got, []string{"alice: three"}) {
		t.Errorf("%q", got)
	}
}

func TestTheLoggerGetsEventsAndNoText(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	var log bytes.Buffer
	alice.opts.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	alice.reopen()
	alice.admit("bob")
	seqs := alice.say("a secret")
	c.restartServer(func() {
		alice.eventsAfter(seqs[0], func(e samepage.Event) bool { return e.Type == samepage.EventDisconnected })
	})
	c.ok(alice.Close())
	for _, want := range []string{"level=INFO msg=member_added room=" + alice.ID().String(), "member=bob", "level=DEBUG msg=message", "level=WARN msg=disconnected", "reason="} {
		if !strings.Contains(log.String(), want) || strings.Contains(log.String(), "secret") {
			t.Fatalf("want %q, and no text, in\n%s", want, &log)
		}
	}
}
