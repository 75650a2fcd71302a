package sim

import (
	"bytes"
	"context"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// checkAuditor audits everyone's transcripts together, and judges the verdict.
func (w *world) checkAuditor() chain.Verdict {
	var inputs []audit.Input
	var nodes []*node.Node
	for _, m := range w.members {
		if n := w.state(m); n.View().Self != 0 { // or it cannot export
			inputs, nodes = append(inputs, audit.Input{Name: m.name, Reader: w.export(n)}), append(nodes, n)
		}
	}
	report, err := audit.Run(context.Background(), inputs, audit.Options{})
	w.must(err)
	if report.Verdict == chain.Invalid || report.Fork != nil && !w.hostile {
		w.failf("the audit cries wolf: %s: %s", report.Verdict, report.Summary)
	}
	var latest wire.Era
	for _, n := range nodes {
		latest = max(latest, n.View().Roster.Era())
	}
	for i, a := range nodes {
		for _, b := range nodes[:i] {
			w.checkPair(a, b, report, latest)
		}
	}
	return report.Verdict
}

// checkPair requires the audit, and a claim that one compares, to find every
// difference between two members' chains in one era. Only a prune, or a late join,
// can leave them no position to compare.
func (w *world) checkPair(a, b *node.Node, report *audit.Report, latest wire.Era) {
	if a.View().Chain.Head().N < b.View().Chain.Head().N {
		a, b = b, a
	}
	longer, shorter := a.View(), b.View()
	ours, theirs := w.links[longer.Chain.Head().Hash], w.links[shorter.Chain.Head().Hash]
	if !diverged(ours, theirs) || ours.era != theirs.era {
		return
	}
	members := longer.Since != 0 && shorter.Since != 0 && !longer.Ended() && !shorter.Ended()
	if report.Verdict == chain.Consistent && members && ours.era == latest {
		w.failf("the audit says consistent, but the chains of %s and %s differ", a.Name, b.Name)
	}
	la, lb := w.lifeOf(a), w.lifeOf(b)
	if !forked(ours, theirs) || !checkable(longer, theirs.n) || w.excusable(longer, la, lb) || w.excusable(shorter, la, lb) {
		return
	}
	if report.Fork == nil || report.Verdict != chain.Forked && ours.era == latest {
		w.failf("the audit misses a fork: it says %s, but the chains of %s and %s differ", report.Verdict, a.Name, b.Name)
	}
	kv, _ := a.Journal()
	trial, err := node.Load(copyStore(kv.(*journal.Memory)), w.config(w.member(a.Name)))
	w.must(err)
	_, _ = w.judgeClaim(trial, w.clock(w.member(a.Name)), b) // one that is not a member signs none
}

func (w *world) export(n *node.Node) *bytes.Buffer {
	var file bytes.Buffer
	t := transcript.NewWriter(&file, transcript.Header{Room: room, Member: n.Name, Reveal: true})
	kv, at := n.Journal()
	for record, err := range journal.Records(kv, at.First, at.Last, 0) {
		w.must(err)
		w.must(t.Write(record))
	}
	w.must(t.Close(n.Signer()))
	return &file
}
