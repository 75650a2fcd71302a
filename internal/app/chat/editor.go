package chat

import (
	"strings"
	"unicode"

	"github.com/clipperhouse/displaywidth"
	"github.com/gdamore/tcell/v3"
)

// editor holds the message being written, as the text on each side of the cursor.
// Its keys are those of a shell.
type editor struct {
	before, after string
	killed        string   // what Ctrl-Y brings back
	sent          []string // what Up brings back
	recalled      int      // how many steps back in sent the text is from
	draft         string   // the text before the first of those steps
}

func (e *editor) text() string { return e.before + e.after }

// take empties the editor, and returns what it held.
func (e *editor) take() string {
	text := e.text()
	*e = editor{killed: e.killed, sent: append(e.sent, text)}
	return text
}

func (e *editor) press(key *tcell.EventKey) {
	byWord := key.Modifiers()&(tcell.ModAlt|tcell.ModCtrl) != 0
	left, right := lastCharacter(e.before), firstCharacter(e.after)
	if byWord {
		left, right = lastWord(e.before), firstWord(e.after)
	}
	switch key.Key() {
	case tcell.KeyRune:
		e.typeRune(key)
	case tcell.KeyEnter, tcell.KeyCtrlJ:
		e.before += "\n"
	case tcell.KeyLeft:
		e.moveTo(len(e.before) - left)
	case tcell.KeyRight:
		e.moveTo(len(e.before) + right)
	case tcell.KeyCtrlB:
		e.moveTo(len(e.before) - lastCharacter(e.before))
	case tcell.KeyCtrlF:
		e.moveTo(len(e.before) + firstCharacter(e.after))
	case tcell.KeyHome, tcell.KeyCtrlA:
		e.moveTo(0)
	case tcell.KeyEnd, tcell.KeyCtrlE:
		e.moveTo(len(e.text()))
	case tcell.KeyBackspace:
		e.before = e.before[:len(e.before)-left]
	case tcell.KeyDelete, tcell.KeyCtrlD:
		e.after = e.after[firstCharacter(e.after):]
	case tcell.KeyCtrlW:
		at := len(e.before) - lastWord(e.before)
		e.before, e.killed = e.before[:at], e.before[at:]
	case tcell.KeyCtrlU:
		e.before, e.killed = "", e.before
	case tcell.KeyCtrlK:
		e.after, e.killed = "", e.after
	case tcell.KeyCtrlY:
		e.before += e.killed
	case tcell.KeyUp, tcell.KeyCtrlP:
		e.recall(e.recalled + 1)
	case tcell.KeyDown, tcell.KeyCtrlN:
		e.recall(e.recalled - 1)
	default:
	}
}

func (e *editor) typeRune(key *tcell.EventKey) {
	switch alt := key.Modifiers() == tcell.ModAlt; {
	case alt && key.Str() == "b":
		e.moveTo(len(e.before) - lastWord(e.before))
	case alt && key.Str() == "f":
		e.moveTo(len(e.before) + firstWord(e.after))
	case !alt && key.Modifiers() != tcell.ModCtrl: // both at once are AltGr
		e.before += key.Str()
	}
}

func (e *editor) moveTo(at int) {
	text := e.text()
	e.before, e.after = text[:at], text[at:]
}

func (e *editor) recall(steps int) {
	if steps < 0 || steps > len(e.sent) {
		return
	}
	if e.recalled == 0 {
		e.draft = e.text()
	}
	e.before, e.after, e.recalled = e.draft, "", steps
	if steps > 0 {
		e.before = e.sent[len(e.sent)-steps]
	}
}

// The functions below return lengths in bytes. A character is what a reader takes
// for one, such as a letter with its accents, or a flag.

func firstCharacter(text string) int {
	if characters := displaywidth.StringGraphemes(text); characters.Next() {
		return len(characters.Value())
	}
	return 0
}

func lastCharacter(text string) (length int) {
	for characters := displaywidth.StringGraphemes(text); characters.Next(); {
		length = len(characters.Value())
	}
	return length
}

func inWord(r rune) bool { return !unicode.IsSpace(r) }

func firstWord(text string) int {
	return len(text) - len(strings.TrimLeftFunc(strings.TrimLeftFunc(text, unicode.IsSpace), inWord))
}

func lastWord(text string) int {
	return len(text) - len(strings.TrimRightFunc(strings.TrimRightFunc(text, unicode.IsSpace), inWord))
}
