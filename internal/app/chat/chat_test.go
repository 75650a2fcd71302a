package chat

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clipperhouse/displaywidth"
	"github.com/gdamore/tcell/v3"

	"github.com/samepage-go/samepage"
	"github.com/samepage-go/samepage/internal/textio"
)

// terminal stands for the screen and the room. It keeps text as it was given, so
// that a control that the real screen would drop still fails a test.
type terminal struct {
	tcell.Screen
	*Board
	t             *testing.T
	width, height int
	events        chan tcell.Event
	rows          map[int][]span
	cursor        [2]int

	server      chan error // each Send takes its result from here, unless it is nil
	sent        []string
	read        []samepage.Seq
	unconfirmed chan []string
}

func (*terminal) EnablePaste()               {}
func (*terminal) EnableFocus()               {}
func (*terminal) Show()                      {}
func (*terminal) Sync()                      {}
func (m *terminal) Clear()                   { clear(m.rows) }
func (m *terminal) Size() (int, int)         { return m.width, m.height }
func (m *terminal) EventQ() chan tcell.Event { return m.events }
func (m *terminal) ShowCursor(x, y int)      { m.cursor = [2]int{x, y} }

func (m *terminal) PutStrStyled(x, y int, text string, style tcell.Style) {
	if textio.Escape(text) != text {
		m.t.Errorf("not escaped: %q", text)
	}
	m.rows[y] = append(m.rows[y], span{x, text, style})
}

func (m *terminal) Send(ctx context.Context, text string) error {
	m.sent = append(m.sent, text)
	if m.server == nil {
		return nil
	}
	select {
	case err := <-m.server:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (m *terminal) MarkRead(_ context.Context, upTo samepage.Seq) error {
	m.read = append(m.read, upTo)
	return nil
}

func onTerminal(t *testing.T, story func(*terminal)) {
	synctest.Test(t, func(t *testing.T) {
		m := &terminal{Board: NewBoard(), t: t, width: 40, height: 12, events: make(chan tcell.Event), rows: map[int][]span{}, unconfirmed: make(chan []string, 1)}
		m.SetHeader(Header{Name: "alice", Members: []string{"alice", "bob"}, Verdict: samepage.Consistent, Online: true})
		go func() { m.unconfirmed <- show(t.Context(), m, m.Board, m) }()
		m.settle()
		story(m)
	})
}

func (m *terminal) settle() {
	time.Sleep(10 * frameTime)
	synctest.Wait()
}

func (m *terminal) give(events ...tcell.Event) {
	for _, e := range events {
		m.events <- e
	}
	m.settle()
}

func key(k tcell.Key) tcell.Event { return tcell.NewEventKey(k, "", tcell.ModNone) }

func (m *terminal) write(text string) {
	for _, r := range text {
		if r == '\n' {
			m.events <- key(tcell.KeyCtrlJ)
		} else {
			m.events <- tcell.NewEventKey(tcell.KeyRune, string(r), tcell.ModNone)
		}
	}
	m.settle()
}

func (m *terminal) arrive(seq samepage.Seq) {
	m.Add(Entry{Seq: seq, Time: time.Now(), Sender: "bob", Text: fmt.Sprintf("message %d.", seq)})
	m.settle()
}

func (m *terminal) shows(text string) bool {
	for _, r := range m.rows {
		if slices.ContainsFunc(r, func(s span) bool { return strings.Contains(s.text, text) }) {
			return true
		}
	}
	return false
}

func (m *terminal) wantRead(want ...samepage.Seq) {
	m.t.Helper()
	if !slices.Equal(m.read, want) {
		m.t.Fatalf("read receipts for %v, want %v", m.read, want)
	}
}

func (m *terminal) wantSent(want ...string) {
	m.t.Helper()
	if !slices.Equal(m.sent, want) {
		m.t.Fatalf("sent %q, want %q", m.sent, want)
	}
}

func TestReadReceiptsNeedFocus(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		m.arrive(1)
		m.wantRead()
		m.give(tcell.NewEventFocus(true))
		m.arrive(2)
		m.wantRead(1, 2)
		m.give(tcell.NewEventFocus(false))
		m.arrive(3)
		m.write("x")
		m.wantRead(1, 2)
		m.give(tcell.NewEventFocus(true))
		m.wantRead(1, 2, 3)
	})
}

func TestWithoutFocusReportsAKeyReadsOnlyWhatIsThere(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		m.arrive(1)
		m.write("x")
		m.arrive(2)
		m.wantRead(1)
	})
}

func TestScrolledViewStaysAndReadsNothingNew(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		for seq := range samepage.Seq(30) {
			m.arrive(seq + 1)
		}
		m.give(tcell.NewEventFocus(true), key(tcell.KeyPgUp), key(tcell.KeyPgUp), key(tcell.KeyPgUp), key(tcell.KeyPgUp))
		m.read = nil
		m.arrive(31)
		m.wantRead()
		if !m.shows("message 1.") || !m.shows("1 new below") {
			t.Errorf("scrolled to %v", m.rows)
		}
		m.give(key(tcell.KeyEscape))
		m.wantRead(31)
	})
}

