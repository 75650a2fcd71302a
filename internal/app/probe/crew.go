package probe

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/fault"
	"github.com/samepage-go/samepage/transport"
)

// crew is the members of one fresh room, all in this process.
type crew struct {
	dir    string // for their stores
	url    string
	size   int
	policy samepage.Policy
	// connect gives the member at index i a connection of its own.
	connect   func(i int) (transport.Transport, error)
	fault     *fault.Injector // nil if there is none
	line      line
	outOfBand bool // no member knew of the fork before claims were compared

	mu      sync.Mutex
	members []*member // those that have joined
}

type member struct {
	*samepage.Room
	index int // which need not be its place in the order of joining
	name  string
	left  atomic.Bool
}

// options gives the member at index i a store, and a connection, of its own.
func (c *crew) options(i int) samepage.Options {
	return samepage.Options{Dir: filepath.Join(c.dir, memberName(i)), Server: c.url, Dial: func(string) (transport.Transport, error) {
		server, err := c.connect(i)
		if err != nil {
			return nil, err
		}
		if c.fault != nil && i == victim {
			server = c.fault.Wrap(server)
		}
		return c.line.attach(i, server), nil
	}}
}

// gather founds the room and brings everyone in: the first few in turn, so that
// their UIDs are known, and the rest at once by one token, which costs far less.
func (c *crew) gather(ctx context.Context) error {
	founder, err := samepage.Create(ctx, c.options(0), memberName(0), c.policy)
	if err != nil {
		return err
	}
	c.add(0, founder)
	few := min(c.size, DefaultMembers)
	for i := 1; i < few; i++ {
		invite, err := founder.Invite(ctx, 0)
		if err == nil {
			err = c.join(ctx, i, invite)
		}
		if err != nil {
			return err
		}
	}
	if few == c.size {
		return nil
	}
	invite, err := founder.InviteMany(ctx, 0, c.size-few)
	if err != nil {
		return err
	}
	return together(ctx, c.size-few, func(ctx context.Context, i int) error { return c.join(ctx, few+i, invite) })
}

func (c *crew) join(ctx context.Context, i int, invite string) error {
	room, err := samepage.Join(ctx, c.options(i), invite, memberName(i))
	if err != nil {
		return fmt.Errorf("%s could not join: %w", memberName(i), err)
	}
	c.add(i, room)
	return nil
}

func (c *crew) add(i int, room *samepage.Room) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = append(c.members, &member{Room: room, index: i, name: memberName(i)})
}

// joined returns the members so far.
func (c *crew) joined() []*member {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.members
}

func (c *crew) close() {
	c.line.hangUp()
	var group sync.WaitGroup
	for _, m := range c.joined() {
		group.Go(func() { _ = m.Close() }) // its store is deleted next
	}
	group.Wait()
}

// statuses returns each member's, in order of joining.
func (c *crew) statuses(ctx context.Context) ([]samepage.Status, error) {
	members := c.joined()
	statuses := make([]samepage.Status, len(members))
	return statuses, together(ctx, len(members), func(ctx context.Context, i int) (err error) {
		statuses[i], err = members[i].Status(ctx)
		return members[i].failed("report", err)
	})
}

func isForked(s samepage.Status) bool { return s.Verdict == samepage.Forked }

func anyForked(statuses []samepage.Status) bool { return slices.ContainsFunc(statuses, isForked) }

func allForked(statuses []samepage.Status) bool {
	return !slices.ContainsFunc(statuses, func(s samepage.Status) bool { return s.InRoom && !isForked(s) })
}

// agreed reports whether every member finds the room consistent, and those
// still in it have the same chain and roster.
func (c *crew) agreed(statuses []samepage.Status) bool {
	members, present := c.joined(), 0
	for i, s := range statuses {
		if s.Verdict != samepage.Consistent {
			return false
		}
		if !members[i].left.Load() {
			if present++; s.Head != statuses[0].Head {
				return false
			}
		}
	}
	return len(statuses[0].Members) == present
}

// syncUntil has everyone catch up and ack, again and again, until done.
func (c *crew) syncUntil(ctx context.Context, done func([]samepage.Status) bool) error {
	members := c.joined()
	for pause := time.Millisecond; ; pause = min(2*pause, lookEvery) {
		err := together(ctx, len(members), func(ctx context.Context, i int) error {
			return members[i].failed("catch up", members[i].Sync(ctx))
		})
		if err != nil {
			return err
		}
		if statuses, err := c.statuses(ctx); err != nil || done(statuses) {
			return err
		}
		time.Sleep(pause)
	}
}

// compare has the founder swap signed claims with each other member, by a way
// that the server has no part in. Only that shows a room split cleanly in two.
// What a member finds shows in its status.
func (c *crew) compare(ctx context.Context, before []samepage.Status) error {
	members := c.joined()[:len(before)]
	for i := 1; i < len(members); i++ {
		if !before[i].InRoom {
			continue
		}
		for _, pair := range [][2]*member{{members[0], members[i]}, {members[i], members[0]}} {
			from, to := pair[0], pair[1]
			note, err := from.Claim(ctx)
			if errors.Is(err, samepage.ErrNotMember) {
				continue // it has just been removed
			} else if err != nil {
				return from.failed("sign a claim", err)
			}
			found, err := to.Compare(ctx, strings.NewReader(note))
			if err != nil {
				return to.failed("compare a claim", err)
			}
			c.outOfBand = c.outOfBand || found.Verdict == samepage.Forked && !anyForked(before)
		}
	}
	return nil
}

func (m *member) failed(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s could not %s: %w", m.name, what, err)
}

// together runs n jobs at once. The first error stops the rest, and is returned.
func together(parent context.Context, n int, job func(ctx context.Context, i int) error) error {
	ctx, stop := context.WithCancel(parent)
	defer stop()
	var group sync.WaitGroup
	var once sync.Once
	var first error
	for i := range n {
		group.Go(func() {
			if err := job(ctx, i); err != nil {
				once.Do(func() { first = err })
				stop()
			}
		})
	}
	group.Wait()
	return first
}

func names(members []*member) (names []string) {
	for _, m := range members {
		names = append(names, m.name)
	}
	return names
}
