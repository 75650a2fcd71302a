package membership_test

import (
	"testing"
	"time"

	"github.com/samepage-go/samepage/internal/core/wire"
	. "github.com/samepage-go/samepage/membership"
)

func TestAnUpgradeIsVoidOnceSomeoneHasAskedToJoin(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	r.SpeakProtocol1()
	late := r.Upgrade()
	r.ask("carol")
	r.reject(u[1], late, "has asked to join")
	r.reject(u[1], r.Upgrade(), "under way")
	r.settle()
	r.reject(u[1], late, "has asked to join")

	open := wire.PublicKey(r.invite(u[0]))
	if c := r.accept(u[1], r.Upgrade()); c.Notice != Upgrade || r.Protocol() != wire.Protocol2 || r.Invited(open) {
		t.Fatalf("%+v leaves protocol %d, and the invite open: %t", c, r.Protocol(), r.Invited(open))
	}
	r.reject(u[0], r.Upgrade(), "changes nothing")
}

// A member that has not upgraded must chain it, or it would cry fork.
func TestAnUpgradeReadsAsAnAwayNoticeAboutNobody(t *testing.T) {
	r, _ := newRoom(t, "alice", "bob")
	var notice Notice
	var target wire.UID
	err := wire.Decode(r.Upgrade().Body, func(c *wire.Codec) { wire.Uint(c, &notice); wire.Uint(c, &target) })
	if err != nil || notice != Away || target != 1<<31+2 {
		t.Fatalf("notice %d about %d: %v", notice, target, err)
	}
}

func TestAnInviteOfProtocol1SparesOthersInvites(t *testing.T) {
	r, u := newRoom(t, "alice", "bob")
	r.SpeakProtocol1()
	alices := wire.PublicKey(r.invite(u[0]))
	later := start.Add(48 * time.Hour)
	r.accept(u[1], invitation(wire.PublicKey(keyFor("bob's")), r.IssueTime(2, later)))
	if !r.Invited(alices) {
		t.Error("bob's clock has closed alice's invite")
	}
	if r.accept(u[0], invitation(wire.PublicKey(keyFor("alice's")), r.IssueTime(1, later))); r.Invited(alices) {
		t.Error("alice's own expired invite stays open")
	}
}
