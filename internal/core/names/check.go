// Package names keeps members' names from being mistaken for each other, by PRECIS
// (RFC 8266) and the confusables of UTS #39.
//
// Those tables change between versions, so nothing here may decide what is
// chained, or what a chained packet does. It decides only what a member asks for,
// whom a committer admits, and how a name is shown.
package names

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/secure/precis"

	"github.com/samepage-go/samepage/internal/core/wire"
)

// ErrBad is what every error from Check is.
var ErrBad = errors.New("unusable name")

// blanks are the symbols that draw nothing.
const blanks = "\u2800\U0001d159"

// Check says why a name is fit for no room, or returns nil.
func Check(name string) error {
	if name == "" || len(name) > wire.MaxName || !utf8.ValidString(name) {
		return fmt.Errorf("%w: a name must be 1 to %d bytes of UTF-8", ErrBad, wire.MaxName)
	}
	previous := ' '
	for _, r := range name {
		switch {
		case unicode.Is(unicode.Zs, r) && unicode.Is(unicode.Zs, previous):
			return badSpace(name)
		case !mayFollow(previous, r):
			return fmt.Errorf("%w: %s holds %U, which does not show as a character there; type the name without it", ErrBad, quote(name), r)
		}
		previous = r
	}
	if unicode.Is(unicode.Zs, previous) {
		return badSpace(name)
	}
	return nil
}

func badSpace(name string) error {
	return fmt.Errorf("%w: %s begins or ends with a space, or has two in a row; type the name without it", ErrBad, quote(name))
}

// mayFollow is the PRECIS rule for nicknames, widened where that would refuse
// ordinary names. What it lets in besides is visible, or left out of a name's look.
func mayFollow(previous, r rune) bool {
	afterSpace := unicode.Is(unicode.Zs, previous)
	switch {
	case r < utf8.RuneSelf:
		return unicode.IsPrint(r)
	case r == utf8.RuneError || strings.ContainsRune(blanks, r):
		return false
	case isTag(r): // they spell the flag of a region
		return previous == '\U0001f3f4' || isTag(previous)
	case r == '\ufe0f' && strings.ContainsRune("0123456789#*", previous): // a keycap
		return true
	case shapes(r):
		return previous >= utf8.RuneSelf && !afterSpace && !unicode.Is(unicode.Latin, previous)
	case unicode.IsMark(r) && afterSpace:
		return false
	case r >= '\U0001f000' && r <= '\U0001faff': // emoji, also those newer than the tables
		return true
	case strings.ContainsRune("\u00b7\u30fb\u05f3\u05f4\u0375\u0f0b\u3031\u3032\u303b", r) || unicode.IsDigit(r):
		return true // PRECIS wants certain neighbours for these, or keeps them from domain names
	case unicode.Is(unicode.Hangul, r) && !ignorable(r): // syllables may come in parts
		return true
	}
	_, err := precis.Nickname.String("a" + string(r) + "a")
	return err == nil
}

func isTag(r rune) bool { return r >= '\U000e0020' && r <= '\U000e007f' }

// shapes reports whether r draws nothing itself, and picks the form of its
// neighbours, as Persian, Indic scripts, Mongolian, Japanese and emoji need.
func shapes(r rune) bool {
	return r == '\u180e' || unicode.In(r, unicode.Join_Control, unicode.Variation_Selector)
}

func ignorable(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

// quote spells out what would not show.
func quote(name string) string {
	var b strings.Builder
	for _, r := range name {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case !unicode.IsPrint(r) || ignorable(r) || r == utf8.RuneError || strings.ContainsRune(blanks, r):
			b.WriteString(strings.Trim(fmt.Sprintf("%+q", r), "'"))
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}
