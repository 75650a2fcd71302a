package membership

import (
	"slices"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Upgrade returns the notice that moves the room to protocol 2, for a member that
// has heard from every other that it can speak that.
//
// Someone who cannot may join while the notice is on its way. So it names the last
// UID, and is void once there is a later one. It is written as an Away notice
// about a UID that nobody has, which such a member chains and rejects as the others
// do. If it took the notice for junk, its chain would differ from theirs.
func (r *Roster) Upgrade() Draft { return Away.Draft(noUID + r.lastUID) }

func (r *Roster) upgrade(lastUID wire.UID, c *Change) string {
	c.Notice = Upgrade
	switch {
	case r.Member(c.By).Going != 0:
		return onItsWayOut
	case r.protocol != wire.Protocol1:
		return "it changes nothing"
	case lastUID != r.lastUID:
		return "someone has asked to join since it was sent"
	case !r.Idle():
		return "a change of members is under way"
	}
	// Nobody knows what the holder of an open invite can speak.
	r.protocol, r.invites = wire.Protocol2, nil
	return ""
}

// Inviting reports whether an invite is open and has not expired.
func (r *Roster) Inviting(now time.Time) bool {
	return slices.ContainsFunc(r.invites, func(i invite) bool { return i.expires.After(now) })
}

// IssueTime returns the Issued of an Invite that a member makes now. In protocol 1
// an Invite closes everyone's invites that expired before that time. So it is early
// enough to spare the others', in case it is the member's clock that is wrong.
func (r *Roster) IssueTime(by wire.UID, now time.Time) time.Time {
	for _, i := range r.invites {
		if r.Protocol() == wire.Protocol1 && i.by != by && i.expires.Before(now) {
			now = i.expires
		}
	}
	return now
}
