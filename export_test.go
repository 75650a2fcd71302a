package samepage_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/transport"
)

func (u *user) transcript(reveal bool) []byte {
	u.chat.Helper()
	var file bytes.Buffer
	u.chat.ok(u.Export(u.chat.ctx, &file, samepage.ExportOptions{Reveal: reveal}))
	return file.Bytes()
}

func (u *user) evidenceFile() []byte {
	u.chat.Helper()
	var file bytes.Buffer
	u.chat.ok(u.WriteEvidence(u.chat.ctx, &file))
	return file.Bytes()
}

func (u *user) claimNote() string {
	u.chat.Helper()
	note, err := u.Claim(u.chat.ctx)
	u.chat.ok(err)
	return note
}

func (u *user) compares(note string, want samepage.Verdict, detail string) samepage.Comparison {
	u.chat.Helper()
	got, err := u.Compare(u.chat.ctx, strings.NewReader(note))
	if u.chat.ok(err); got.Verdict != want || !strings.Contains(got.Detail, detail) {
		u.chat.Fatalf("got %+v, want %s and %q", got, want, detail)
	}
	return got
}

// cheated puts an armed fault between the user and the server.
func (u *user) cheated(kind fault.Kind) {
	injector, dial := fault.New(kind, samepage.OrderAll), u.opts.Dial
	u.opts.Dial = func(url string) (transport.Transport, error) {
		t, err := dial(url)
		return injector.Wrap(t), err
	}
	u.reopen()
	u.chat.ok(u.Sync(u.chat.ctx))
	injector.Arm()
}

// pruned prunes, and returns the archive.
func (u *user) pruned() []byte {
	c := u.chat
	c.Helper()
	p, err := u.Prune(c.ctx)
	c.ok(err)
	info, err := os.Stat(p.Archive)
	c.ok(err)
	if p.Position == 0 || filepath.Dir(p.Archive) != filepath.Join(u.opts.Dir, "archive") || runtime.GOOS != "windows" && info.Mode() != 0o600 {
		c.Fatalf("%+v, mode %s", p, info.Mode())
	}
	archive, err := os.ReadFile(p.Archive)
	c.ok(err)
	return archive
}

func (c *chat) unzipped(archive []byte) string {
	z, err := gzip.NewReader(bytes.NewReader(archive))
	c.ok(err)
	text, err := io.ReadAll(z)
	c.ok(err)
	return string(text)
}

func (c *chat) audits(want samepage.Verdict, files ...[]byte) *audit.Report {
	c.Helper()
	var inputs []audit.Input
	for i, file := range files {
		inputs = append(inputs, audit.Input{Name: fmt.Sprint("file ", i+1), Reader: bytes.NewReader(file)})
	}
	report, err := audit.Run(c.ctx, inputs, audit.Options{})
	if c.ok(err); report.Verdict != want {
		var text strings.Builder
		c.ok(report.WriteText(&text))
		c.Fatalf("want %s, got %s", want, &text)
	}
	return report
}

func (c *chat) allForked(users ...*user) {
	c.eventually("forked", func() bool {
		return !slices.ContainsFunc(users, func(u *user) bool { return u.status().Verdict != samepage.Forked })
	})
}

func TestExportOffline(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		c.ok(bob.WaitAcked(c.ctx, bob.say("the secret")...))
		c.settle(alice, bob, carol)
		alice.opts.Dial = nil
		alice.reopen()

		plain, revealed := alice.transcript(false), alice.transcript(true)
		if bytes.Contains(plain, []byte("secret")) || bytes.Contains(plain, []byte("salt")) || !bytes.Contains(revealed, []byte(`"the secret"`)) {
			c.Fatal("only a revealed transcript must hold the text")
		}
		report, status := c.audits(samepage.Consistent, plain, revealed, carol.transcript(false)), alice.status()
		if report.Packets != status.Length || report.Fingerprint != status.Fingerprint || report.Transcripts[1].Revealed != 1 {
			c.Fatalf("%+v", report)
		}
		if err := alice.WriteEvidence(c.ctx, io.Discard); !errors.Is(err, samepage.ErrNoEvidence) {
			c.Fatal(err)
		}
	})
}

