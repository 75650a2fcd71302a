package samepage_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/transport"
)

func numbered(n int) (texts []string) {
	for i := range n {
		texts = append(texts, fmt.Sprint("message ", i))
	}
	return texts
}

func TestLossOnTheWayToTheServerLosesNothing(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Second)
		for i, u := range []*user{alice, bob, carol} {
			random := rand.New(rand.NewPCG(uint64(i), 0))
			u.outbound.Store(new(func([]byte) bool { return random.IntN(10) >= 3 }))
		}
		texts := numbered(40)
		c.ok(bob.WaitAcked(c.ctx, bob.say(texts...)...))
		c.settle(alice, bob, carol)
		for _, u := range []*user{alice, bob, carol} {
			u.hasTexts(texts...)
		}
	})
}

func TestConcurrentCallersAllGetThrough(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		epoch := alice.status().Epoch
		var callers sync.WaitGroup
		for _, u := range []*user{alice, bob, carol} {
			for i := range 5 {
				callers.Go(func() {
					if _, err := u.Send(c.ctx, "text"); err != nil {
						c.Error(err)
					}
					if i == 0 {
						if err := u.Rekey(c.ctx); err != nil {
							c.Error(err)
						}
					}
				})
			}
		}
		callers.Wait()
		c.settle(alice, bob, carol)
		for _, u := range []*user{alice, bob, carol} {
			u.hasTexts(slices.Repeat([]string{"text"}, 15)...)
			if got := u.status().Epoch; got != epoch+3 {
				c.Errorf("epoch %d, want %d", got, epoch+3)
			}
		}
	})
}

func TestASilentMemberIsOneAlertThatOutlivesARestart(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, 500*time.Millisecond)
		c.ok(carol.Close())
		seqs := alice.say("one", "two", "three")
		c.eventually("carol alone is named", func() bool {
			alerts := alice.status().Alerts
			return len(alerts) == 1 && alerts[0].Member == "carol" && alerts[0].Count == 3
		})
		ctx, cancel := context.WithTimeout(c.ctx, 200*time.Millisecond)
		defer cancel()
		if err := alice.WaitAcked(ctx, seqs...); !errors.Is(err, samepage.ErrUnconfirmed) {
			c.Errorf("WaitAcked: %v", err)
		}

		dial := alice.opts.Dial
		alice.opts.Dial = nil
		alice.reopen()
		if s := alice.status(); len(s.Alerts) != 1 || s.Verdict != samepage.Unconfirmed || s.Online || s.Members[2].Missing != 3 {
			c.Errorf("offline: %+v", s)
		}
		_, err := alice.Send(c.ctx, "no")
		c.fails(err, "offline")

		alice.opts.Dial = dial
		alice.reopen()
		carol.reopen()
		c.settle(alice, bob, carol)
		for e, err := range alice.Events(c.ctx) {
			if c.ok(err); e.Type == samepage.EventAlertCleared && e.Alert.Member == "carol" {
				return
			}
		}
		c.Error("no event told of the clearing")
	})
}

func TestReadReceiptsAreApartFromAcks(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		alice.say("seen", "unseen")
		c.settle(alice, bob, carol)
		c.ok(bob.MarkRead(c.ctx, bob.history()[0].Seq))
		c.eventually("bob's receipt", func() bool { return len(alice.history()[0].ReadBy) > 0 })
		if log := alice.history(); !slices.Equal(log[0].ReadBy, []string{"bob"}) || len(log[1].ReadBy) > 0 || !log[1].FullyAcked {
			c.Errorf("%+v", log)
		}
	})
}

func TestLeavingIsCleanAndRemovalLeavesAMark(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		alice.say("goodbye")
		c.ok(alice.Leave(c.ctx))
		c.eventually("alice is out", func() bool { return len(bob.status().Members) == 2 })
		c.settle(bob, carol)
		if _, err := alice.Send(c.ctx, "p.s."); !errors.Is(err, samepage.ErrNotMember) {
			c.Errorf("Send after leaving: %v", err)
		}

		c.ok(carol.Close())
		seqs := bob.say("missed")
		c.fails(bob.Remove(c.ctx, "nobody"), "no member is called")
		c.ok(bob.Remove(c.ctx, "carol"))
		c.ok(bob.Sync(c.ctx))
		s, m := bob.status(), bob.history()[1]
		if s.Verdict != samepage.Unconfirmed || len(s.Alerts) > 0 || fmt.Sprint(s.Unconfirmed, m.UnconfirmedBy, m.FullyAcked) != "[carol] [carol] false" {
			c.Errorf("%+v\n%+v", s, m)
		}
		c.fails(bob.WaitAcked(c.ctx, seqs...), "never ack")
	})
}

