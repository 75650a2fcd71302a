package sim

import (
	"strings"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/claimnote"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// compare pastes another member's claim to m, and judges what m makes of it.
func (w *world) compare(m *member, now time.Time, other *member) error {
	author := w.state(other)
	claim, err := author.Claim()
	if err != nil {
		return err
	}
	text, err := claimnote.Format(claim, author.View().Owner)
	w.must(err)
	note, err := claimnote.Read(strings.NewReader(text))
	w.must(err)
	w.compared = true
	finding, err := note.Judge(m.view(), func(s wire.Statement) { m.node.Witness(now, s) })
	w.must(err)
	switch m.finding = finding.Verdict; {
	case w.lied:
	case m.finding == chain.Forked && !w.hostile:
		w.failf("%s cries wolf at the claim of %s: %s", m.name, other.name, finding.Detail)
	case m.finding == chain.Consistent && claim.Claim.Hash != m.view().Chain.Head().Hash:
		w.failf("%s says that the claim of %s is consistent, but their heads differ", m.name, other.name)
	}
	return nil
}
