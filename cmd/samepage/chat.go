package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/app/chat"
	"github.com/samepage-go/samepage/internal/app/control"
	"github.com/samepage-go/samepage/internal/textio"
)

// plainHistory is how many earlier messages a chat without a terminal prints.
const plainHistory = 20

type chatCommand struct{}

// chatView is one of the two forms of a chat. Its methods run side by side.
type chatView interface {
	show(update) error
	// talk takes the user's messages, until there are no more.
	talk(context.Context, chatRoom) error
}

func (*chatCommand) runLocal(ctx context.Context, con *console, g globals) error {
	f := follower{globals: g, command: "chat", warnings: con}
	var view chatView
	if isTerminal(os.Stdin) && isTerminal(os.Stdout) {
		screen := &screenChat{con: con, board: chat.NewBoard()}
		view, f.feed = screen, feedCommand{Last: chat.History, Receipts: chat.History}
		f.warnings = newConsole(control.Stdio{Err: writerFunc(screen.warn)})
	} else {
		view, f.feed = &lineChat{con: con, troubles: troubles{con: con}}, feedCommand{Last: plainHistory}
	}
	opened := make(chan samepage.RoomID, 1)
	f.show = func(u update) error {
		if u.State != nil && len(opened) == 0 {
			opened <- u.State.Status.Room
		}
		return view.show(u)
	}
	ctx, stop := context.WithCancelCause(ctx)
	var following sync.WaitGroup
	following.Go(func() { stop(f.follow(ctx)) })
	select {
	case id := <-opened: // a room that cannot be opened does not disturb the terminal
		stop(cmp.Or[error](view.talk(ctx, chatRoom{g.Home, id}), exitStatus(exitDone)))
	case <-ctx.Done():
	}
	following.Wait()
	return unlessInterrupted(context.Cause(ctx))
}

// chatRoom acts in a room by the commands that a user would type.
type chatRoom struct {
	home string
	id   samepage.RoomID
}

func (r chatRoom) command(ctx context.Context, input string, args ...string) (stdout string, err error) {
	var out, complaint strings.Builder
	args = append([]string{"--home=" + r.home, "--room=" + r.id.String()}, args...)
	code := execute(ctx, args, control.Stdio{In: strings.NewReader(input), Out: &out, Err: &complaint}, nil)
	if code != exitDone {
		err = failure{code, complaint.String()}
	}
	return out.String(), err
}

func (r chatRoom) Send(ctx context.Context, text string) error {
	_, err := r.command(ctx, text, "send", "--file", "-")
	return err
}

func (r chatRoom) MarkRead(ctx context.Context, upTo samepage.Seq) error {
	_, err := r.command(ctx, "", "read", fmt.Sprint("--up-to=", upTo))
	return err
}

// isNews reports whether an event has a line in a chat. Alerts and the connection
// have none, since they are shown for as long as they matter.
func isNews(e *samepage.Event) bool {
	connection := []samepage.EventType{samepage.EventReady, samepage.EventDisconnected, samepage.EventReconnected, samepage.EventLagged}
	return e != nil && e.Alert == nil && !slices.Contains(connection, e.Type) && describeEvent(*e, false) != ""
}

// screenChat is a chat in a terminal.
type screenChat struct {
	con    *console
	board  *chat.Board
	status samepage.Status
}

func (c *screenChat) show(u update) error {
	switch {
	case u.State != nil:
		if resumed(c.status, u.State.Status) {
			c.board.Add(chat.Entry{Time: time.Now(), Text: pauseIsOver})
		}
		c.status = u.State.Status
		c.board.SetHeader(chatHeader(u.State))
	case u.Receipts != nil:
		c.board.SetReceipts(c.entry(*u.Receipts))
	case u.Event != nil && u.Event.Message != nil:
		c.board.Add(c.entry(*u.Event.Message))
	case isNews(u.Event):
		c.board.Add(chat.Entry{Time: u.Event.Time, Text: describeEvent(*u.Event, false)})
	}
	return nil
}

// warn shows a line that stderr would have written over the screen.
func (c *screenChat) warn(line []byte) {
	c.board.Add(chat.Entry{Time: time.Now(), Text: strings.TrimSpace(string(line)), Trouble: true})
}

