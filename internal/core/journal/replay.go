package journal

import (
	"errors"
	"iter"

	"github.com/samepage-go/samepage/internal/core/view"
	"github.com/samepage-go/samepage/internal/core/wire"
)

// Replayed is one record, and what it did to the view.
type Replayed struct {
	Record
	View   *view.View // after the record
	Result view.Result
}

// readOnly is a view.Log whose records are already in the journal.
type readOnly struct{ *Journal }

func (readOnly) Record(*wire.Packet, wire.Claim) {}

// Replay runs the committed records up to at.Last through a new view. It may
// run on any goroutine.
func Replay(kv KV, room wire.RoomID, at Cursor) iter.Seq2[Replayed, error] {
	return func(yield func(Replayed, error) bool) {
		log := readOnly{New(kv)}
		var v *view.View
		for r, err := range Records(kv, at.First, at.Last, 0) {
			step := Replayed{Record: r}
			if err == nil {
				v, err = step.apply(v, room, log)
				log.Life = r.Life // only now, since a Restart is compared with the life that it ends
			}
			step.View = v
			if err = errors.Join(err, log.err); !yield(step, err) || err != nil {
				return
			}
		}
	}
}

func (r *Replayed) apply(v *view.View, room wire.RoomID, log view.Log) (*view.View, error) {
	if r.Type == TypeAnchor {
		return view.FromAnchor(room, r.Owner, *r.Anchor, log)
	}
	if v == nil {
		return nil, damaged("it does not begin with an anchor")
	}
	switch r.Type {
	case TypePacket:
		p, err := wire.Parse(r.Packet)
		if err != nil {
			return nil, damaged("a packet is malformed")
		}
		v.Lazy = true // the signatures were checked on the way in
		r.Result = v.Step(p)
		if r.Result.Recovery != nil {
			return r.Result.Recovery.View, nil
		}
	case TypeWitness:
		v.Witness(*r.Witness)
	case TypeGap:
		v.Gap()
	case TypeRollback:
		v.Rollback(r.Position)
	case TypeCaught:
		v.Catch(*r.Caught)
	case TypePause:
		v.Pause()
	case TypeResume:
		v.Resume()
	case TypeAnchor, TypeMessage, TypeEvent, TypeWaiting:
	}
	return v, nil
}
