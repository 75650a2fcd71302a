package claimnote

import (
	"fmt"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Finding is how a note stands to a view. The root package documents it.
type Finding struct {
	Verdict  chain.Verdict
	Member   string
	Position wire.Position
	Detail   string
}

// Judge compares the note with the member's view of the note's era, or failing that
// with its present view. If a member signed it, witness first hands it to the view's
// owner, which keeps a conflict as evidence. over says that the view's era has ended.
func (n *Note) Judge(v *view.View, over bool, witness func(wire.Statement)) (Finding, error) {
	signer := v.Member(n.Statement.Sender)
	var named, signed bool
	if signer != nil {
		named, signed = n.Check(signer.Key)
	}
	s := n.Statement
	switch {
	case named && !signed:
		return Finding{Verdict: chain.Invalid, Detail: damaged("its signature does not match its text, so a number, a hash or the signature was altered").Error()}, nil
	case s.Room != v.Room:
		return Finding{}, fmt.Errorf("the claim is about room %s, and this is room %s; open that room", s.Room, v.Room)
	case !signed:
		return Finding{Verdict: chain.Invalid, Detail: "no member known here signed the claim: its member line or signature was altered, or its author joined in a history that we were not shown; ask an older member for a claim"}, nil
	}
	f := Finding{Verdict: chain.Unconfirmed, Member: v.Name(signer.UID), Position: s.Claim.N}
	witness(s)
	switch era := v.Roster.Era(); {
	case v.SameEra(&s.Header):
		f.weigh(v, &s, over)
	case s.Era < era:
		f.Detail = stale
	case s.Era > era:
		f.Detail = "the claim is from after a recovery that we were not shown; get online, and if this stays, the server is withholding it"
	default:
		f.Detail = "the claim is from after another recovery than ours, so the room has gone two ways; recover the room"
	}
	return f, nil
}

const stale = "the claim is from before the room's last recovery; ask for a new one"

func (f *Finding) weigh(v *view.View, s *wire.Statement, over bool) {
	var differs wire.Position
	for _, claim := range s.Claims { // falling
		if v.Chain.Check(claim) == chain.Differs {
			differs = claim.N
		}
	}
	head := v.Chain.Head().N
	switch match := v.Chain.Check(s.Claim); {
	case differs != 0 && v.HoleExplains(s, differs):
		f.Detail = fmt.Sprintf("the chains differ at position %d, after a hole in the server's history, which accuses nobody; if it should still be a member, recover the room", differs)
	case differs != 0 && over:
		f.Verdict, f.Position = chain.Forked, differs
		f.Detail = fmt.Sprintf("it signed for a different history at position %d, before the room's last recovery, which it has yet to follow; keep the evidence", differs)
	case over:
		f.Detail = stale
	case differs != 0 && !v.Halted():
		f.Verdict, f.Position = chain.Forked, differs
		f.Detail = fmt.Sprintf("it signed for a different history at position %d; it is not a member here, so the room goes on: keep the evidence, audit both transcripts to see what each was shown, then recover the room", differs)
	case differs != 0:
		f.Verdict, f.Position = chain.Forked, differs
		f.Detail = fmt.Sprintf("it signed for a different history at position %d, and the room has halted; keep the evidence, then recover the room", differs)
	case v.Fork != nil:
		f.Verdict, f.Position = chain.Forked, v.Fork.Position
		f.Detail = "this claim does not contradict us, but the room has already forked; see the room's status"
	case s.Sender == v.Self:
		f.Detail = "this is your own claim, which shows nothing; compare one from another member"
	case match == chain.Ahead:
		f.Detail = fmt.Sprintf("it has %d packets and we have %d; catch up and compare again, or have it compare a claim of ours; if they never come, the server is withholding them", s.Claim.N, head)
	case match == chain.Unknown:
		f.Detail = fmt.Sprintf("it is about position %d, which is before our history begins; ask for a new claim", s.Claim.N)
	case s.Claim.N < head:
		f.Detail = fmt.Sprintf("it agrees up to position %d, and says nothing of ours up to %d; ask for a new claim, and if that stays behind, the server is withholding packets from it", s.Claim.N, head)
	case !v.Chained() && v.Acks.OwesMessages(s.Sender):
		f.Detail = "the chains agree, but this room does not chain messages, and it has yet to ack some of ours; see the message history"
	case !v.Chained():
		f.Verdict, f.Detail = chain.Consistent, fmt.Sprintf("it has the same %d membership packets in the same order; in this room a claim does not cover messages", head)
	default:
		f.Verdict, f.Detail = chain.Consistent, fmt.Sprintf("it has the same %d packets in the same order", head)
	}
}
