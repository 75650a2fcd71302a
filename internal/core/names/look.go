package names

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"go.mau.fi/util/confusable"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// look is one way to read a name. Names that share a look are twins.
type look struct {
	way  uint8
	text string
}

// looks reads a name in two ways: as it sounds, so that ALICE is alice, and as it
// is drawn, so that aIice with a capital i is too.
func looks(name string) [2]look {
	name = strings.Map(visible, name)
	spoken := skeleton(fold(name))
	// Drawn, Ian is lan. It is not Lan, so a first L keeps its case.
	drawn, capital := strings.CutPrefix(skeleton(name), "L")
	drawn = skeleton(fold(drawn))
	if capital {
		drawn = "L" + drawn
	}
	return [2]look{{0, spoken}, {1, drawn}}
}

func visible(r rune) rune {
	switch {
	case unicode.IsSpace(r) || strings.ContainsRune(blanks, r):
		return ' '
	case ignorable(r):
		return -1
	}
	return r
}

// fold takes away differences of case and of width.
func fold(s string) string {
	if utf8.RuneCountInString(s) == len(s) {
		return strings.ToLower(s)
	}
	return cases.Fold().String(norm.NFKC.String(s))
}

func skeleton(s string) string { return strings.Join(strings.Fields(confusable.Skeleton(s)), " ") }

// listed returns the names that a name seems to list, as "bob, carol" does.
func listed(name string) []string {
	parts := strings.FieldsFunc(name, func(r rune) bool {
		return unicode.In(r, unicode.P, unicode.S) && strings.ContainsAny(skeleton(fold(string(r))), ",;")
	})
	if len(parts) < 2 {
		return nil
	}
	return parts
}