func TestTextsAtAndPastTheLimit(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	bob := alice.admit("bob")
	longest := strings.Repeat("x", samepage.MaxText)
	_, err := alice.Send(c.ctx, "not sent either", longest+"x")
	c.fails(err, "over the limit")
	c.ok(alice.WaitAcked(c.ctx, alice.say(longest, "")...))
	bob.hasTexts(longest, "")
}

func TestALateReaderMissesNoMessage(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	alice.say("before opening")
	alice.reopen()
	texts := numbered(700)
	alice.say(texts...)
	var got []string
	for e, err := range alice.Events(c.ctx) {
		if c.ok(err); e.Type == samepage.EventMessage {
			if got = append(got, e.Message.Text); len(got) == len(texts) {
				c.ok(alice.Close()) // which ends the loop
			}
		}
	}
	if !slices.Equal(got, texts) {
		t.Errorf("%d messages, from %q", len(got), got[:1])
	}
	if _, err := alice.Status(c.ctx); !errors.Is(err, samepage.ErrClosed) {
		t.Error(err)
	}
}

func TestAFloodOfJunkDoesNotStarveTheRoom(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio("", time.Minute)
	var genuine []byte
	alice.outbound.Store(new(func(p []byte) bool { genuine = p; alice.outbound.Store(nil); return true }))
	alice.say("first")
	junk := [][]byte{{0}, genuine}
	for i := range 1000 {
		forged := slices.Clone(genuine)
		forged[i%len(forged)] ^= byte(1 + i/len(forged))
		junk = append(junk, forged)
	}
	outsider, err := alice.opts.Dial(c.server.URL())
	c.ok(err)
	defer outsider.(tapped).Close()
	stream, err := outsider.Open(c.ctx, transport.Room(alice.ID().String()), transport.Options{})
	c.ok(err)
	c.ok(stream.Publish(c.ctx, junk))
	bob.say("second")
	c.settle(alice, bob, carol)
	carol.hasTexts("first", "second")
}

func TestBytesSurviveJSONAndTheAudit(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	bob := alice.admit("bob")
	every := make([]byte, 256)
	for i := range every {
		every[i] = byte(i)
	}
	sent := [][]byte{every, []byte("\x08\x96\x01"), []byte("\x08\x01"), []byte("é"), {}}
	seqs, err := alice.SendBytes(c.ctx, sent...)
	c.ok(err)
	c.ok(alice.WaitAcked(c.ctx, seqs...))
	c.settle(alice, bob)
	text, err := json.Marshal(bob.history())
	c.ok(err)
	var got []samepage.Message
	c.ok(json.Unmarshal(text, &got))
	if !slices.EqualFunc(got, sent, func(m samepage.Message, data []byte) bool { return bytes.Equal(m.Bytes(), data) }) ||
		bytes.Count(text, []byte(`"bytes":`)) != 2 || !bytes.Contains(text, []byte(`"text":"é"`)) {
		t.Errorf("%s", text)
	}
	if report := bob.audit(); report.Verdict != samepage.Consistent || report.Transcripts[0].Revealed != 5 {
		t.Errorf("%+v", report)
	}
}

func TestRecentFindsTheLastMessages(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	texts := numbered(1100)
	alice.say(texts...)
	for _, n := range []int{-1, 0, 1, 2, 511, 512, 513, 1099, 1100, 5000} {
		after, err := alice.Recent(c.ctx, n)
		c.ok(err)
		var got []string
		for m, err := range alice.Messages(c.ctx, after) {
			c.ok(err)
			got = append(got, m.Text)
		}
		if want := texts[len(texts)-min(max(n, 0), len(texts)):]; !slices.Equal(got, want) {
			t.Errorf("the last %d: got %d", n, len(got))
		}
	}
}
