package view

import (
	"testing"

	"github.com/samepage-go/samepage/chain"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

func TestOnlyAnAnswerToOurQuestionEndsADoubt(t *testing.T) {
	f := fixtureOf(t, membership.OrderAll, wire.Protocol1)
	ask := func() Answer {
		h := f.header(alice, wire.Ack)
		h.Doubt = f.Doubt
		f.step(f.ack(h, Body{Asks: true}), Loose)
		return Answer{alice, h.Counter, h.Claim.N}
	}
	f.Gap()
	beforeASecondHole := ask()
	f.Gap()
	right := ask()
	for name, answers := range map[string][]Answer{
		"no answer":           nil,
		"an earlier question": {beforeASecondHole},
		"another's question":  {{bob, right.Counter, right.Head}},
		"another head":        {{alice, right.Counter, right.Head - 1}},
	} {
		if f.step(f.ack(f.header(bob, wire.Ack), Body{Answers: answers}), Loose); f.Doubt == 0 {
			t.Fatalf("%s ends the doubt", name)
		}
	}
	f.want(chain.Unconfirmed)
	f.step(f.ack(f.header(bob, wire.Ack), Body{Answers: []Answer{right}}), Loose)
	f.want(chain.Consistent)
}

func TestAConflictIsAForkOnlyWhereBothAreFirm(t *testing.T) {
	for _, c := range []struct {
		name           string
		gap, rollback  bool
		back, doubt    wire.Position
		forked, paused bool
	}{
		{name: "both firm", forked: true},
		{name: "they doubt it", doubt: 6},
		{name: "they doubt only what follows", doubt: 7, forked: true},
		{name: "we doubt it", gap: true, paused: true},
		{name: "we doubt only what follows a rollback", gap: true, rollback: true, back: 1, forked: true},
		{name: "both doubt only what follows", gap: true, back: 1, doubt: 6, forked: true},
		{name: "our hole may hide that they doubted it", gap: true, back: 1},
	} {
		f := fixtureOf(t, membership.OrderAll, wire.Protocol1)
		if c.rollback {
			f.Rollback(5)
		}
		if c.gap {
			f.Gap()
		}
		f.step(f.sign(key(alice), f.header(alice, wire.Message), nil), Chained)
		h := f.header(bob, wire.Ack)
		h.Claim.N, h.Doubt = h.Claim.N-c.back, c.doubt
		h.Claim.Hash[0]++
		if f.Step(f.ack(h, Body{})); (f.Fork != nil) != c.forked || (f.Hole != 0) != c.paused {
			t.Errorf("%s: fork %v, paused %v", c.name, f.Fork != nil, f.Hole != 0)
		}
	}
}
