package textio

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Count writes a number and a noun whose plural ends in s.
func Count[N ~int | ~uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Quoted lists names, each in quotes, or says "anyone" if there are none.
func Quoted(names []string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = strconv.Quote(name)
	}
	return cmp.Or(strings.Join(quoted, ", "), "anyone")
}
