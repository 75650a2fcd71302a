package chat

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/gdamore/tcell/v3"

	"github.com/samepage-go/samepage"
)

const (
	// quitWait is how long messages on their way may hold up quitting.
	quitWait = 5 * time.Second
	// retryWait is the pause after a read receipt that failed.
	retryWait = 2 * time.Second
	// frameTime is the least time between two drawings.
	frameTime = 20 * time.Millisecond
)

// Room does what the user asks for. Its calls end with their context.
type Room interface {
	Send(ctx context.Context, text string) error
	MarkRead(ctx context.Context, upTo samepage.Seq) error
}

// Run takes over the terminal until the user quits or ctx ends. It returns the
// messages that were still on their way, which may or may not arrive.
func Run(ctx context.Context, board *Board, room Room) (unconfirmed []string, err error) {
	// Questions to the terminal would delay the start, and all that we use is common.
	screen, err := tcell.NewScreen(tcell.OptNegotiation(false), tcell.OptKeyboardProtocol(tcell.LegacyKeyboard))
	if err == nil {
		err = screen.Init()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use this terminal (%w); set TERM=dumb to chat in plain lines", err)
	}
	defer screen.Fini()
	return show(ctx, screen, board, room), nil
}

// focus is what we know of whether the user is looking.
type focus int

const (
	unreported focus = iota // some terminals never say
	focused
	unfocused
)

// session is the state of the screen. Only show's goroutine touches it.
type session struct {
	screen tcell.Screen
	board  *Board
	room   Room
	editor editor
	paste  *strings.Builder // non-nil during a paste

	page     int // the rows that history has
	scrolled int // the rows of history below the view
	pinned   int // while scrolled, the board's count of entries when that began

	focus focus
	shown samepage.Seq // the last message that was in view
	seen  samepage.Seq // the last that was in view while the user was there
	told  samepage.Seq // the last that a read receipt was sent for

	outbox           []string
	sending, marking bool        // a call to the room is under way
	finished         chan func() // each applies the result of such a call
	quitting         bool
	stop             context.CancelFunc
}

func show(ctx context.Context, screen tcell.Screen, board *Board, room Room) (unconfirmed []string) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	screen.EnablePaste()
	screen.EnableFocus()
	s := &session{screen: screen, board: board, room: room, finished: make(chan func(), 2), stop: stop}
	frame := time.After(0)
	for !s.quitting || len(s.outbox) > 0 || s.marking {
		select {
		case <-ctx.Done():
			return s.outbox
		case <-frame:
			frame = nil
			s.draw()
			if s.focus == focused {
				s.seen = s.shown
			}
			s.work(ctx)
			continue
		case event := <-screen.EventQ():
			s.handle(event)
		case apply := <-s.finished:
			apply()
		case <-board.changed:
		}
		if frame == nil {
			frame = time.After(frameTime)
		}
	}
	return nil
}

func (s *session) handle(event tcell.Event) {
	switch event := event.(type) {
	case nil, *tcell.EventError: // the terminal has gone
		s.stop()
	case *tcell.EventResize:
		s.screen.Sync()
	case *tcell.EventFocus:
		s.focus = unfocused
		if event.Focused {
			s.focus = focused
		}
	case *tcell.EventPaste:
		if s.paste != nil {
			s.editor.before += strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(s.paste.String(), "\r\n"))
		}
		s.paste = nil
		if event.Start() {
			s.paste = new(strings.Builder)
		}
	case *tcell.EventKey:
		if s.paste != nil {
			s.paste.WriteString(pastedText(event))
		} else {
			s.press(event)
		}
	}
}

// pastedText drops the keys that are not text, so that a paste sends, erases and
// quits nothing.
func pastedText(key *tcell.EventKey) string {
	switch key.Key() {
	case tcell.KeyRune:
		return key.Str()
	case tcell.KeyEnter:
		return "\r"
	case tcell.KeyCtrlJ:
		return "\n"
	case tcell.KeyTab:
		return "\t"
	default:
		return ""
	}
}

func (s *session) press(key *tcell.EventKey) {
	if s.focus == unreported { // a key shows that the user is here, though not for how long
		s.seen = s.shown
	}
	text := s.editor.text()
	entered := key.Key() == tcell.KeyEnter && key.Modifiers() == tcell.ModNone
	switch {
	case key.Key() == tcell.KeyCtrlC, key.Key() == tcell.KeyCtrlD && text == "", entered && text == "/quit":
		s.quit()
	case entered && text == "":
	case entered:
		s.outbox, s.scrolled = append(s.outbox, s.editor.take()), 0
	case key.Key() == tcell.KeyPgUp:
		s.scrolled += max(s.page-1, 1)
	case key.Key() == tcell.KeyPgDn:
		s.scrolled = max(s.scrolled-max(s.page-1, 1), 0)
	case key.Key() == tcell.KeyEscape:
		s.scrolled = 0
	case key.Key() == tcell.KeyCtrlL:
		s.screen.Sync()
	default:
		s.editor.press(key)
	}
}

func (s *session) quit() {
	if s.quitting {
		s.stop()
	}
	s.quitting = true
	time.AfterFunc(quitWait, s.stop)
}

// work starts what is due: the next message, since they go one at a time to keep
// their order, and a read receipt.
func (s *session) work(ctx context.Context) {
	if len(s.outbox) > 0 && !s.sending {
		s.sending = true
		go s.send(ctx, s.outbox[0])
	}
	if s.seen > s.told && !s.marking {
		s.marking = true
		go s.markRead(ctx, s.seen)
	}
}

func (s *session) send(ctx context.Context, text string) {
	err := s.room.Send(ctx, text)
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		s.board.Add(Entry{Time: time.Now(), Trouble: true, Text: fmt.Sprintf("\"%s\" is not confirmed (Up recalls it): %v", clip(head(text), 30), err)})
	}
	s.finished <- func() { s.outbox, s.sending = s.outbox[1:], false }
}

// markRead tries again after a failure, whose cause the header shows.
func (s *session) markRead(ctx context.Context, upTo samepage.Seq) {
	if s.room.MarkRead(ctx, upTo) == nil {
		s.finished <- func() { s.told, s.marking = upTo, false }
		return
	}
	select {
	case <-time.After(retryWait):
		s.finished <- func() { s.marking = false }
	case <-ctx.Done():
	}
}
