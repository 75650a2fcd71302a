package check_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/samepage-go/samepage/audit"
	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/check"
)

var start = time.Unix(1_800_000_000, 0)

// peer is a member that is saved and restored before every step.
type peer struct {
	t     *testing.T
	name  string
	saved []byte
}

func secret(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

func public(name string) ed25519.PublicKey { return secret(name).Public().(ed25519.PublicKey) }

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPeer(t *testing.T, name string, anchor []byte, members ...string) *peer {
	c, err := check.New(check.Config{Group: []byte("team"), Name: name, Key: secret(name), Anchor: anchor})
	ok(t, err)
	for _, m := range members {
		ok(t, c.Add(start, m, public(m)))
	}
	return &peer{t, name, c.Save()}
}

func pair(t *testing.T) (alice, bob *peer) {
	return newPeer(t, "alice", nil, "alice", "bob"), newPeer(t, "bob", nil, "alice", "bob")
}

func (p *peer) do(step func(*check.Checker)) {
	p.t.Helper()
	c, err := check.Restore(secret(p.name), p.saved)
	ok(p.t, err)
	step(c)
	p.saved = c.Save()
}

func (p *peer) sees(packets ...string) {
	p.do(func(c *check.Checker) {
		for _, packet := range packets {
			c.Packet(start, []byte(packet))
		}
	})
}

func (p *peer) reaches(state string) {
	p.do(func(c *check.Checker) { ok(p.t, c.SetState([]byte(state))) })
}

func (p *peer) claim() (claim []byte) {
	p.do(func(c *check.Checker) { claim = c.Claim() })
	return claim
}

func (p *peer) hears(claim []byte) {
	p.t.Helper()
	p.do(func(c *check.Checker) { ok(p.t, c.Witness(start, claim)) })
}

func (p *peer) status(after time.Duration) (s check.Status) {
	p.do(func(c *check.Checker) { s = c.Status(start.Add(after)) })
	return s
}

// says checks the verdict and alerts, once the timeout has passed.
func (p *peer) says(want string) {
	p.t.Helper()
	s := p.status(check.DefaultTimeout)
	if got := fmt.Sprintf("%s %v", s.Verdict, s.Alerts); got != want {
		p.t.Fatalf("%s says %q, want %q", p.name, got, want)
	}
}

func (p *peer) audited() *audit.Report {
	p.t.Helper()
	var file bytes.Buffer
	p.do(func(c *check.Checker) { ok(p.t, c.WriteEvidence(&file)) })
	expected := map[string]string{}
	for _, m := range p.status(0).Members {
		expected[m.Name] = m.Fingerprint
	}
	report, err := audit.Run(p.t.Context(), []audit.Input{{Name: "evidence", Reader: &file}}, audit.Options{ExpectMembers: expected})
	ok(p.t, err)
	if report.Verdict != chain.Forked {
		p.t.Fatalf("the audit says %s: %s", report.Verdict, report.Summary)
	}
	return report
}

func TestSilenceRaisesAnAlertThatAClaimClears(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("a", "b")
	bob.sees("a")
	alice.hears(bob.claim())
	if s := alice.status(check.DefaultTimeout - 1); len(s.Alerts) > 0 || s.Members[1].LastAcked != 1 || !s.ClaimDue {
		t.Fatalf("before the timeout: %+v", s)
	}
	alice.says("unconfirmed [{not_fully_acked bob 2}]")
	bob.sees("b")
	alice.hears(bob.claim())
	alice.says("consistent []")
	if bob.status(0).ClaimDue {
		t.Fatal("a claim is due with nothing new")
	}
	alice.do(func(c *check.Checker) {
		if err := c.WriteEvidence(new(bytes.Buffer)); !errors.Is(err, check.ErrNoEvidence) {
			t.Fatal(err)
		}
	})
}

func TestAClaimThatOvertakesItsPacketsWaitsForThem(t *testing.T) {
	for last, want := range map[string]string{"b": "consistent []", "x": "forked [{fork alice 2}]"} {
		alice, bob := pair(t)
		alice.sees("a", "b")
		bob.hears(alice.claim())
		bob.says("unconfirmed [{claim_ahead alice 2}]")
		bob.sees("a", last)
		bob.says(want)
	}
}

func TestBothSidesLearnOfAForkAndTheAuditAgrees(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("a", "b", "c", "d")
	bob.sees("b", "a")
	alice.hears(bob.claim())
	alice.says("forked [{fork bob 2}]")
	bob.hears(alice.claim()) // he will never reach her position 4
	bob.says("forked [{fork alice 2}]")
	if r := bob.audited(); r.Fork.Position != 2 || r.Evidence[0].Proof != chain.Diverged || strings.Contains(r.Fork.Explanation, "transcript") {
		t.Fatalf("%+v", r)
	}
}

func TestADifferentStateIsToldFromADifferentOrder(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("commit")
	alice.reaches("epoch 1")
	bob.sees("commit")
	bob.hears(alice.claim()) // before he has processed the commit
	bob.says("consistent []")
	bob.reaches("epoch 1, with a bug")
	bob.says("forked [{state_differs alice 1}]")
	alice.sees("chat")
	alice.hears(bob.claim())
	alice.says("forked [{state_differs bob 1}]")
	if r := alice.audited(); r.Fork.Kind != "state_differs" || r.Evidence[0].Proof != chain.TwoStates {
		t.Fatalf("%+v", r)
	}
}

func TestAStateIsComparedWhenAnEarlierClaimWaitsForTheSamePacket(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("commit")
	bob.hears(alice.claim())
	alice.reaches("epoch 1")
	bob.hears(alice.claim())
	bob.sees("commit")
	bob.reaches("epoch 1, with a bug")
	bob.says("forked [{state_differs alice 1}]")
}

func TestStatesOfDifferentPositionsAreNotCompared(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("a")
	alice.reaches("one")
	alice.sees("b")
	bob.sees("a", "b")
	bob.reaches("two")
	alice.hears(bob.claim())
	bob.hears(alice.claim())
	alice.says("consistent []")
	bob.says("consistent []")
}

func TestANewcomerStartsFromItsAnchor(t *testing.T) {
	for shown, want := range map[string]string{"add carol": "consistent []", "a lie": "forked [{fork alice 1}]"} {
		alice, inviter := newPeer(t, "alice", nil), newPeer(t, "bob", nil)
		var anchor []byte
		var lastCommit check.PacketID
		inviter.do(func(c *check.Checker) {
			c.Commit(start, []byte(shown), c.LastCommit())
			anchor, lastCommit = c.Anchor(), c.LastCommit()
		})
		alice.sees("add carol")
		carol := newPeer(t, "carol", anchor, "alice")
		carol.says("unconfirmed [{not_fully_acked alice 1}]")
		carol.hears(alice.claim())
		carol.says(want)
		carol.do(func(c *check.Checker) {
			if !c.Commit(start, []byte("her first"), lastCommit) {
				t.Fatal("the anchor lost the last commit")
			}
		})
	}
}

func TestARemovedMemberIsNotWaitedForButStillHeard(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("a")
	bob.sees("x")
	old := bob.claim()
	alice.do(func(c *check.Checker) { ok(t, c.Remove("bob")) })
	alice.sees("b")
	bob.sees("y")
	late := bob.claim()
	alice.do(func(c *check.Checker) {
		if err := c.Witness(start, late); !errors.Is(err, check.ErrStranger) {
			t.Fatalf("a claim from after the removal: %v", err)
		}
	})
	alice.says("consistent []")
	alice.hears(old)
	alice.says("forked [{fork bob 1}]")
}

func TestMembersWhoWereMadeToRemoveEachOtherLearnOfIt(t *testing.T) {
	alice, bob := pair(t)
	alice.sees("remove bob")
	alice.claim()
	alice.do(func(c *check.Checker) { ok(t, c.Remove("bob")) })
	if !alice.status(0).ClaimDue {
		t.Fatal("no claim is due after a removal")
	}
	parting := alice.claim()
	alice.sees("chat", "chat")
	bob.sees("chat", "remove alice")
	bob.do(func(c *check.Checker) { ok(t, c.Remove("alice")) })
	bob.sees("chat")
	bob.hears(parting)
	bob.says("forked [{fork alice 1}]")
	alice.hears(bob.claim())
	alice.says("forked [{fork bob 1}]")
}

func TestServerOrderSettlesRaces(t *testing.T) {
	alice, _ := pair(t)
	alice.do(func(c *check.Checker) {
		first := c.LastCommit()
		got := []bool{c.Commit(start, []byte("wins"), first), c.Commit(start, []byte("loses"), first)}
		begun, accepted := c.Begin(start, []byte("pI"), c.LastCommit())
		got = append(got, accepted, c.Commit(start, []byte("while open"), c.LastCommit()), c.End(start, []byte("stray pF"), first),
			c.End(start, []byte("pF"), begun), c.End(start, []byte("second pF"), begun), c.Commit(start, []byte("retry"), c.LastCommit()))
		if want := []bool{true, false, true, false, false, true, false, true}; !slices.Equal(got, want) {
			t.Fatalf("accepted %v, want %v", got, want)
		}
	})
}

func TestOnlyAcknowledgedHistoryIsForgotten(t *testing.T) {
	alice, bob := pair(t)
	many := slices.Repeat([]string{"chat"}, 5000)
	for range 4 {
		alice.sees(many...)
		bob.sees(many...)
		alice.hears(bob.claim())
	}
	if len(alice.saved) > len(bob.saved)/2 {
		t.Fatalf("alice keeps %d bytes, and bob, who has heard no claim, %d", len(alice.saved), len(bob.saved))
	}
	bob.sees("only for bob")
	alice.sees(many...)
	alice.hears(bob.claim())
	alice.says("forked [{fork bob 20001}]")
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	alice, bob := pair(t)
	bob.sees("x")
	alice.sees("a")
	alice.reaches("one")
	claim, before := bob.claim(), alice.saved
	other, err := check.New(check.Config{Group: []byte("other"), Name: "bob", Key: secret("bob")})
	ok(t, err)
	alice.do(func(c *check.Checker) {
		refusals := []error{c.Witness(start, other.Claim()), c.Witness(start, newPeer(t, "eve", nil).claim()), c.Witness(start, claim[1:]),
			c.Add(start, "bob", public("eve")), c.Add(start, "eve", public("bob")), c.Add(start, "eve", make([]byte, 32)), c.Add(start, "", public("eve")),
			c.Remove("alice"), c.Remove("eve"), c.SetState([]byte("two"))}
		for i := range claim {
			bent := bytes.Clone(claim)
			bent[i] ^= 1
			refusals = append(refusals, c.Witness(start, bent))
		}
		if i := slices.Index(refusals, nil); i >= 0 {
			t.Fatalf("input %d was taken", i)
		}
	})
	if !bytes.Equal(before, alice.saved) {
		t.Fatal("the state changed")
	}
	_, wrongKey := check.Restore(secret("bob"), before)
	_, cut := check.Restore(secret("alice"), before[:len(before)-1])
	_, foreign := check.New(check.Config{Group: []byte("team"), Name: "eve", Key: secret("eve"), Anchor: other.Anchor()})
	if wrongKey == nil || cut == nil || foreign == nil {
		t.Fatal(wrongKey, cut, foreign)
	}
}

func TestItLinksNoStoreMLSOrTransportInABrowser(t *testing.T) {
	list := exec.Command("go", "list", "-deps", ".")
	list.Env = append(os.Environ(), "GOOS=js", "GOARCH=wasm")
	out, err := list.Output()
	ok(t, err)
	for _, unwanted := range []string{"/store", "bbolt", "/mls", "/transport", "nats", "redis", "prometheus"} {
		if bytes.Contains(out, []byte(unwanted)) {
			t.Errorf("it links %s", unwanted)
		}
	}
}
