package samepage_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
)

func TestRow17SendingAcrossAServerRestart(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		sent := make(chan error)
		c.restartServer(func() {
			go func() {
				_, err := alice.Send(c.ctx, "during")
				sent <- err
			}()
		})
		c.ok(<-sent)
		c.settle(alice, bob, carol)
		carol.hasTexts("during")
	})
}

func TestRow09AStoredMessageGoesOutOnce(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		alice.sendWithoutEcho("once")
		c.ok(alice.Close())
		alice.outbound.Store(nil)
		alice.reopen()
		c.ok(alice.Sync(c.ctx))
		c.settle(alice, bob, carol)
		bob.hasTexts("once")
	})
}

func TestRow04AForkCarriesItsEvidenceAndRecoveryLeavesAMark(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio("", 2*time.Second)
	position := alice.status().Length + 1
	carol.inbound.Store(new(func(raw []byte) bool {
		p, err := wire.Parse(raw)
		return err != nil || p.Kind != wire.Message || p.Sender != 1
	}))
	alice.say("hidden from carol")
	_, _ = carol.Send(c.ctx, "on her branch") // she may hear of the fork first
	for _, u := range []*user{alice, bob, carol} {
		c.eventually("the exact position", func() bool { return u.alert(samepage.AlertFork).Position == position })
	}
	var fork *samepage.ForkError
	if _, err := bob.Send(c.ctx, "halted"); !errors.As(err, &fork) || !errors.Is(err, samepage.ErrForked) || fork.With != "carol" {
		t.Fatal(err)
	}
	if proof, _, err := fork.Evidence.Check(); proof != chain.Diverged {
		t.Error(proof, err)
	}

	carol.inbound.Store(nil)
	c.ok(carol.Recover(c.ctx))
	c.settle(alice, bob, carol)
	c.ok(carol.WaitAcked(c.ctx, carol.say("back")...))
	if marks := carol.status().Recoveries; len(marks) != 1 || marks[0].Fork != position || marks[0].By != "alice" {
		t.Errorf("%+v", marks)
	}
	if log := carol.history(); !log[0].Abandoned || log[0].FullyAcked || log[1].Abandoned {
		t.Errorf("%+v", log)
	}
	if err := alice.Recover(c.ctx); !errors.Is(err, samepage.ErrNothingToRecover) {
		t.Error(err)
	}
}

func TestRow20TheServerLosesWhatItAcknowledged(t *testing.T) {
	for _, loss := range []string{"tail", "room"} {
		t.Run(loss, func(t *testing.T) {
			c := newChat(t)
			alice, bob, carol := c.trio("", 2*time.Second)
			backup, position := t.TempDir(), samepage.Position(1)
			if loss == "tail" {
				c.restartServer(func() { c.ok(os.CopyFS(backup, os.DirFS(c.data))) })
				position = alice.status().Length + 1
			}
			alice.say("lost")
			c.settle(alice, bob, carol)
			c.restartServer(func() { c.data = backup })
			if a := bob.alert(samepage.AlertRollback); a.Position != position || bob.status().Verdict != samepage.Unconfirmed {
				t.Errorf("%+v", bob.status())
			}
			c.ok(bob.Recover(c.ctx))
			c.settle(alice, bob, carol)
			c.ok(alice.WaitAcked(c.ctx, alice.say("onward")...))
			carol.hasTexts("lost", "onward")
		})
	}
}

func TestAWrongAddressIsNeitherRememberedNorHeldAgainstTheRoom(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	right, wrong := c.server, &chat{T: t, data: t.TempDir()}
	wrong.serve("")
	defer wrong.server.Close()
	alice.opts.Server = wrong.server.URL()
	alice.reopen()
	c.fails(alice.Sync(c.ctx), "no such room")
	alice.opts.Server = ""
	alice.reopen()
	c.settle(alice)
	if s := alice.status(); s.Server != right.URL() {
		t.Errorf("%+v", s)
	}
}

func TestAnOldBackupRefusesToSign(t *testing.T) {
	c := newChat(t)
	alice, bob, _ := c.trio("", time.Minute)
	c.ok(bob.Close())
	backup := filepath.Join(t.TempDir(), "home")
	c.ok(os.CopyFS(backup, os.DirFS(bob.opts.Dir)))
	bob.reopen()
	if _, err := samepage.Open(bob.opts, bob.ID()); !errors.Is(err, samepage.ErrInUse) {
		t.Errorf("a second Open: %v", err)
	}
	bob.say("after the backup")
	bob.opts.Dir = backup
	bob.reopen()
	_, err := bob.Send(c.ctx, "under the same counter")
	c.fails(err, "an old backup or a second copy")
	c.ok(alice.Sync(c.ctx))
	if s := alice.status(); s.Verdict == samepage.Forked || len(s.Alerts) > 0 {
		t.Errorf("%+v", s)
	}
}

func TestTheLibraryLinksNoServerOrCommand(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".", "./audit").Output()
	if unwanted := regexp.MustCompile(`nats-io|mellium|prometheus|kong|chromedp|fakekeys`).FindAll(out, -1); err != nil || len(unwanted) > 0 {
		t.Errorf("%s, %v", unwanted, err)
	}
}

func TestRecoverAsTheFirstCallOnALostRoom(t *testing.T) {
	c := newChat(t)
	alice := c.found("", time.Minute)
	alice.say("kept")
	c.ok(alice.Close())
	c.restartServer(func() { c.data = t.TempDir() })
	alice.opts.Transient = true
	alice.reopen()
	c.ok(alice.Recover(c.ctx))
	c.settle(alice, alice.admit("bob"))
	alice.hasTexts("kept")
}
