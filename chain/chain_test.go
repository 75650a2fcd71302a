package chain

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zeebo/blake3"

	"github.com/samepage-go/samepage/internal/core/wire"
)

type hashes map[wire.Position]wire.ChainHash

func (h hashes) Hash(n wire.Position) (wire.ChainHash, bool) {
	hash, ok := h[n]
	return hash, ok
}

// build chains one packet for each letter, and returns the claim after each.
func build(anchor wire.Claim, letters string) (*Chain, []wire.Claim) {
	history := hashes{}
	c := New(anchor, history)
	var claims []wire.Claim
	for _, letter := range []byte(letters) {
		head := c.Append(wire.PacketID{letter})
		history[head.N], claims = head.Hash, append(claims, head)
	}
	return c, claims
}

func TestTheHashIsAsSpecified(t *testing.T) {
	_, claims := build(wire.Claim{}, "ab")
	a, b := wire.PacketID{'a'}, wire.PacketID{'b'}
	first := blake3.Sum256(a[:])
	want := []wire.Claim{{N: 1, ID: a, Hash: first}, {N: 2, ID: b, Hash: blake3.Sum256(append(first[:], b[:]...))}}
	if !slices.Equal(claims, want) {
		t.Errorf("got %v, want %v", claims, want)
	}
}

func TestCheck(t *testing.T) {
	_, same := build(wire.Claim{}, "abcde")
	_, swapped := build(wire.Claim{}, "abdce")
	c, _ := build(same[1], "cd")
	for i, want := range []Match{Unknown, Agrees, Agrees, Agrees, Ahead} {
		if got := c.Check(same[i]); got != want {
			t.Errorf("claim %d: got %d, want %d", i+1, got, want)
		}
	}
	if c.Check(swapped[2]) != Differs || c.Check(swapped[3]) != Differs || c.Check(wire.Claim{}) != Unknown {
		t.Error("a swap goes unseen, or the empty claim counts")
	}
	if c.Cut(same[3]); c.Check(swapped[2]) != Unknown || c.Check(swapped[3]) != Differs {
		t.Error("a cut chain must check its new anchor, and nothing earlier")
	}
}

func TestWaitingIsBoundedAndKeepsBothEnds(t *testing.T) {
	c := New(wire.Claim{}, hashes{})
	ahead := func(sender wire.UID, n wire.Position) wire.Statement {
		claim := wire.Claim{N: n}
		return wire.Statement{Header: wire.Header{Sender: sender, Claim: claim}, Claims: []wire.Claim{claim}}
	}
	for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(50) {
		c.Wait(ahead(7, wire.Position(n+2)))
	}
	if c.Wait(ahead(7, 2)) || c.Wait(ahead(7, 20)) || !c.Wait(ahead(8, 3)) || len(c.Waiting()) != 3 {
		t.Fatalf("waiting for %v", c.Waiting())
	}
	c.Forget(8)
	var reached []wire.Position
	for range 60 {
		c.Append(wire.PacketID{})
		for _, s := range c.Reached() {
			reached = append(reached, s.Claim.N)
		}
	}
	if !slices.Equal(reached, []wire.Position{2, 51}) || len(c.Waiting()) != 0 {
		t.Errorf("reached %v, and still waits for %v", reached, c.Waiting())
	}
}

func TestATrailFindsWhereBranchesPart(t *testing.T) {
	ours, _ := build(wire.Claim{}, "abcdef")
	for letters, want := range map[string][2]wire.Position{"abcxyz": {3, 4}, "abc": {3, 0}, "abcdefgh": {6, 0}, "xbcdef": {0, 1}} {
		theirs, _ := build(wire.Claim{}, letters)
		sent, got := theirs.Trail(theirs.Head().N), Trail{}
		if err := wire.Decode(wire.Encode(sent.Code), got.Code); err != nil {
			t.Fatal(err)
		}
		if agrees, differs := ours.Compare(got); [2]wire.Position{agrees, differs} != want {
			t.Errorf("%s: agrees at %d and differs at %d, want %v", letters, agrees, differs, want)
		}
	}
}

func TestCountersAreASet(t *testing.T) {
	var s Counters
	added := map[wire.Counter]bool{}
	for _, i := range rand.New(rand.NewPCG(2, 2)).Perm(100) {
		n := wire.Counter(i + 1)
		if !s.Admits(n) {
			t.Fatalf("%d is refused", n)
		}
		s.Add(n)
		added[n] = true
		if err := wire.Decode(wire.Encode(s.Code), s.Code); err != nil {
			t.Fatal(err)
		}
		for n := wire.Counter(1); n <= 101; n++ {
			if s.Has(n) != added[n] || s.Admits(n) == added[n] {
				t.Fatalf("wrong about %d", n)
			}
		}
	}
	if s.Floor() != 100 || !s.Admits(100+wire.Window) || s.Admits(101+wire.Window) || s.Admits(0) {
		t.Errorf("the window is wrong at floor %d", s.Floor())
	}
}

// A snapshot comes from a member. Counters that Add could not have made would
// outgrow their limit, and the stored state would then not load.
func TestImpossibleCountersDoNotDecode(t *testing.T) {
	for _, s := range []Counters{{5, []wire.Counter{6}}, {5, []wire.Counter{8, 7}}, {5, []wire.Counter{7, 7}},
		{5, []wire.Counter{6 + wire.Window}}, {1<<64 - 1, []wire.Counter{3}}} {
		if wire.Decode(wire.Encode(s.Code), new(Counters).Code) == nil {
			t.Errorf("%v decodes", s)
		}
	}
}
