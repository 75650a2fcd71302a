package probe

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/transport"
)

const (
	rekeyEvery     = 5 // rounds
	reconnectEvery = 3
	// canaryTimeout is the room's. It leaves time to replace a committer before a stall.
	canaryTimeout = 20 * time.Second
)

// canaryRoom is one of a canary's rooms.
type canaryRoom struct {
	crew
	routes []route // by member's index
	// stuck is how long all have been connected with a round unfinished. It is
	// counted in looks, so a suspended process finds no stall.
	stuck time.Duration
}

func (c *Canary) newRoom() *canaryRoom {
	room := &canaryRoom{crew: crew{dir: c.storesDir(), url: c.URL, size: c.Members,
		policy: samepage.Policy{Order: c.Order, Grace: grace, Timeout: canaryTimeout}}}
	room.routes = make([]route, c.Members)
	room.connect = func(i int) (transport.Transport, error) { return c.roam(i, &room.routes[i]) }
	if c.Fault != "" {
		room.fault = fault.New(fault.Kind(c.Fault), c.Order)
	}
	return room
}

func (c *Canary) play(ctx context.Context, room *canaryRoom) error {
	if err := c.guard(ctx, room, room.gather); err != nil {
		return err
	}
	id := room.joined()[0].ID()
	c.board.count(stepRoom)
	c.tell(News{Event: "room", Room: id, Text: fmt.Sprintf("%d members are talking in the room %s.", c.Members, id)})
	for round := 1; round <= c.pace.rounds && ctx.Err() == nil; {
		c.board.begin()
		err := c.guard(ctx, room, func(ctx context.Context) error { return c.talk(ctx, room, round) })
		if passing, ok := errors.AsType[passingError](err); ok && ctx.Err() == nil {
			c.fail(passing.error)
			c.backOff(ctx)
			continue
		}
		if err != nil {
			return err
		}
		c.succeed(room)
		sleep(ctx, c.Interval)
		if round++; round%reconnectEvery == 0 && ctx.Err() == nil {
			if err := room.reopen(round / reconnectEvery % c.Members); err != nil {
				return err
			}
			c.board.count(stepReconnect)
		}
	}
	return nil
}

// passingError is a round's failure, after which the room can go on.
type passingError struct{ error }

// talk plays one round: everyone sends at once, and in some rounds one rekeys.
// It returns when all have signed for the same history.
func (c *Canary) talk(ctx context.Context, room *canaryRoom, round int) error {
	members := room.joined()
	var left atomic.Int64 // members that are not done
	left.Store(int64(len(members)))
	// A round that failed may have left packets to send. Add none to those.
	err := room.syncUntil(ctx, room.agreed)
	if err == nil {
		err = together(ctx, len(members)+1, func(ctx context.Context, i int) error {
			if i == len(members) {
				return room.syncUntil(ctx, func([]samepage.Status) bool { return left.Load() == 0 })
			}
			defer left.Add(-1)
			rekey := round%rekeyEvery == 0 && i == round/rekeyEvery%len(members)
			return c.speak(ctx, members[i], round, rekey)
		})
	}
	if err == nil {
		err = room.syncUntil(ctx, room.agreed)
	}
	if err != nil {
		return passingError{err}
	}
	return nil
}

func (c *Canary) speak(ctx context.Context, m *member, round int, rekey bool) error {
	if rekey {
		if err := m.Rekey(ctx); err != nil {
			return m.failed("rekey", err)
		}
		c.board.count(stepRekey)
	}
	began := time.Now()
	seqs, err := m.Send(ctx, fmt.Sprintf("This is round %d.", round))
	if err != nil {
		return m.failed("send", err)
	}
	c.board.echo.Observe(time.Since(began).Seconds())
	if err := m.WaitAcked(ctx, seqs...); err != nil {
		return m.failed("get its acks", err)
	}
	c.board.fullAck.Observe(time.Since(began).Seconds())
	return nil
}

func (c *Canary) succeed(room *canaryRoom) {
	room.stuck = 0
	if wasFailing := c.board.finish(); wasFailing {
		c.tell(News{Event: "working", Text: "Rounds are finishing again."})
	}
	if c.Fault != "" {
		room.fault.Arm()
		c.tell(News{Event: "fault", Text: fmt.Sprintf("This is a drill: in this room, the server now %s.", fault.Kind(c.Fault).Story(memberName(victim)))})
		c.Fault = ""
	}
}

// fail notes why a round is not finishing, and says so once for each outage.
func (c *Canary) fail(why error) {
	if first := c.board.fail(why.Error()); first {
		c.tell(News{Event: "failing", Text: fmt.Sprintf("Cannot finish a round, and will keep trying: %v.", why)})
	}
}

// route returns that of the member that was the i-th to join.
func (r *canaryRoom) route(i int) *route { return &r.routes[r.joined()[i].index] }

// reopen closes a member, and starts it again from its store.
func (r *canaryRoom) reopen(i int) error {
	m := r.joined()[i]
	if err := m.Close(); err != nil {
		return m.failed("close its store", err)
	}
	room, err := samepage.Open(r.options(m.index), m.ID())
	if err == nil {
		m.Room = room
	}
	return m.failed("open its store", err)
}
