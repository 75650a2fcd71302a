package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/dial"
	"github.com/samepage-go/samepage/internal/app/embedded"
	"github.com/samepage-go/samepage/internal/app/monitor"
	"github.com/samepage-go/samepage/internal/disk"
	"github.com/samepage-go/samepage/transport"
)

// DefaultInterval is the pause between a canary's rounds.
const DefaultInterval = 5 * time.Second

// maxDoublings bounds the pause after refusals, at about an hour.
const maxDoublings = 6

// CanaryConfig says what a canary watches. Zero values are the defaults.
type CanaryConfig struct {
	// URL is the server's, or its nodes' with commas between. With none, the
	// canary runs an embedded server.
	URL string
	// Dir holds the members' stores and the evidence of incidents.
	Dir string
	// Members is how many take part: by default DefaultMembers, or one for each node.
	Members  int
	Order    samepage.Order
	Interval time.Duration
	// Fault, one of Faults, is a drill: it acts in the first room only.
	Fault string
	// Tell is given each piece of news, one at a time.
	Tell func(News)
	// Warn is as in Config.
	Warn func(line string)
}

// pace holds a canary's counts and delays, so that tests can shorten them.
type pace struct {
	rounds   int           // after which a room is replaced, so that nothing grows
	look     time.Duration // between looks at the members during a round
	missing  time.Duration // for which the server must deny having the room; a node that is starting may
	stall    time.Duration // for which connected members may fail to finish a round
	failing  time.Duration // of failed rounds, before an alert
	refused  time.Duration // before a server that has refused us is tried again; it doubles
	standing time.Duration // for which an incident is an alert
}

var usualPace = pace{rounds: 500, look: 250 * time.Millisecond, missing: 15 * time.Second, stall: patience, failing: time.Minute,
	refused: time.Minute, standing: 15 * time.Minute}

// Canary keeps members talking on a server, and counts what goes wrong.
type Canary struct {
	CanaryConfig
	pace    pace
	dial    func(url string) (dial.Transport, error)
	nodes   []string
	litter  litter
	board   *board
	release []func()
}

// NewCanary checks cfg and takes its directory. Close gives that up.
func NewCanary(cfg CanaryConfig) (*Canary, error) {
	c := &Canary{CanaryConfig: cfg, pace: usualPace, dial: dialer(cfg.Warn)}
	if err := c.prepare(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Canary) prepare() error {
	if err := (Config{Members: c.Members, Fault: c.Fault, Order: c.Order}).check(); err != nil {
		return err
	}
	name := monitor.Here("probe")
	if c.URL != "" {
		server, err := c.dial(c.URL) // which only checks the URL and the login
		if err != nil {
			return err
		}
		_ = server.Close()
		name += " " + c.URL
	}
	if err := c.takeDir(); err != nil {
		return err
	}
	if c.URL == "" {
		data := filepath.Join(c.Dir, "server")
		c.release = append(c.release, func() { _ = os.RemoveAll(data) }) // it holds no room by then
		server, err := embedded.Start(embedded.Config{DataDir: data})
		if err != nil {
			return err
		}
		c.URL, c.release = server.URL(), append(c.release, server.Close)
	}
	c.nodes = nodesOf(c.URL)
	c.Members = cmp.Or(c.Members, max(DefaultMembers, len(c.nodes)))
	c.Order, c.Interval = cmp.Or(c.Order, samepage.OrderAll), cmp.Or(c.Interval, DefaultInterval)
	c.board = newBoard(name, c.nodes, c.pace, loadIncidents(c.incidentsDir()))
	return nil
}

func (c *Canary) takeDir() error {
	c.litter.dir = filepath.Join(c.Dir, "to-remove")
	var lock *os.File
	err := os.MkdirAll(c.litter.dir, 0o700)
	if err == nil {
		lock, err = disk.Lock(filepath.Join(c.Dir, "lock"))
	}
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("another `samepage probe --follow` is using %s; stop that one, or give another --home", c.Dir)
	}
	if err != nil {
		return fmt.Errorf("cannot use %s (%w); give a directory that you can write to with --home DIR", c.Dir, err)
	}
	c.release = append(c.release, func() { disk.Release(lock) })
	return nil
}

func (c *Canary) storesDir() string    { return filepath.Join(c.Dir, "members") }
func (c *Canary) incidentsDir() string { return filepath.Join(c.Dir, "incidents") }

// Close stops any embedded server, and gives up the directory.
func (c *Canary) Close() {
	for _, release := range slices.Backward(c.release) {
		release()
	}
}

// Run goes from room to room until ctx ends, and reports through m. It gives up
// only if the server refuses it from the start.
func (c *Canary) Run(ctx context.Context, m *monitor.Monitor) error {
	c.board.changed = m.Attach(c.board.service())
	defer c.tidy(ctx)
	for refusals := 0; ctx.Err() == nil; {
		rounds := c.board.finished()
		err := c.useRoom(ctx)
		refused := errors.Is(err, transport.ErrRefused)
		if refused && c.board.finished() == 0 {
			return err
		}
		if err != nil && ctx.Err() == nil {
			c.fail(err)
		}
		if c.board.finished() > rounds {
			refusals = 0
		}
		if refused { // each room logs in anew, and servers ban an address for failed logins
			sleep(ctx, c.pace.refused<<min(refusals, maxDoublings))
			refusals++
		}
		c.backOff(ctx)
	}
	return nil
}

// useRoom makes a room and plays rounds in it, up to the first incident.
func (c *Canary) useRoom(ctx context.Context) error {
	c.board.begin()
	if err := cmp.Or(os.RemoveAll(c.storesDir()), c.sweep(ctx)); err != nil {
		return err
	}
	room := c.newRoom()
	err := c.play(ctx, room)
	last := context.WithoutCancel(ctx) // what a member has found counts, even if we are stopping
	found, _ := errors.AsType[*Incident](err)
	if found == nil {
		found, _ = errors.AsType[*Incident](c.inspect(last, room))
	}
	if found != nil {
		c.record(last, room, found)
		err = nil
	}
	room.close()
	if ctx.Err() == nil {
		_ = c.sweep(ctx) // if it fails, the next one will say why
	}
	return err
}

// News is something that a canary has to say.
type News struct {
	// Event is room, fault, failing, working, incident or warning.
	Event    string          `json:"event"`
	Time     time.Time       `json:"time"`
	Text     string          `json:"text"`
	Room     samepage.RoomID `json:"room,omitzero"`
	Incident *Incident       `json:"incident,omitempty"`
}

func (c *Canary) tell(n News) {
	n.Time = time.Now()
	c.Tell(n)
}

func (c *Canary) warn(format string, args ...any) {
	c.tell(News{Event: "warning", Text: fmt.Sprintf(format, args...)})
}

// backOff waits before another try: not for long, however rare the rounds are.
func (c *Canary) backOff(ctx context.Context) {
	sleep(ctx, min(max(c.Interval, c.pace.look), DefaultInterval))
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
