package chat

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/clipperhouse/displaywidth"

	"github.com/samepage-go/samepage/internal/textio"
)

// longestText is how many bytes of a message are shown.
const longestText = 4000

func shorten(text string) string {
	if len(text) <= longestText {
		return text
	}
	return fmt.Sprintf("%s… (%d bytes in all; `samepage log` shows them)", head(text), len(text))
}

// head and tail return up to longestText bytes, and split no rune.
func head(text string) string {
	end := min(len(text), longestText)
	for end > 0 && end < len(text) && !utf8.RuneStart(text[end]) {
		end--
	}
	return text[:end]
}

func tail(text string) string {
	start := max(len(text)-longestText, 0)
	for start < len(text) && !utf8.RuneStart(text[start]) {
		start++
	}
	return text[start:]
}

// fold escapes text, and breaks it into rows of at most width columns: at its
// own line breaks, and otherwise wherever a row is full. With byWord, a full row
// ends at its last space.
func fold(text string, width int, byWord bool) []string {
	var rows []string
	for line := range strings.SplitSeq(strings.ReplaceAll(text, "\t", "    "), "\n") {
		line = textio.Escape(line)
		for {
			end := fitting(line, width)
			if end == len(line) {
				break
			}
			next := end
			if space := strings.LastIndexByte(line[:end+1], ' '); byWord && space > 0 {
				end, next = space, space+1
			}
			rows, line = append(rows, line[:end]), line[next:]
		}
		rows = append(rows, line)
	}
	return rows
}

// fitting returns how many bytes of line fit in width columns, and at least those
// of one character.
func fitting(line string, width int) (end int) {
	for characters := displaywidth.StringGraphemes(line); characters.Next(); end += len(characters.Value()) {
		if width -= characters.Width(); width < 0 && end > 0 {
			break
		}
	}
	return end
}

// wrap folds prose, in which a line break is escaped like any other control.
func wrap(text string, width int) []string { return fold(textio.Escape(text), width, true) }

// clip escapes text, and cuts it to one row.
func clip(text string, width int) string {
	return displaywidth.TruncateString(textio.Escape(text), max(width, 1), "…")
}
