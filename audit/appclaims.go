package audit

import (
	"fmt"

	"github.com/samepage-go/samepage/chain"
)

const kindState = "state_differs"

// describeAppFork words a fork that evidence of package check shows. Such an app
// has no transcripts that could tell more.
func (a *auditor) describeAppFork() {
	f := a.report.Fork
	for _, e := range a.exhibits {
		proof, position, _ := e.Check() // it has passed before
		if f == nil || position != f.Position || !e.A.Statement.OfApp() {
			continue
		}
		signers := a.identify(e.A).title()
		if e.A.Key != e.B.Key {
			signers += " and " + a.identify(e.B).title()
		}
		if proof != chain.TwoStates {
			f.Kind, f.Explanation = "unknown", fmt.Sprintf("%s signed for different histories, which part at or before position %d", signers, position)
			return
		}
		f.Kind, f.Explanation = kindState, signers+" signed for the same packets in the same order, and for different states after them"
	}
}