func TestRow15AuditNamesTheSkippedPacket(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio(samepage.OrderAll, time.Minute)
	at := alice.status().Length + 1
	carol.cheated(fault.Drop)
	alice.say("skipped", "shown")
	c.allForked(alice, carol)
	fork := c.audits(samepage.Forked, alice.transcript(false), bob.transcript(false), carol.transcript(false)).Fork
	if fork.Position != at || fork.Kind != "missing" || !strings.HasSuffix(fork.Explanation, "from alice, and carol was not") {
		c.Fatalf("%+v", fork)
	}
	if proof := c.audits(samepage.Forked, carol.evidenceFile()).Evidence[0].Proof; proof != chain.Diverged {
		c.Fatal(proof)
	}
}

// Carol is shown one order live. Bob is away, and reads the other from history.
func TestRow16AuditShowsLiveOrderAgainstHistory(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio(samepage.OrderAll, time.Minute)
	at := alice.status().Length + 1
	c.ok(bob.Close())
	carol.cheated(fault.Swap)
	alice.say("one", "two")
	bob.reopen()
	c.allForked(bob, carol)
	if fork := c.audits(samepage.Forked, bob.transcript(false), carol.transcript(false)).Fork; fork.Position != at || fork.Kind != "swapped" {
		c.Fatalf("%+v", fork)
	}
	if _, err := carol.Prune(c.ctx); !errors.Is(err, samepage.ErrForked) {
		c.Fatalf("a prune must keep the proof of a fork: %v", err)
	}

	c.ok(alice.Recover(c.ctx))
	c.settle(alice, bob, carol)
	report := c.audits(samepage.Consistent, alice.transcript(true), carol.transcript(true), carol.evidenceFile())
	if report.Fork == nil || !report.Fork.Recovered || report.Fork.Position != at || len(report.Recoveries) != 1 {
		c.Fatalf("%+v", report)
	}

	c.ok(carol.WaitAcked(c.ctx, carol.say("three")...))
	c.settle(alice, bob, carol)
	archive := carol.pruned()
	c.audits(samepage.Consistent, archive, carol.transcript(true), alice.transcript(false))
	if text := c.unzipped(archive); !strings.Contains(text, `"two"`) {
		c.Fatal("the abandoned branch is not in the archive")
	}
	c.ok(carol.WaitAcked(c.ctx, carol.say("four")...))
}

func TestRow21ClaimExposesHalvesThatNeverMeet(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio(samepage.OrderAll, time.Minute)
	at := alice.status().Length + 1
	carol.cheated(fault.Fork)
	alice.say("one", "two", "three")
	carol.compares(alice.claimNote(), samepage.Unconfirmed, "withholding")
	alice.compares(carol.claimNote(), samepage.Unconfirmed, "says nothing of ours")
	if verdict := bob.status().Verdict; verdict == samepage.Forked {
		c.Fatal(verdict)
	}
	carol.say("other")
	c.audits(samepage.Forked, alice.transcript(false), carol.transcript(false))

	if got := alice.compares(carol.claimNote(), samepage.Forked, "halted"); got.Member != "carol" || got.Position != at {
		c.Fatalf("%+v", got)
	}
	c.allForked(alice, bob, carol)
	c.audits(samepage.Forked, alice.evidenceFile())
	c.audits(samepage.Forked, alice.transcript(false))
}

func TestClaimOfAMemberRemovedOnOneSide(t *testing.T) {
	c := newChat(t)
	alice, _, carol := c.trio(samepage.OrderAll, time.Minute)
	carol.cheated(fault.Fork)
	carol.say("other")
	c.ok(alice.Remove(c.ctx, "carol"))
	alice.compares(carol.claimNote(), samepage.Forked, "not a member here")
}

func TestCompare(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		note := bob.claimNote()
		if got := alice.compares("See:\r\n> "+strings.ReplaceAll(note, "\n", "\r\n> "), samepage.Consistent, "the same"); got.Member != "bob" {
			c.Fatalf("%+v", got)
		}
		bob.compares(note, samepage.Unconfirmed, "your own")
		alice.compares("hello", chain.Invalid, "first line")
		alice.compares(strings.Replace(note, "era 0", "era 1", 1), chain.Invalid, "altered")
		alice.compares(strings.Replace(note, "member 2", "member 3", 1), chain.Invalid, "altered")
		alice.compares(strings.Replace(note, alice.ID().String(), samepage.RoomID{}.String(), 1), chain.Invalid, "altered")
		_, err := alice.Compare(c.ctx, strings.NewReader(c.found(order, time.Minute).claimNote()))
		c.fails(err, "open that room")

		c.ok(bob.Close())
		alice.say("news")
		alice.compares(note, samepage.Unconfirmed, "of ours")
		if verdict := carol.status().Verdict; verdict == samepage.Forked {
			c.Fatal(verdict)
		}
	})
}