func chatHeader(state *roomState) chat.Header {
	s := state.Status
	h := chat.Header{Title: s.Title, Name: s.Name, Verdict: s.Verdict, Online: s.Online || s.GivenUp, Paused: paused(s)}
	for _, m := range s.Members {
		h.Members = append(h.Members, names([]string{m.Name}))
	}
	for _, w := range s.Waiting {
		text := cmp.Or(unless(w.Binary == nil, waitingText(w)), w.Text)
		h.Waiting = append(h.Waiting, chat.Entry{Time: w.Time, Sender: w.Sender, Text: text, Receipts: describeWaiting(s, w), Trouble: true})
	}
	var silent, overdue []string
	for _, a := range s.Alerts {
		text := fmt.Sprintf("%s: %s", a.Type, describeAlert(a, s.Observer))
		switch a.Type {
		case samepage.AlertNotFullyAcked: // usual enough to share one line
			silent = append(silent, a.Member)
		case samepage.AlertHeartbeatOverdue:
			overdue = append(overdue, a.Member)
		case samepage.AlertFork: // first, so that no other pushes it out of view
			h.Alerts = slices.Insert(h.Alerts, 0, text)
		default:
			h.Alerts = append(h.Alerts, text)
		}
	}
	if len(silent) > 0 {
		h.Alerts = append(h.Alerts, fmt.Sprintf("%s: no ack from %s; if they are online, see `samepage status`", samepage.AlertNotFullyAcked, someNames(silent)))
	}
	if len(overdue) > 0 {
		h.Alerts = append(h.Alerts, fmt.Sprintf("%s: nothing from %s; if they are online, the server is keeping you apart", samepage.AlertHeartbeatOverdue, someNames(overdue)))
	}
	if len(s.Unconfirmed) > 0 {
		h.Alerts = append(h.Alerts, someNames(s.Unconfirmed)+" went without acking every message; `samepage dismiss NAME` accepts that")
	}
	if !s.InRoom {
		h.Alerts = append(h.Alerts, "you are not a member of this room")
	}
	if state.Trouble != "" {
		h.Alerts = append(h.Alerts, state.Trouble)
	}
	return h
}

func (c *screenChat) entry(m samepage.Message) chat.Entry {
	text := m.Text // the screen shows its line breaks
	if m.Unreadable || m.Binary != nil {
		text = messageText(m)
	}
	// Leave out what goes without saying.
	m.FullyAcked = false
	m.AckedBy = except(except(m.AckedBy, m.ReadBy...), c.status.Name)
	m.ReadBy = except(m.ReadBy, c.status.Name)
	m.UnackedBy = except(m.UnackedBy, m.Sender, c.status.Name)
	return chat.Entry{Seq: m.Seq, Time: m.Time, Sender: m.Sender, Text: text, Receipts: describeReceipts(m, "", someNames),
		Trouble: m.Abandoned || m.Unreadable || len(m.UnconfirmedBy) > 0}
}

// someNames keeps a large room's lists from filling the screen.
func someNames(list []string) string {
	const most = 6
	if len(list) <= most {
		return names(list)
	}
	return fmt.Sprintf("%s and %d others", names(list[:most-1]), len(list)-most+1)
}

func (c *screenChat) talk(ctx context.Context, room chatRoom) error {
	unconfirmed, err := chat.Run(ctx, c.board, room)
	for _, text := range unconfirmed {
		c.con.warnf("not confirmed, so check `samepage log` before sending it again: %s", text)
		err = exitStatus(exitError)
	}
	return cmp.Or(context.Cause(ctx), err)
}

// lineChat is a chat through pipes. It cannot know what anyone has read.
type lineChat struct {
	con      *console
	troubles troubles
	printed  atomic.Uint64 // the Seq up to which it has printed
}

func (c *lineChat) show(u update) error {
	switch {
	case u.State != nil:
		c.troubles.notice(u.State)
	case isNews(u.Event):
		c.con.printf("%s  %s\n", clock(u.Event.Time), describeEvent(*u.Event, false))
	}
	defer c.printed.Store(max(c.printed.Load(), uint64(u.After)))
	return c.con.out.Flush()
}

func (c *lineChat) talk(ctx context.Context, room chatRoom) error {
	lines := textio.NewLines(&cancellable{ctx: ctx, r: c.con.In}, samepage.MaxText)
	for sent := 0; ; {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return c.awaitPrinting(ctx, room)
		}
		if err == nil && line != "" {
			err = room.Send(ctx, line)
		}
		if err != nil {
			return stoppedAfter(err, sent)
		}
		if line != "" {
			sent++
		}
	}
}

// awaitPrinting returns once the room's messages so far are printed.
func (c *lineChat) awaitPrinting(ctx context.Context, room chatRoom) error {
	var s samepage.Status
	out, err := room.command(ctx, "", "status", "--json") // it fails unless the room is consistent
	if json.Unmarshal([]byte(out), &s) != nil {
		return err
	}
	for c.printed.Load() < uint64(s.LastMessage) && ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
	return nil
}
