package probe

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/internal/textio"
)

const (
	// maxRacers is how many members rekey at once.
	maxRacers = 3
	// A member sends more at a time, up to these bounds, while its sends take
	// under quickSend. A long queue at a slow server would only draw resends.
	quickSend     = time.Second
	maxChunk      = 1024
	maxChunkBytes = 1 << 20
)

// play runs the script, until it ends or a step does not.
func (r *run) play(ctx context.Context) error {
	if err := r.step(ctx, "joining", r.gather); err != nil {
		return err
	}
	members := r.joined()
	r.tell("%s created a room, and %s joined by invitation.", members[0].name, list(names(members[1:])))

	half := (len(r.texts) + 1) / 2
	if err := r.step(ctx, "sending", func(ctx context.Context) error { return r.talk(ctx, 0, half) }); err != nil {
		return err
	}
	r.tell("They sent %s.", textio.Count(half, "encrypted message"))

	if r.fault != nil {
		r.fault.Arm()
		r.tell("The probe switched on the fault %q: the server now %s. No member was told.", r.Fault, fault.Kind(r.Fault).Story(r.result.Victim))
	}
	racers := members[:min(len(members), maxRacers)]
	if more := len(r.texts) - half; more > 0 {
		r.tell("While they sent %d more, %s each proposed new keys at the same moment.", more, list(names(racers)))
	} else {
		r.tell("Then %s each proposed new keys at the same moment.", list(names(racers)))
	}
	r.line.race(len(racers))
	defer r.line.callOff()
	err := r.step(ctx, "sending and rekeying", func(ctx context.Context) error {
		return together(ctx, 1+len(racers), func(ctx context.Context, i int) error {
			if i == len(racers) {
				return r.talk(ctx, half, len(r.texts))
			}
			return racers[i].failed("rekey", racers[i].Rekey(ctx))
		})
	})
	if err != nil {
		return err
	}
	r.tell("The server's order picked the winner, and the rest went after it.")

	leaver := members[len(members)-1]
	err = r.step(ctx, "leaving", func(ctx context.Context) error {
		defer leaver.left.Store(true)
		if err := leaver.Leave(ctx); !errors.Is(err, samepage.ErrUnconfirmed) { // the verdict will say so
			return leaver.failed("leave", err)
		}
		return nil
	})
	if err == nil {
		r.tell("%s left, and the keys were changed again.", leaver.name)
	}
	return err
}

func (r *run) tell(format string, args ...any) {
	r.result.Steps = append(r.result.Steps, fmt.Sprintf(format, args...))
}

// talk sends texts[from:to], everyone at once. Text i is member i's, counting
// round the room.
func (r *run) talk(ctx context.Context, from, to int) error {
	members := r.joined()
	return together(ctx, len(members), func(ctx context.Context, sender int) error {
		next := from + (sender-from%len(members)+len(members))%len(members)
		for limit := 4; next < to; {
			var chunk []string
			for size := 0; next < to && len(chunk) < limit && size < maxChunkBytes; next += len(members) {
				chunk, size = append(chunk, r.texts[next]), size+len(r.texts[next])
			}
			began := time.Now()
			seqs, err := members[sender].Send(ctx, chunk...)
			if r.sent.Add(int64(len(seqs))); err != nil {
				return members[sender].failed("send", err)
			}
			if time.Since(began) < quickSend {
				limit = min(2*limit, maxChunk)
			} else {
				limit = max(limit/2, 1)
			}
		}
		return nil
	})
}
