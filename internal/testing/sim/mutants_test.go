//go:build integration

package sim

import (
	"testing"

	"github.com/samepage-go/samepage/internal/testing/mutate"
)

// TestMutants takes one check at a time out of the core. The oracle must notice,
// in the quick slice of schedules or in the story named.
func TestMutants(t *testing.T) {
	for _, m := range []struct{ name, file, old, new, story, want string }{
		{"claims never differ", "chain/chain.go",
			"return Differs", "return Unknown", "", "misses a fork"},
		{"the hash forgets earlier packets", "chain/chain.go",
			"if c.head.N == 0 {", "if true {", "", "wrong chain hash"},
		{"signatures are not checked", "internal/core/view/step.go",
			"chain.Agrees || p.Verify(key))", "chain.Agrees || key != wire.Key{})", "", "chains junk"},
		{"duplicates are chained", "internal/core/view/step.go",
			"return counters, counters.Admits(p.Counter)", "return counters, true", "", "chains junk or a duplicate"},
		{"the verdict ignores missing acks", "internal/core/view/verdict.go",
			"if !left || v.beforeParting(debt) {", "if left && v.beforeParting(debt) {", "", "says consistent, but"},
		{"any claim acks our whole chain", "internal/core/view/claims.go",
			"acks.ChainMark(p.Claim.N)) || news", "acks.ChainMark(v.Chain.Head().N)) || news", "", "never signed for"},
		{"a message does not wait for its parents", "internal/core/view/deliver.go",
			"&& (!delivered || !same)", "&& delivered && !same", "row12", "before its parent"},
		{"a message may overtake its claim", "internal/core/view/step.go",
			"if !early {", "if !early || true {", "row12", "before its parent"},
		{"acks are not journalled", "internal/core/view/step.go",
			"if news {", "if news && false {", "", "its journal replays to"},
		{"an expiry raises no doubt", "internal/core/node/resume.go",
			"head > 0 && n.view.Gap()", "false", "", "cries wolf: fork"},
		{"any claim that agrees ends a doubt", "internal/core/view/doubt.go",
			"v.asked.Head == 0 || h.Doubt != 0 && !v.Awaits(h.Sender) ||\n\t\t!slices.ContainsFunc(answers, fits)",
			"h.Sender == v.Self || slices.ContainsFunc(answers[:0], fits)", "expiry-and-a-stale-claim", "cries wolf: fork"},
		{"a resend of our head ends a scan", "internal/core/node/resume.go",
			"r.original = r.original || r.altered ||", "r.altered = true\n\tr.original = r.altered ||", "expiry-and-a-late-resend", "cries wolf: fork"},
		{"an old question ends a doubt", "internal/core/node/resume.go",
			"n.beforeGap = n.sent[wire.LooseLane]", "", "expiry-and-an-old-question-after", "cries wolf: fork"},
		{"an old question ends a doubt that has no cursor", "internal/core/node/resume.go",
			"reading{}, n.sent[wire.LooseLane]", "reading{}, 0", "expiry-and-an-old-question", "cries wolf: fork"},
		{"a recovery ends a doubt", "internal/core/view/anchor.go",
			"next.Doubt = p.Claim.N", "", "expiry-and-a-resent-restart", "cries wolf: fork"},
		{"any rollback lets a recovery end a doubt", "internal/core/view/anchor.go",
			"v.Lost != 1", "v.Lost == 0", "expiry-that-looks", "cries wolf: fork"},
		{"a hole hides no doubt", "internal/core/view/doubt.go",
			"v.Lost == 0 && m.UID != v.Self", "false", "expiry-and-two-recoveries", "cries wolf: fork"},
		{"a late Restart shows no doubt", "internal/core/view/step.go",
			"v.rivalRestart(p, &r)", "", "expiry-and-two-recoveries", "cries wolf: fork"},
		{"a doubt ended without us counts", "internal/core/view/claims.go",
			"v.peer(s.Sender).behind != 0", "false", "expiry-of-what-only", "cries wolf: fork"},
		{"a second doubt vouches for the first", "internal/core/view/doubt.go",
			"v.Doubt, v.Overruled, v.Chain", "v.Doubt, v.Chain", "expiry-twice", "cries wolf: fork"},
		{"compare forgets our old doubt", "internal/core/view/doubt.go",
			"doubt = cmp.Or(v.Overruled, doubt)", "", "expiry-and-a-claim-of", "cries wolf at the claim"},
		{"a hole excuses a firm note", "internal/core/view/claims.go",
			" && s.Kind != 0 && v.peer", " && v.peer", "expiry-and-then-a-split", "it is: unconfirmed"},
		{"a note hides an old doubt", "internal/core/node/fork.go",
			"h.Doubt = cmp.Or(n.view.Overruled, h.Doubt)", "", "expiry-and-two-recoveries", "cries wolf at the claim"},
		{"the audit trusts a Restart that ended a doubt", "audit/replay.go",
			"(p.Doubt != 0 || r.view.Overruled != 0)", "false", "expiry-and-an-audit", "the audit cries wolf"},
		{"pruning forgets an old doubt", "internal/core/node/prune.go",
			", Overruled: v.Overruled}", "}", "expiry-and-an-audit", "the audit cries wolf"},
		{"the audit joins pruned halves", "audit/compare.go",
			"now.since != 0 && now.since <= first.epoch", "false", "expiry-and-an-audit", "the audit says consistent"},
		{"the audit lets the removed come back", "audit/compare.go",
			" || before.removed", "", "expiry-and-a-leaver", "the audit says consistent"},
		{"an alarm ignores a third branch", "internal/core/node/fork.go",
			"case third != 0 &&", "case third == 1 &&", "fork-reaches-a-third", "it is: unconfirmed"},
		{"the outbox is not stored", "internal/core/node/outbox.go",
			"n.j.Enqueue(p)", "", "", "does not settle"},
		{"counters are not stored", "internal/core/node/state.go",
			"wire.Uint(c, &p.sent[lane])", "_ = lane", "", "reuses a counter"},
		{"every message has one nonce", "internal/crypto/seal/seal.go",
			"sframe.Counter(h.Counter)", "1", "", "reuses a nonce"},
		{"old secrets are dropped at once", "internal/core/node/alerts.go",
			"n.view.OldestSealing()", "n.view.Roster.Epoch()", "", "cannot decrypt"},
		{"timers fire while catching up", "internal/core/node/alerts.go",
			"case n.live:", "default:", "", "before it has caught up"},
		{"nothing is resent", "internal/core/node/duties.go",
			"n.resend()", "", "", "does not settle"},
	} {
		t.Run(m.name, func(t *testing.T) {
			run := "^TestSchedules$"
			if m.story != "" {
				run = "^TestStories$/^" + m.story
			}
			mutate.Kill(t, mutate.Mutant{File: m.file, Old: m.old, New: m.new, Package: "./internal/testing/sim", Run: run, Want: m.want})
		})
	}
}
