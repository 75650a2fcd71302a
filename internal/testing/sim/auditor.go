package sim

import (
	"bytes"
	"context"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/journal"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/transcript"
)

// checkAuditor audits everyone's transcripts together, and judges the verdict.
func (w *world) checkAuditor() chain.Verdict {
	var inputs []audit.Input
	var tips []*link
	split := false
	for _, m := range w.members {
		n := w.state(m)
		v := n.View()
		if v.Self == 0 {
			continue // it cannot export
		}
		inputs = append(inputs, audit.Input{Name: m.name, Reader: w.export(n)})
		if tip := w.links[v.Chain.Head().Hash]; v.Since != 0 && !v.Ended() {
			for _, other := range tips {
				split = split || diverged(tip, other) && tip.era == other.era
			}
			tips = append(tips, tip)
		}
	}
	report, err := audit.Run(context.Background(), inputs, audit.Options{})
	w.must(err)
	switch verdict := report.Verdict; {
	case verdict == chain.Invalid, verdict == chain.Forked && !w.hostile:
		w.failf("the audit cries wolf: %s: %s", verdict, report.Summary)
	case verdict == chain.Consistent && split:
		w.failf("the audit says consistent, but two members' chains differ")
	}
	return report.Verdict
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
