package chain

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// Testimony is a statement and the key that signed it. The name is only what
// the holder calls that key: nothing here proves it.
type Testimony struct {
	Name      string
	Key       wire.Key
	Statement wire.Statement
}

// Code encodes or decodes the testimony.
func (t *Testimony) Code(c *wire.Codec) {
	wire.String(c, &t.Name, wire.MaxName)
	c.Fixed(t.Key[:])
	t.Statement.Code(c)
}

// Evidence is two signed statements that cannot both describe one honest room.
type Evidence struct{ A, B Testimony }

// Proof says what valid Evidence proves.
type Proof string

// What evidence can prove.
const (
	// Diverged: two members were shown different histories, or one of them
	// lied. It blames neither, and cannot name the server, which signs nothing.
	Diverged Proof = "diverged"
	// TwoHistories: one key signed two different histories.
	TwoHistories Proof = "two_histories"
	// TwoPackets: one key signed two different packets under one counter.
	TwoPackets Proof = "two_packets"
	// TwoStates: two claims of package check agree on the order of packets, and
	// differ on the app's state after them.
	TwoStates Proof = "two_states"
)

// Check verifies the evidence, and returns what it proves and the first
// position at which the statements differ (0 for TwoPackets).
func (e *Evidence) Check() (Proof, wire.Position, error) {
	a, b := &e.A.Statement, &e.B.Statement
	for i, t := range []*Testimony{&e.A, &e.B} {
		bySomeone := t.Statement.Sender != 0 || t.Statement.OfApp()
		if !bySomeone || !t.Key.Usable() || !t.Statement.Verify(t.Key) {
			return "", 0, fmt.Errorf("statement %d is not a member's, signed by the key beside it", i+1)
		}
	}
	if a.Room != b.Room || a.OfApp() != b.OfApp() || a.Era != b.Era || a.Origin != b.Origin {
		return "", 0, errors.New("the statements are about different rooms, or different sides of a recovery")
	}
	position := firstDifference(a, b)
	sameKey := e.A.Key == e.B.Key
	ofPackets := a.Kind != 0 && b.Kind != 0 // a claim note has no kind, and no counter
	switch {
	case position > 0 && sameKey:
		return TwoHistories, position, nil
	case position > 0:
		return Diverged, position, nil
	case a.OfApp() && a.Claim == b.Claim && a.AppState().Contradicts(b.AppState()):
		return TwoStates, a.AppState().After, nil
	case sameKey && ofPackets && a.Slot() == b.Slot() && !bytes.Equal(a.Signed, b.Signed):
		return TwoPackets, 0, nil
	}
	return "", 0, errors.New("the statements do not contradict each other")
}

// firstDifference returns the lowest position for which two statements firmly
// claim different hashes, or 0. A statement lists its claims from the head down.
func firstDifference(a, b *wire.Statement) (position wire.Position) {
	for _, ours := range a.Claims {
		theirs, claimed := b.At(ours.N)
		if !claimed || ours.N == 0 || theirs.Hash == ours.Hash {
			continue
		}
		if a.Firm(ours.N) && b.Firm(ours.N) {
			position = ours.N
		}
	}
	return position
}

// Code encodes or decodes the evidence.
func (e *Evidence) Code(c *wire.Codec) {
	e.A.Code(c)
	e.B.Code(c)
}
