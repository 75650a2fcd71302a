package textio

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

func dangerous(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) || r == utf8.RuneError
}

// Escape makes text safe to show on one line of a terminal or a page. Control
// characters, line breaks, direction overrides and broken UTF-8 come out in Go's
// escaped form, such as \x1b; everything else is left as it is.
func Escape(text string) string {
	if !strings.ContainsFunc(text, dangerous) {
		return text
	}
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		piece := text[:size]
		if dangerous(r) {
			piece = strings.Trim(strconv.Quote(piece), `"`)
		}
		b.WriteString(piece)
		text = text[size:]
	}
	return b.String()
}
