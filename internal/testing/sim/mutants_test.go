//go:build integration

package sim

import (
	"testing"

	"github.com/samepage-go/samepage/internal/testing/mutate"
)

// TestMutants takes one check at a time out of the core. The oracle must notice, in
// the story named, or in those of the quick schedules that have the climate named.
func TestMutants(t *testing.T) {
	for _, m := range []struct{ name, file, old, new, where, want string }{
		{"claims never differ", "chain/chain.go",
			"return Differs", "return Unknown", "hostile", "misses a fork"},
		{"the hash forgets earlier packets", "internal/core/wire/types.go",
			"if cl.N == 0 {", "if true {", "honest", "wrong chain hash"},
		{"signatures are not checked", "internal/core/view/step.go",
			"(deferred || p.Verify(key))", "(deferred || key != wire.Key{})", "junk-that-follows-a-message", "chains junk"},
		{"duplicates are chained", "internal/core/view/step.go",
			"return counters, counters.Admits(p.Counter)", "return counters, true", "honest", "chains junk or a duplicate"},
		{"the verdict ignores missing acks", "internal/core/view/verdict.go",
			"if !left || v.beforeParting(debt) {", "if left && v.beforeParting(debt) {", "honest", "says consistent, but"},
		{"any claim acks our whole chain", "internal/core/view/claims.go",
			"acks.ChainMark(p.Claim.N)) || news", "acks.ChainMark(v.Chain.Head().N)) || news", "honest", "never signed for"},
		{"a message does not wait for its parents", "internal/core/view/deliver.go",
			"return (!delivered || !same)", "return (delivered && !same)", "row12", "before its parent"},
		{"a message may overtake its claim", "internal/core/view/step.go",
			"if !early {", "if !early || true {", "row12", "before its parent"},
		{"acks are not journalled", "internal/core/view/step.go",
			"if news {", "if news && false {", "honest", "its journal replays to"},

		// Nothing excuses a fork.
		{"the audit never calls a difference a fork", "audit/compare.go",
			"case n > from && x.firm(n) && y.firm(n), x.firmUpTo(n) && y.firmUpTo(n):", "case from > n:", "hostile", "the audit misses a fork"},
		{"compare never calls a difference a fork", "internal/core/claimnote/judge.go",
			"differs != 0 && v.HoleExplains(s, differs)", "differs != 0", "hostile", "misses a fork in the claim"},
		{"a paused member compares no claims", "internal/core/node/pause.go",
			"if n.view.Member(p.Sender) != nil {", "if false {", "swap-found-during-a-pause", "misses a fork"},
		{"a former member's claim is no fork", "internal/core/view/claims.go",
			"v.Fork != nil && !halts {", "!halts {", "split-with-eviction", "keeps no evidence"},
		{"an alarm ignores a third branch", "internal/core/node/fork.go",
			"if third != 0 &&", "if third == 1 &&", "fork-reaches-a-third", "it is: unconfirmed"},
		{"a Restart's trail shows no fork", "internal/core/view/restart.go",
			"ok && differs != 0 &&", "ok && differs == 0 &&", "recovery-shows-the-shorter", "it is: "},
		{"the audit joins pruned halves", "audit/compare.go",
			"now.since != 0 && now.since <= first.epoch", "false", "protocol1-expiry-and-an-audit", "the audit says consistent"},

		// Holes are repaired, and never spanned.
		{"a hole causes no pause", "internal/core/node/pause.go",
			"if n.view.Pause() {", "if false {", "expiring", "though the server kept one order"},
		{"a gap in mid-stream causes no pause", "internal/core/node/resume.go",
			"if e.AfterGap {", "if false {", "repair-of-a-deleted-packet", "though the server kept one order"},
		{"a resend of our head ends a scan", "internal/core/node/resume.go",
			"if !r.altered || r.best == 0 || n.Paused() {", "if r.best == 0 || n.Paused() {", "expiry-and-a-late-resend", "cries wolf"},
		{"any answer ends a pause", "internal/core/node/fill.go",
			"ours := b.question == n.question.id && !n.question.echoed.IsZero()", "ours := true", "expiring", "though the server kept one order"},
		{"a repaired member skips what came meanwhile", "internal/core/node/fill.go",
			"q := n.question; q.passed {", "q := n.question; false {", "expiring", "though the server kept one order"},
		{"nobody answers a question", "internal/core/node/askers.go",
			"if a.pass == nil && a.state == unanswered {", "if false {", "expiring", "is not repaired"},
		{"every question gets a full answer", "internal/core/node/askers.go",
			"extra >= 0 && p.hasPackets {", "extra >= 0 && false {", "repair-cannot", "alice bytes"},

		// No going back, and freshness.
		{"a recovery forgets removals", "internal/core/node/mending.go",
			"n.expel = append(n.expel, m.Key)", "_ = m", "recovery-repeats-a-removal", "knows to have been removed"},
		{"a text does not wait for a removal", "internal/core/node/mending.go",
			"n.Paused() || n.removing() ||", "n.Paused() ||", "message-waits-for-a-repeated", "knows to have been removed"},
		{"a recovery drops newcomers", "internal/core/node/mending.go",
			"for _, m := range r.Lost {", "for _, m := range r.Lost[:0] {", "majority-goes-on", "it"},
		{"a member that is behind leads", "internal/core/node/recover.go",
			" && !v.Behind(n.leftOut())", "", "stale-member-does-not-lead", "it is: "},
		{"a call for a recovery never goes stale", "internal/core/node/recover.go",
			" && n.now.Sub(body.Issued).Abs() < n.callLifetime()", "", "held-back-call", "it is: "},
		{"consistent never lapses", "internal/core/node/freshness.go",
			"return a.raised && (", "return false && (", "lossy", "says consistent, but"},

		// Protocol 1 beside members that have not upgraded.
		{"an expiry raises no doubt", "internal/core/node/legacy.go",
			"\tn.beforeGap = n.sent[wire.LooseLane]\n", "\tn.view.Doubt = 0\n", "mixed", "cries wolf"},
		{"an old question ends a doubt", "internal/core/node/legacy.go",
			"n.beforeGap = n.sent[wire.LooseLane]", "", "expiry-and-an-old-question-replayed", "cries wolf"},
		{"a recovery ends a doubt", "internal/core/view/legacy.go",
			"0, next.Chain.Anchor().N\n", "0, 0\n", "expiry-and-a-resent-restart", "cries wolf"},
		{"a doubt ended without us counts", "internal/core/view/legacy.go",
			"v.peer(s.Sender).behind != 0", "false", "protocol1-expiry-of-what-only", "cries wolf"},
		{"a second doubt vouches for the first", "internal/core/view/legacy.go",
			"v.Doubt, v.Overruled, v.Chain", "v.Doubt, v.Chain", "protocol1-expiry-twice", "cries wolf"},
		{"a note hides an old doubt", "internal/core/node/legacy.go",
			"cmp.Or(v.Overruled, v.Doubt))", "cmp.Or(v.Doubt))", "protocol1-expiry-and-two-recoveries", "cries wolf"},
		{"the audit trusts a Restart that ended a doubt", "audit/legacy.go",
			"(p.Doubt != 0 || v.Overruled != 0)", "false", "protocol1-expiry-and-an-audit", "the audit cries wolf"},

		// Durability, keys and timers.
		{"the outbox is not stored", "internal/core/node/outbox.go",
			"n.j.Enqueue(p)", "", "lossy", "does not settle"},
		{"counters are not stored", "internal/core/node/state.go",
			"wire.Uint(c, &p.sent[lane])", "_ = lane", "honest", "reuses a counter"},
		{"every message has one nonce", "internal/crypto/seal/seal.go",
			"sframe.Counter(h.Counter)", "sframe.Counter(1)", "honest", "reuses a nonce"},
		{"old secrets are dropped at once", "internal/core/node/alerts.go",
			"n.view.OldestSealing()", "n.view.Roster.Epoch()", "honest", "cannot decrypt"},
		{"timers fire while catching up", "internal/core/node/alerts.go",
			"case n.live:", "default:", "honest", "before it has caught up"},
		{"nothing is resent", "internal/core/node/duties.go",
			"n.resend()", "", "resend-by-a-third-member", "it is: "},
	} {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			mutant := mutate.Mutant{File: m.file, Old: m.old, New: m.new, Want: m.want,
				Package: "./internal/testing/sim", Run: "^TestStories$/^" + m.where, Args: []string{"-ldflags=-s -w"}}
			for climate := range Climate(Climates) {
				if m.where == climate.String() {
					mutant.Run, mutant.Args = "^TestSchedules$", append(mutant.Args, "-climate", m.where)
				}
			}
			mutate.Kill(t, mutant)
		})
	}
}
