package membership

import (
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Withdrawal names a packet that its sender has given up.
type Withdrawal struct {
	Lane   wire.Lane
	Packet wire.Parent
	// After holds the sender's message before it, if the packet named that.
	After []wire.Parent
}

// Code encodes or decodes the withdrawal.
func (w *Withdrawal) Code(c *wire.Codec) {
	wire.Uint(c, &w.Lane)
	w.Packet.Code(c)
	wire.Slice(c, &w.After, 1, (*wire.Parent).Code)
	c.Require(w.Lane < wire.LooseLane && w.Packet.Counter > 0)
}

// Draft returns the Withdraw notice.
func (w Withdrawal) Draft() Draft { return mending{withdrawn: w}.draft(Withdraw) }

// Dismissal returns the Dismiss notice for the former members of this name.
func Dismissal(name string) Draft { return mending{member: Member{Name: name}}.draft(Dismiss) }

// Readmission returns the Readmit notice for a member of another roster.
func (m *Member) Readmission() Draft { return mending{member: *m}.draft(Readmit) }

// mending holds the fields of the notices from Dismiss on.
type mending struct {
	member    Member
	withdrawn Withdrawal
}

func (b mending) draft(n Notice) Draft {
	return Draft{Kind: wire.Notice, Body: wire.Encode((&noticeBody{notice: n, mending: b}).code)}
}

func (b *mending) code(n Notice, c *wire.Codec) {
	switch n {
	case Dismiss:
		codeName(c, &b.member.Name)
	case Readmit:
		codeName(c, &b.member.Name)
		b.member.Key.Code(c)
		c.Bytes(&b.member.standby, maxOffer)
	case Withdraw:
		b.withdrawn.Code(c)
	}
}

// forEver is the expiry of a readmitted member's place in the queue.
var forEver = time.Unix(0, 1<<63-1)

// mend applies a notice from Dismiss on.
func (r *Roster) mend(b *noticeBody, c *Change) string {
	c.Target = 0
	m := b.mending.member
	switch b.notice {
	case Dismiss:
		c.Dismissed = m.Name
	case Withdraw:
		c.Withdrawn = &b.mending.withdrawn
	case Readmit:
		if !m.Key.Usable() || r.ByName(m.Name) != nil || r.ByKey(m.Key) != nil || r.Full() {
			return "its name or key is in use, or the room is full"
		}
		r.lastUID++
		c.Target = r.lastUID
		r.members = append(r.members, Member{UID: r.lastUID, Name: m.Name, Key: m.Key, offer: m.standby, expires: forEver, standby: m.standby})
	}
	return ""
}

// Origin returns the name of the era.
func (r *Roster) Origin() wire.Origin { return r.origin }

// Legacy reports whether the era began in protocol 1, whose packets are good in it
// even once the room has moved on.
func (r *Roster) Legacy() bool { return r.eraProtocol == wire.Protocol1 }

// Renumber gives the era that Restart has just begun a higher number, so that
// members in a rival era follow too.
func (r *Roster) Renumber(era wire.Era) { r.era = max(r.era, era) }