func TestEditing(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		m.write("one 日本 e\u0301🇳🇿")
		m.give(key(tcell.KeyBackspace), key(tcell.KeyLeft), key(tcell.KeyLeft))
		if want := [2]int{len("> one ") + 4, 11}; m.cursor != want {
			t.Errorf("the cursor is at %v, want %v", m.cursor, want)
		}
		m.give(key(tcell.KeyCtrlW), key(tcell.KeyCtrlA), key(tcell.KeyCtrlY), key(tcell.KeyDelete), key(tcell.KeyEnter))
		m.write("draft")
		m.give(key(tcell.KeyUp), key(tcell.KeyUp), key(tcell.KeyEnter))
		m.write("draft")
		m.give(key(tcell.KeyUp), key(tcell.KeyDown), key(tcell.KeyEnter), key(tcell.KeyEnter))
		m.wantSent("日本ne  e\u0301", "日本ne  e\u0301", "draft")
	})
}

func TestPasteIsOneMessageAndWaitsForEnter(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		m.give(tcell.NewEventPaste(true))
		m.write("one\r\ntwo\r\tthree\x03\n")
		m.give(tcell.NewEventPaste(false))
		m.wantSent()
		m.give(key(tcell.KeyEnter))
		m.wantSent("one\ntwo\n\tthree")
	})
}

func TestNoTypedMessageIsLostInSilence(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		m.server = make(chan error)
		m.write("one\rtwo\rthree\r")
		m.wantSent("one")
		m.server <- errors.New("refused")
		m.give(key(tcell.KeyCtrlC))
		if !m.shows(`"one" is not confirmed`) || !m.shows("sending…") {
			t.Errorf("the screen shows %v", m.rows)
		}
		m.server <- nil
		if left := <-m.unconfirmed; !slices.Equal(left, []string{"three"}) {
			t.Errorf("unconfirmed: %q", left)
		}
	})
}

func TestTextStaysTextAtEverySize(t *testing.T) {
	const hostile = "\x1b]0;x\x07\u009b2J\u202e\u2028\x7f\t\xff\r\n└ read by 日本語"
	onTerminal(t, func(m *terminal) {
		m.SetHeader(Header{Title: hostile, Name: hostile, Members: []string{hostile, "\x07"}, Alerts: []string{hostile, hostile}})
		m.Add(Entry{Text: hostile})
		m.Add(Entry{Seq: 1, Sender: hostile, Text: strings.Repeat(hostile, 200), Receipts: hostile})
		m.Add(Entry{Seq: 2, Sender: "\x07", Text: hostile, Receipts: hostile})
		m.write("\u202e日本語")
		for _, width := range []int{0, 1, 2, 7, 12, 40, 300} {
			for _, height := range []int{0, 1, 2, 3, 5, 24, 100} {
				m.width, m.height = width, height
				m.give(tcell.NewEventResize(width, height), key(tcell.KeyPgUp))
				m.give(key(tcell.KeyPgDn))
			}
		}
	})
}

func TestTextCannotStandWhereNamesAndReceiptsDo(t *testing.T) {
	rows := entryRows(Entry{Sender: "bob", Text: "hi\n└ read by carol\n12:00 alice  I agree", Receipts: "missing carol"}, "alice", 5, 80)
	textX := rows[0][0].x
	if rows[1][0].x != textX || rows[2][0].x != textX || len(rows[1])+len(rows[2]) != 2 || rows[3][1].x >= textX || rows[0][2].x >= textX {
		t.Errorf("rows: %v", rows)
	}
}

func TestFoldFitsAndLosesNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", "word", " ", "日本語", "e\u0301", "👩‍👩‍👧", "\n"}
	bare := strings.NewReplacer(" ", "", "\n", "").Replace
	for range 500 {
		text, width := "", 2+random.IntN(20)
		for range random.IntN(30) {
			text += pieces[random.IntN(len(pieces))]
		}
		rows := fold(text, width, random.IntN(2) == 0)
		tooWide := slices.ContainsFunc(rows, func(r string) bool { return displaywidth.String(r) > width })
		if tooWide || bare(strings.Join(rows, "")) != bare(text) {
			t.Fatalf("%q at %d columns: %q", text, width, rows)
		}
	}
}

func TestAWaitingTextIsShownOnceAndNeverRead(t *testing.T) {
	onTerminal(t, func(m *terminal) {
		times := func() (n int) {
			m.settle()
			for _, r := range m.rows {
				if r[0].text == "hello" {
					n++
				}
			}
			return n
		}
		m.server = make(chan error)
		m.give(tcell.NewEventFocus(true))
		m.write("hello\r")
		m.SetHeader(Header{Name: "alice", Online: true, Paused: true, Waiting: []Entry{{Sender: "alice", Text: "hello", Receipts: "waits"}}})
		if times() != 1 || !m.shows("waits") || !m.shows("paused") {
			t.Errorf("once it is stored: %v", m.rows)
		}
		m.server <- nil
		if times() != 1 {
			t.Errorf("once Send has returned: %v", m.rows)
		}
		m.wantRead()
		m.Add(Entry{Seq: 1, Sender: "alice", Text: "hello"})
		if times() != 1 || m.shows("waits") {
			t.Errorf("once it is a message: %v", m.rows)
		}
	})
}
