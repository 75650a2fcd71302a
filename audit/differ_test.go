package audit

import "testing"

func TestOnlyPacketsThatDifferAreMarked(t *testing.T) {
	marks := func(ours, theirs string) (marked string) {
		ids := func(letters string) (ids []uint64) {
			for _, letter := range letters {
				ids = append(ids, uint64(letter))
			}
			return ids
		}
		for i, differs := range differing(ids(ours), ids(theirs)) {
			if differs {
				marked += ours[i : i+1]
			}
		}
		return marked
	}
	for _, c := range []struct{ story, left, right, inLeft, inRight string }{
		{"a swap", "abcd", "bacd", "ab", "ba"},
		{"a swap, and one side halts", "abcd", "ba", "ab", "ba"},
		{"a drop only shifts the rest", "abcd", "bcd", "a", ""},
		{"a drop, and a late resend", "abcde", "bcdae", "a", "a"},
		{"one replaced", "abc", "xbc", "a", "x"},
		{"a clean split", "abc", "xy", "abc", "xy"},
		{"a swap, then a split", "abcd", "bacx", "abd", "bax"},
		{"nothing on one side", "ab", "", "", ""},
	} {
		if left, right := marks(c.left, c.right), marks(c.right, c.left); left != c.inLeft || right != c.inRight {
			t.Errorf("%s: marked %q and %q, want %q and %q", c.story, left, right, c.inLeft, c.inRight)
		}
	}
}