func TestPruneTwiceAndGoOn(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		var archives [][]byte
		for round := range 2 {
			texts := slices.Repeat([]string{strings.Repeat(fmt.Sprint(round), 4000)}, 100)
			c.ok(bob.WaitAcked(c.ctx, bob.say(texts...)...))
			c.settle(alice, bob, carol)
			before, _ := os.Stat(filepath.Join(alice.opts.Dir, alice.ID().String()+".db"))
			archives = append(archives, alice.pruned())
			after, _ := os.Stat(filepath.Join(alice.opts.Dir, alice.ID().String()+".db"))
			if kept := len(alice.history()); kept > 1 || after.Size() > before.Size()/4 || strings.Count(c.unzipped(archives[round]), texts[0]) != len(texts) {
				c.Fatalf("%d messages are left, and %d bytes of %d", kept, after.Size(), before.Size())
			}
			c.audits(samepage.Consistent, alice.transcript(true))
			if p, err := alice.Prune(c.ctx); err != nil || p.Position != 0 || p.Archive != "" || p.BytesAfter != after.Size() {
				c.Fatalf("a prune with nothing new: %+v, %v", p, err)
			}
			alice.reopen()
		}
		c.ok(alice.Rekey(c.ctx))
		dave := alice.admit("dave")
		c.ok(alice.WaitAcked(c.ctx, alice.say("after")...))
		c.settle(alice, bob, carol, dave)
		if report := c.audits(samepage.Consistent, append(archives, alice.transcript(true), dave.transcript(true))...); len(report.Notes) > 0 {
			c.Fatalf("the archives do not lead up to every anchor: %q", report.Notes)
		}
	})
}

func TestPruneKeepsWhatIsUnacked(t *testing.T) {
	eachOrder(t, func(c *chat, order samepage.Order) {
		alice, bob, carol := c.trio(order, time.Minute)
		c.ok(carol.Close())
		alice.say("unacked")
		alice.pruned()
		alice.hasTexts("unacked")

		c.ok(alice.Remove(c.ctx, "carol"))
		c.ok(alice.WaitAcked(c.ctx, alice.say("later")...))
		c.ok(bob.Sync(c.ctx))
		c.ok(alice.Sync(c.ctx))
		archive := alice.pruned()
		alice.reopen()
		for _, files := range [][][]byte{{alice.transcript(false)}, {archive, alice.transcript(false)}} {
			if got := c.audits(samepage.Unconfirmed, files...).Unacked; len(got) != 1 || got[0].Member != "carol" || !got[0].Departed {
				c.Fatalf("%+v", got)
			}
		}
		if s := alice.status(); s.Verdict != samepage.Unconfirmed || !slices.Equal(s.Unconfirmed, []string{"carol"}) {
			c.Fatalf("%+v", s)
		}
		c.ok(alice.WaitAcked(c.ctx, alice.say("goes on")...))
	})
}

func TestPruneArchivesAMessageThatHasNoPacket(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio(samepage.OrderAll, time.Minute)
	lost := make(chan struct{}, 1)
	lose := func(packet []byte) bool {
		if len(packet) > 2000 {
			select {
			case lost <- struct{}{}:
			default:
			}
		}
		return len(packet) <= 2000
	}
	bob.outbound.Store(&lose)
	text, sent := strings.Repeat("never sent ", 300), make(chan error)
	go func() { _, err := bob.Send(c.ctx, text); sent <- err }()
	<-lost
	c.ok(carol.Close())
	c.ok(alice.Recover(c.ctx, "carol"))
	c.fails(<-sent, "abandoned")
	c.settle(alice, bob)
	archive := bob.pruned()
	if got := c.audits(samepage.Consistent, archive).Transcripts[0]; got.Unchecked != 1 || !strings.Contains(c.unzipped(archive), text) {
		c.Fatalf("%+v", got)
	}
}

func TestNothingIsPrunedWithoutAnArchive(t *testing.T) {
	c := newChat(t)
	alice := c.found(samepage.OrderAll, time.Minute)
	c.ok(alice.WaitAcked(c.ctx, alice.say("one", "two")...))
	c.ok(os.WriteFile(filepath.Join(alice.opts.Dir, "archive"), nil, 0o600))
	_, err := alice.Prune(c.ctx)
	c.fails(err, "nothing was pruned")
	alice.hasTexts("one", "two")
}
