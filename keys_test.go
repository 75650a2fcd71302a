package samepage_test

import (
	"bytes"
	"context"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage"
)

func TestMembersOfAnEpochShareItsKeysAndSafetyNumber(t *testing.T) {
	c := newChat(t)
	alice, bob, carol := c.trio("", time.Minute)
	export := func(u *user, label, info string) samepage.EpochKey {
		key, err := u.ExportKey(c.ctx, label, []byte(info), 32)
		c.ok(err)
		return key
	}
	seen := map[string]bool{}
	agreeOnNewValues := func() {
		t.Helper()
		c.settle(alice, carol)
		s := alice.status()
		if !regexp.MustCompile(`^\d{5}( \d{5}){5}$`).MatchString(s.SafetyNumber) || s.SafetyNumber != carol.status().SafetyNumber || seen[s.SafetyNumber] {
			t.Errorf("safety number %q", s.SafetyNumber)
		}
		seen[s.SafetyNumber] = true
		for _, use := range [][2]string{{"audio", ""}, {"video", ""}, {"audio", "1"}, {"audio1", ""}} {
			ours, theirs := export(alice, use[0], use[1]), export(carol, use[0], use[1])
			if ours.Epoch != s.Epoch || len(ours.Key) != 32 || !bytes.Equal(ours.Key, theirs.Key) || seen[string(ours.Key)] {
				t.Errorf("%q: %x and %x", use, ours, theirs)
			}
			seen[string(ours.Key)] = true
		}
	}
	agreeOnNewValues()
	c.ok(carol.Rekey(c.ctx))
	agreeOnNewValues()
	c.ok(alice.Recover(c.ctx, "bob"))
	agreeOnNewValues()
	epoch := alice.status().Epoch
	carol.eventsAfter(0, func(e samepage.Event) bool { return e.Type == samepage.EventEpoch && e.Epoch == epoch })

	c.eventually("bob is out", func() bool { return !bob.status().InRoom })
	_, err := bob.ExportKey(c.ctx, "audio", nil, 32)
	c.is(err, samepage.ErrNotMember)

	before := export(alice, "audio", "")
	alice.opts.Dial = nil
	alice.reopen()
	if after := export(alice, "audio", ""); !bytes.Equal(before.Key, after.Key) {
		t.Error("the key changed at a restart")
	}
	for label, size := range map[string]int{"": 32, strings.Repeat("x", 256): 32, "short": 0, "long": 8161} {
		_, err := alice.ExportKey(c.ctx, label, nil, size)
		c.fails(err, "must have 1 to")
	}
	_, err = alice.ExportKey(c.ctx, strings.Repeat("x", 255), nil, 8160)
	c.ok(err)
}

func TestNoKeyIsExportedThatARemovedMemberHas(t *testing.T) {
	c := newChat(t)
	alice, bob, _ := c.trio("", time.Minute)
	before := bob.status().Epoch
	c.ok(alice.Close()) // the committer
	removed := make(chan error)
	go func() { removed <- bob.Remove(c.ctx, "carol") }()
	c.eventually("the removal is pending", func() bool { return bob.status().Members[2].Leaving })

	brief, cancel := context.WithTimeout(c.ctx, 200*time.Millisecond)
	defer cancel()
	_, err := bob.ExportKey(brief, "audio", nil, 32)
	c.is(err, context.DeadlineExceeded)

	alice.reopen()
	key, err := bob.ExportKey(c.ctx, "audio", nil, 32)
	if c.ok(err); key.Epoch <= before {
		t.Errorf("the key is of epoch %d, which carol was in", key.Epoch)
	}
	c.ok(<-removed)
}
