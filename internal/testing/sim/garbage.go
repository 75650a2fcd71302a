package sim

import (
	"slices"

	"github.com/samepage-go/samepage/acks"
	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
	"github.com/samepage-go/samepage/membership"
)

// odd returns a number that is small, or at the edge of some range.
func odd[T ~uint32 | ~uint64](w *world) T {
	if w.chance(70) {
		return T(w.dice.IntN(8))
	}
	return pick(w, []T{wire.Window, wire.Window + 1, 1 << 31, ^T(0) >> 1, ^T(0) - 1, ^T(0)})
}

// garbage signs a packet of any kind that is nearly right, to get past the
// parsers and into the logic.
func (l liar) garbage() {
	w := l.w
	h := l.header(wire.Kind(1 + w.dice.IntN(int(wire.Preview))))
	switch w.dice.IntN(16) {
	case 0:
		h.Counter = odd[wire.Counter](w)
	case 1:
		h.Epoch = odd[wire.Epoch](w)
	case 2:
		h.Era = odd[wire.Era](w)
	case 3:
		h.Sender = odd[wire.UID](w)
	case 4:
		h.Doubt, h.Claim.N = odd[wire.Position](w), odd[wire.Position](w)
	case 5:
		h.Claim = wire.Claim{}
	}
	var parents []wire.Parent
	for sender := wire.UID(1); sender < 5 && !l.n.View().Chained(); sender++ {
		if w.chance(25) {
			parents = append(parents, wire.Parent{Sender: sender, Counter: odd[wire.Counter](w), Epoch: odd[wire.Epoch](w)})
		}
	}
	switch snapshot := l.n.View().Snapshot(); {
	case h.Kind == wire.Restart && len(l.n.View().Roster.Members()) > 0:
		l.restart(l.damage(snapshot))
	case h.Kind == wire.Invite && len(l.m.history.entries) > 0:
		l.invite(pick(w, cast), l.damage(snapshot))
	default:
		l.sign(h, parents, l.damage(l.plausibleBody(h.Kind)))
	}
}

func (l liar) plausibleBody(kind wire.Kind) []byte {
	w, v := l.w, l.n.View()
	switch {
	case kind == wire.Notice:
		return membership.Notice(w.dice.IntN(12)).Draft(odd[wire.UID](w)).Body
	case kind.Lane() == wire.LooseLane:
		body := view.Body{Sealing: odd[wire.Epoch](w), Asks: w.chance(50), Trail: v.Chain.Trail(v.Chain.Head().N),
			Answers: []view.Answer{{Member: odd[wire.UID](w), Counter: odd[wire.Counter](w), Head: v.Chain.Head().N}},
			Read:    []acks.Mark{{Stream: odd[wire.UID](w), Index: odd[acks.Index](w)}}}
		if note, err := wire.SignNote(l.n.Signer(), l.header(kind), []wire.Claim{{N: odd[wire.Position](w)}}); err == nil && w.chance(30) {
			body.Conflict = &note
		}
		return wire.Encode(body.Layout(kind))
	}
	// Someone's real body, which may name the open operation or the last pF.
	for _, e := range slices.Backward(l.m.history.entries) {
		if p := e.Packet; p != nil && p.Kind == kind && w.chance(70) {
			return p.Body
		}
	}
	return nil
}

// damage flips a bit or two, or none.
func (l liar) damage(data []byte) []byte {
	data = slices.Clone(data)
	for range l.w.dice.IntN(3) {
		if at, bit := l.w.dice.Float64(), l.w.dice.IntN(8); len(data) > 0 {
			data[int(at*float64(len(data)))] ^= 1 << bit
		}
	}
	return data
}
