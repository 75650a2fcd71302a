package audit_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/node"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/transport"
)

// Bob removes carol on a server of his own, and then shows the room a Restart from
// there, under a head that nobody has.
func TestARestartWithAnInventedHeadCannotDropAMemberUnseen(t *testing.T) {
	r := newRoom(t, "")
	alice, bob, _ := r.trio()
	bob.splitOff()
	bob.do(bob.Recover(r.now, []string{"carol"}))
	bob.admit("dave")
	bob.do(bob.Recover(r.now, []string{"dave"}))
	var last *wire.Packet
	for _, e := range *bob.server {
		if e.Packet.Kind == wire.Restart {
			last = e.Packet
		}
	}
	body, err := view.ParseBody(last)
	ok(t, err)
	h := last.Header
	h.Claim = wire.Claim{N: alice.length() + 5, Hash: wire.ChainHash{1}}
	body.Snapshot, body.Former = bytes.Replace(body.Snapshot, wire.Encode(last.Claim.Code), wire.Encode(h.Claim.Code), 1), nil
	forged, err := wire.Sign(bob.Signer(), wire.Envelope(h, nil), wire.Encode(body.Layout(wire.Restart)))
	ok(t, err)
	*alice.server = append(*alice.server, node.ParseEntry(transport.Entry{Cursor: "forged", Data: forged.Raw}))
	alice.step()
	if alice.View().Roster.ByName("carol") != nil {
		t.Fatal("alice has not followed the Restart")
	}
	report := expect(t, chain.Unconfirmed, alice.export())
	contains(t, text(t, report), "drops carol, and no transcript given leads up to it")
	if !slices.ContainsFunc(report.Roster, func(c audit.RosterChange) bool { return c.Member == "carol" && c.Change == "removed" }) {
		t.Errorf("the roster over time lacks the removal: %+v", report.Roster)
	}
}
