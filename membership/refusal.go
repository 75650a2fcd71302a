package membership

import (
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Reason is why the committer turned a joiner down.
type Reason uint8

// The reasons. A room that speaks protocol 1 gives none.
const (
	InviteExpired Reason = iota + 1 // by the committer's clock
	BadKeyPackage                   // the committer could not use it
	TooLarge                        // the server cannot carry the Welcome or the commit
	LookAlikeName                   // people could take the name for another in the roster
)

// Refusal is what a Refuse notice tells the joiner.
type Refusal struct {
	Reason Reason
	Clock  time.Time // the committer's, when it refused
}

func (f *Refusal) code(c *wire.Codec) {
	wire.Uint(c, &f.Reason)
	c.Time(&f.Clock)
}

// Refuse returns the notice by which the committer turns a pending joiner down.
func (r *Roster) Refuse(joiner wire.UID, why Refusal) Draft {
	body := noticeBody{notice: Refuse, target: joiner}
	if r.Protocol() >= wire.Protocol2 {
		body.refusal = why
	}
	return Draft{Kind: wire.Notice, Body: wire.Encode(body.code)}
}

// Refused returns the committer that turned this joiner down, or 0, and why.
func (a *Actor) Refused() (by wire.UID, why Refusal) { return a.refusedBy, a.refusal }
