package check

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/evidencefile"
	"github.com/samepage-go/samepage/internal/core/wire"
)

var (
	// ErrStranger is the error for a claim whose signer is no member, or had been
	// removed by the claim's position. If it is a newcomer's that has overtaken the
	// packet which adds it, offer it again later.
	ErrStranger = errors.New("the claim's signer is not a member")
	// ErrNoEvidence is the error of WriteEvidence while there is no fork.
	ErrNoEvidence = errors.New("there is no fork, so there is no evidence")
)

// Claim signs what this member has been shown, in 214 bytes. It acknowledges
// every packet so far, so only the latest claim need arrive. After a fork it is
// the claim that shows the fork to the other side.
func (c *Checker) Claim() []byte {
	c.claimed, c.unsaid = c.head(), false
	if c.fork != nil {
		return c.fork.A.Statement.AppClaim()
	}
	s := wire.SignAppClaim(c.key, c.group, c.chain.Head(), c.history.stateUpTo(c.head()))
	return s.AppClaim()
}

// Witness checks a member's claim, at once or when its packets have come. A
// conflict is no error: Status reports it. A refused claim changes nothing.
func (c *Checker) Witness(now time.Time, claim []byte) error {
	s, err := wire.ParseAppClaim(claim)
	if err != nil {
		return errors.New("this is not a claim of package check, version 1")
	}
	signer := s.AppSigner()
	s.Sender = c.find(func(m member) bool { return m.key == signer })
	switch {
	case s.Room != c.group:
		return errors.New("the claim is about another group")
	case s.Sender == 0:
		return ErrStranger
	case !s.Verify(signer):
		return errors.New("the claim's signature is wrong")
	}
	switch m := c.member(s.Sender); {
	case m.departed && s.Claim.N > m.until:
		return ErrStranger
	case s.Claim.N <= c.head():
		c.judge(s)
	default:
		if !slices.ContainsFunc(c.chain.Waiting(), func(w wire.Statement) bool { return w.Sender == s.Sender }) {
			m.aheadSince = now
		}
		c.wait(s)
	}
	return nil
}

// wait keeps a claim until its packets have come. A member may claim one position
// twice, before and after it sets a state there. The chain would keep the first.
func (c *Checker) wait(s wire.Statement) {
	theirs := slices.DeleteFunc(slices.Clone(c.chain.Waiting()), func(w wire.Statement) bool {
		return w.Sender != s.Sender || w.Claim == s.Claim && w.AppState().After < s.AppState().After
	})
	c.chain.Forget(s.Sender)
	for _, w := range append(theirs, s) {
		c.chain.Wait(w)
	}
}

// judge weighs a verified claim that is not ahead of the chain.
func (c *Checker) judge(s wire.Statement) {
	theirs := s.AppState()
	ours := c.history.stateUpTo(theirs.After)
	switch match := c.chain.Check(s.Claim); {
	case match == chain.Unknown:
	case match == chain.Differs:
		c.conflict(s, wire.AppState{})
	case ours.Contradicts(theirs):
		c.conflict(s, ours)
	default:
		c.ack(s.Sender, s.Claim.N)
		if theirs.After == c.head() && ours != theirs {
			c.member(s.Sender).early = &s
		}
	}
}

// conflict keeps the first claim that contradicts us, beside one of our own.
func (c *Checker) conflict(theirs wire.Statement, state wire.AppState) {
	if c.fork != nil {
		return
	}
	at := wire.Claim{N: theirs.Claim.N}
	at.Hash, _ = c.chain.Hash(at.N)
	ours := wire.SignAppClaim(c.key, c.group, at, state)
	ours.Sender = self
	c.fork, c.unsaid = &chain.Evidence{A: c.testimony(ours), B: c.testimony(theirs)}, true
}

func (c *Checker) testimony(s wire.Statement) chain.Testimony {
	m := c.member(s.Sender)
	return chain.Testimony{Name: m.name, Key: m.key, Statement: s}
}

// WriteEvidence writes the two claims behind a fork, as a file that `samepage
// audit` and package audit verify.
func (c *Checker) WriteEvidence(w io.Writer) error {
	if c.fork == nil {
		return ErrNoEvidence
	}
	return evidencefile.Write(w, *c.fork)
}
