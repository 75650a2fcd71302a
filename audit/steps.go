package audit

import (
	"slices"

	"github.com/samepage-go/samepage/chain"
)

const (
	stepRecover = "Run `samepage recover`, which brings everyone back to one history."
	stepSuspect = "Either the server showed members different histories, or a member lied. Check the server before you trust it again."
	stepRestore = "Restore the server's data, or run `samepage recover`."
	stepRepair  = "A member pauses at a hole in the server's history, until another sends what it missed. Have both come online with `samepage run`. Then export and audit again."
)

// advise notes the step that answers a warning.
func (a *auditor) advise(step string) { a.say(&a.report.advice, "%s", step) }

// nextSteps says what to do, with commands in backquotes. It names nobody, so
// that no name can pass for a command.
func (r *Report) nextSteps() []string {
	switch {
	case r.Verdict == chain.Invalid:
		return []string{"Trust nothing in that file. Ask its member to run `samepage export` again, and to send the result unchanged."}
	case r.Verdict == chain.Unconfirmed:
		return r.stepsToConfirm()
	case r.Verdict == chain.Consistent && len(r.earlierForks()) > 0:
		return []string{"Nothing, for the room as it is. Messages on the side that the recovery gave up may not have reached everyone."}
	case r.Verdict == chain.Consistent:
		return []string{"Nothing. This covers the room up to the end of these transcripts."}
	case r.Fork == nil:
		return []string{"Keep this evidence. Remove the member that holds the key, with `samepage remove NAME`."}
	case r.Fork.Kind == kindState:
		return []string{"Keep this evidence. The server kept one order, so look for what makes the app's state differ on the same packets."}
	case len(r.Transcripts) == 0:
		return []string{"Keep this evidence. If it is from a samepage room, audit a transcript from each side to see how the histories differ.", stepSuspect}
	case r.Fork.Recovered:
		return []string{"Nothing, for the room as it is: it has recovered.", stepSuspect}
	case r.Fork.Basis == "transcripts":
		return []string{"Keep these transcripts. The members may not know yet: pass a `samepage claim` from one side to `samepage compare` on the other.", stepRecover, stepSuspect}
	}
	return []string{"Keep these transcripts. `samepage evidence` gives a short proof for others.", stepRecover, stepSuspect}
}

func (r *Report) stepsToConfirm() []string {
	steps := slices.Clone(r.advice)
	if slices.ContainsFunc(r.Unacked, func(u Unacked) bool { return !u.Departed }) {
		steps = append(steps, "Have the members that are behind come online with `samepage run`. If they are online already, add their transcripts: the server may be holding packets back.")
	}
	if slices.ContainsFunc(r.Unacked, func(u Unacked) bool { return u.Departed }) {
		steps = append(steps, "A member that has gone will never ack. `samepage dismiss NAME` accepts that, for the whole room.")
	}
	if len(steps) == 0 {
		return []string{"Have every member come online with `samepage run`, and audit a new transcript from each."}
	}
	return steps
}
