package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/claimnote"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// compare pastes another member's claim to m.
func (w *world) compare(m *member, now time.Time, other *member) (err error) {
	finding, err := w.judgeClaim(m.node, now, w.state(other))
	if err == nil {
		m.finding, w.compared = finding, true
	}
	return err
}

// judgeClaim has one node compare another's claim, and judges what it makes of it.
func (w *world) judgeClaim(n *node.Node, now time.Time, author *node.Node) (chain.Verdict, error) {
	claim, err := author.Claim()
	if err != nil {
		return "", err
	}
	text, err := claimnote.Format(claim, author.View().Owner)
	w.must(err)
	note, err := claimnote.Read(strings.NewReader(text))
	w.must(err)
	if claim.Doubt != 0 {
		w.lifeOf(author).doubted = true
	}
	v := n.ViewOf(&claim.Header)
	ours, signer := w.links[v.Chain.Head().Hash], v.Member(claim.Sender)
	contradicts := slices.ContainsFunc(claim.Claims, func(c wire.Claim) bool { return checkable(v, c.N) && forked(ours, w.links[c.Hash]) })
	excused := w.excusable(v, w.lifeOf(n), w.lifeOf(author)) || v.Roster.Legacy() && v.Roster.Member(claim.Sender) == nil
	provable := contradicts && signer != nil && signer.Key == author.View().Owner && !excused

	finding, err := note.Judge(v, v != n.View(), func(s wire.Statement) { n.Witness(now, s) })
	w.must(err)
	switch {
	case w.lied:
	case finding.Verdict == chain.Forked && !w.hostile:
		w.failf("%s cries wolf at the claim of %s: %s", n.Name, author.Name, finding.Detail)
	case finding.Verdict == chain.Consistent && claim.Claim.Hash != n.View().Chain.Head().Hash:
		w.failf("%s says that the claim of %s is consistent, but their heads differ", n.Name, author.Name)
	case provable && finding.Verdict != chain.Forked:
		w.failf("%s misses a fork in the claim of %s: %s", n.Name, author.Name, finding.Detail)
	case provable && n.Evidence() == nil:
		w.failf("%s keeps no evidence of the fork with %s", n.Name, author.Name)
	}
	return finding.Verdict, nil
}
